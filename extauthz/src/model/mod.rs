//! What every other layer speaks of: a request, an identity and a refusal.

mod headers;
mod identity;
mod inline;
mod joined;
mod query;
mod refusal;
mod request;
mod token;
mod trace;

pub use headers::Headers;
pub(crate) use headers::is_spelling_of;
pub(crate) use identity::{CallerKind, Field, Identity, decode_item, encode_item};
pub(crate) use inline::Inline;
pub use joined::JoinedHeaders;
pub(crate) use query::Query;
pub use refusal::{Reason, Refusal};
pub use request::Request;
pub(crate) use request::bare_host;
pub(crate) use token::{API_KEY_HEADER, TokenSources};
pub use trace::Step;
pub(crate) use trace::Trace;
