//! One type for each kind of identifier. Each is safe as it stands in a header, a path segment and a SPIFFE ID.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// What an identifier should have looked like.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidId(&'static str);

macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident, $valid:ident, $rule:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = InvalidId;

            fn try_from(text: String) -> Result<Self, InvalidId> {
                if $valid(&text) { Ok(Self(text)) } else { Err(InvalidId($rule)) }
            }
        }

        impl FromStr for $name {
            type Err = InvalidId;

            fn from_str(text: &str) -> Result<Self, InvalidId> {
                text.to_owned().try_into()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

const TENANT_RULE: &str =
    "a tenant ID is 1 to 63 lower-case letters, digits, - or _, and starts with a letter or digit";
const ID_RULE: &str = "an ID is 1 to 128 letters, digits, -, _ or ., and starts with a letter or digit";

identifier!(TenantId, is_tenant_id, TENANT_RULE);
identifier!(UserId, is_id, ID_RULE);
identifier!(ClientId, is_id, ID_RULE);
identifier!(DeviceId, is_id, ID_RULE);
identifier!(SessionId, is_id, ID_RULE);

impl TenantId {
    /// The tenant of platform administrators and gateways.
    pub const SYSTEM: &str = "system";

    pub fn system() -> Self {
        Self(Self::SYSTEM.to_owned())
    }

    pub fn is_system(&self) -> bool {
        self.0 == Self::SYSTEM
    }

    pub fn is_valid(text: &str) -> bool {
        is_tenant_id(text)
    }
}

fn is_tenant_id(text: &str) -> bool {
    text.len() <= 63 && is_id(text) && !text.bytes().any(|byte| byte == b'.' || byte.is_ascii_uppercase())
}

fn is_id(text: &str) -> bool {
    text.len() <= 128
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.'))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case", try_from = "String")]
pub enum DeviceType {
    Pos,
    Gate,
    Kiosk,
    /// Belongs to one user.
    Scanner,
}

impl DeviceType {
    pub const ALL: [Self; 4] = [Self::Pos, Self::Gate, Self::Kiosk, Self::Scanner];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Pos => "pos",
            Self::Gate => "gate",
            Self::Kiosk => "kiosk",
            Self::Scanner => "scanner",
        }
    }
}

impl FromStr for DeviceType {
    type Err = InvalidId;

    fn from_str(text: &str) -> Result<Self, InvalidId> {
        let named = Self::ALL.into_iter().find(|kind| kind.as_str().eq_ignore_ascii_case(text.trim()));
        named.ok_or(InvalidId("a device type is pos, gate, kiosk or scanner"))
    }
}

impl TryFrom<String> for DeviceType {
    type Error = InvalidId;

    fn try_from(text: String) -> Result<Self, InvalidId> {
        text.parse()
    }
}

impl fmt::Display for DeviceType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
