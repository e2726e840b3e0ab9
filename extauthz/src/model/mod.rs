//! What every other layer speaks of: a request, an identity and a refusal.

mod headers;
mod identity;
mod inline;
mod joined;
mod refusal;
mod request;
mod trace;

pub use headers::Headers;
pub(crate) use identity::{CallerKind, Field, Identity, encode_item};
pub(crate) use inline::Inline;
pub use joined::JoinedHeaders;
pub use refusal::{Reason, Refusal};
pub use request::Request;
pub use trace::Step;
pub(crate) use trace::Trace;
