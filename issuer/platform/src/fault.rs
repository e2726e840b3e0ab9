//! Failures of the issuer or of what it depends on, as opposed to refusals of a request.

use std::fmt;

use sqlx::error::DatabaseError;
use sqlx::sqlite::SqliteError;

pub type Result<T = (), E = Fault> = std::result::Result<T, E>;

/// Each `cause` is for the log, and never for the caller.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    /// It may work if it is tried again.
    #[error("{description}: {cause}")]
    Unavailable { description: &'static str, cause: Box<str> },
    /// The operator has not set up what this needs.
    #[error("{0}")]
    NotConfigured(&'static str),
    /// A transaction lost a race for a unique value, and would see the winner if it ran again.
    #[error("another request took the same name at the same moment: {cause}")]
    LostRace { cause: Box<str> },
    /// A client, tenant or upstream was changed while a token was minted under its old settings.
    #[error("the settings changed during the request; try again")]
    SettingsReplaced,
    /// A bug, or damaged data.
    #[error("{cause}")]
    Internal { cause: Box<str> },
}

impl Fault {
    pub fn unavailable(description: &'static str, cause: impl fmt::Display) -> Self {
        Self::Unavailable { description, cause: format!("{cause:#}").into() }
    }

    pub fn internal(cause: impl fmt::Display) -> Self {
        Self::Internal { cause: format!("{cause:#}").into() }
    }
}

impl From<sqlx::Error> for Fault {
    fn from(error: sqlx::Error) -> Self {
        use sqlx::Error::{ColumnDecode, ColumnIndexOutOfBounds, ColumnNotFound, Database, Decode, Encode};
        match &error {
            Database(cause) if cause.is_unique_violation() => Self::LostRace { cause: error.to_string().into() },
            Database(cause) if matches!(cause.code().as_deref(), Some("13" | "53100")) => {
                Self::unavailable("the database's disk is full", error)
            }
            // SQLite's failed write or sync, and its failure to grow the log's index. A quota gives these.
            Database(cause) if matches!(cause.code().as_deref(), Some("778" | "1034" | "4874")) => {
                Self::unavailable("the database's disk is full, or refuses writes", error)
            }
            Database(cause) if is_wrong_query(&**cause) => Self::internal(error),
            ColumnDecode { .. } | ColumnIndexOutOfBounds { .. } | ColumnNotFound(_) | Decode(_) | Encode(_) => {
                Self::internal(error)
            }
            _ => Self::unavailable("the database is not available", error),
        }
    }
}

/// Whether the database understood the statement and found it wrong, so that trying again cannot help.
fn is_wrong_query(error: &(dyn DatabaseError + 'static)) -> bool {
    let code = error.code().unwrap_or_default();
    if error.try_downcast_ref::<SqliteError>().is_some() {
        // The low byte is the primary code: ERROR, CONSTRAINT, MISMATCH or RANGE.
        return code.parse::<u32>().is_ok_and(|code| matches!(code & 0xff, 1 | 19 | 20 | 25));
    }
    // SQLSTATE's classes for cardinality, data, integrity and syntax. A missing privilege is the operator's to mend.
    matches!(code.get(..2), Some("21" | "22" | "23" | "42")) && code != "42501"
}

macro_rules! internal {
    ($($source:ty),*) => {$(
        impl From<$source> for Fault {
            fn from(error: $source) -> Self {
                Self::internal(error)
            }
        }
    )*};
}

internal!(
    aws_lc_rs::error::Unspecified,
    gatepass_certs::AuthorityError,
    gatepass_tokens::InvalidId,
    gatepass_tokens::KeyError,
    serde_json::Error,
    std::io::Error,
    tokio::task::JoinError
);
