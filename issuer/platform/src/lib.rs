//! What the issuer's other layers stand on. It knows no table and no route.

mod clock;
pub mod contact;
mod fault;
pub mod grants;
pub mod input;
pub mod limiter;
pub mod messages;
mod metrics;
pub mod outbound;
pub mod redis;
pub mod scopes;
pub mod secrets;
pub mod settings;
mod text_enum;

pub use clock::Clock;
pub use fault::{Fault, Result};
pub use input::Invalid;
pub use limiter::network_of;
pub use metrics::Metrics;
pub use settings::Settings;
