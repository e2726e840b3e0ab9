//! Claims, keys, signing, verifying, and the revocation feed's wire types. No I/O.

mod claims;
pub mod feed;
mod ids;
mod jwks;
mod jws;
mod opaque;
mod payload;
mod signing;
mod time;

pub use claims::{AccessClaims, Confirmation, FullClaims, ProfileClaims, TokenUse, UserClaims};
pub use ids::{ClientId, DeviceId, DeviceType, InvalidId, SessionId, TenantId, UserId};
pub use jwks::{InvalidKeySet, Jwk, KeySet, PublicKey};
pub use jws::{Algorithm, Jws, MAX_TOKEN_BYTES, TokenError};
pub use opaque::OpaqueMark;
pub use payload::{Payload, Validity};
pub use signing::{KeyError, KeyKind, SigningKey};
pub use time::Timestamp;
