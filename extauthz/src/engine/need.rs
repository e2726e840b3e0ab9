//! What the engine lacks for a decision, and how a front end waits for it.

use std::sync::Arc;

use gatepass_tokens::Timestamp;
use secrecy::SecretString;

use crate::trust::{Issuer, IssuerHandle};

/// An issuer's keys, which may have changed, or its word on an opaque token.
pub struct Need {
    handle: Arc<IssuerHandle>,
    /// The token, and the time of the answer that has grown too old.
    opaque: Option<Box<(SecretString, Option<Timestamp>)>>,
}

/// How a fetch ended.
#[derive(Clone, Copy)]
pub struct Fetched {
    /// False if keys were wanted and did not come. The engine finds an introspection's outcome for itself.
    pub(super) reached: bool,
}

impl Need {
    pub(super) fn keys(issuer: &Issuer) -> Self {
        Self { handle: issuer.handle.clone(), opaque: None }
    }

    pub(super) fn introspection(issuer: &Issuer, token: &[u8], stale: Option<Timestamp>) -> Self {
        let token = SecretString::from(&*String::from_utf8_lossy(token));
        Self { handle: issuer.handle.clone(), opaque: Some(Box::new((token, stale))) }
    }

    /// Joins the one bounded call to the issuer that all requests with this need share. Needs a Tokio runtime.
    pub async fn fetch(self) -> Fetched {
        let Some(opaque) = self.opaque else { return Fetched { reached: self.handle.refetch.join().await } };
        let (token, stale) = *opaque;
        self.handle.introspections.join(token, stale).await;
        Fetched { reached: true }
    }
}
