//! The token endpoint. A grant is one file here that implements [`Definition`], and one line in [`with_grants`].

mod describe;
#[cfg(test)]
mod tests;

pub use describe::{GrantView, TokenRequest, describe};
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::settings::Endpoints;
use gatepass_platform::{Fault, Invalid, with_grants};
use gatepass_store::clients::Client;
use gatepass_store::tenants::Tenant;
use serde::Deserialize;
use serde::de::{IntoDeserializer, value};
use utoipa::ToSchema;

use crate::clients::scopes::ScopeError;
use crate::clients::{AuthenticationError, ClientCredentials};
use crate::context::Call;
use crate::devices::DeviceTokenError;
use crate::oauth::codes::CodeError;
use crate::oauth::device::PollError;
use crate::sessions::{Grant, Refresh, SessionError};
use crate::sign_in::SignInError;
use crate::tokens::{MintError, Target, Tokens, WrongTarget};
use crate::upstreams::ExchangeError;

/// How often a request starts over because its client, tenant or upstream was changed meanwhile.
const RETRIES: usize = 3;

#[derive(Debug, thiserror::Error)]
pub enum GrantError {
    #[error("grant_type: {:.400}", .0.to_string())]
    Unknown(value::Error),
    #[error("grant_type: is switched off at this issuer")]
    SwitchedOff,
    #[error(transparent)]
    Authentication(#[from] AuthenticationError),
    #[error(transparent)]
    Target(#[from] WrongTarget),
    #[error(transparent)]
    Scope(#[from] ScopeError),
    #[error(transparent)]
    Mint(#[from] MintError),
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    SignIn(#[from] SignInError),
    #[error(transparent)]
    Code(#[from] CodeError),
    #[error(transparent)]
    Poll(#[from] PollError),
    #[error(transparent)]
    Exchange(#[from] ExchangeError),
    #[error(transparent)]
    Device(#[from] DeviceTokenError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = Tokens> = std::result::Result<T, GrantError>;

/// All that the issuer knows of one grant.
trait Definition {
    /// The fields that it reads beside those of every request. Their comments describe them in OpenAPI.
    type Parameters: ToSchema;

    /// Its name in the console.
    const LABEL: &str;
    /// A few words on what it is for, shown beside the label.
    const HINT: &str;
    /// Whether an attempt that fails has used nothing up, so that it can start over.
    const REPEATABLE: bool = true;

    fn is_on(_: &Endpoints) -> bool {
        true
    }

    async fn issue(request: &Request<'_>) -> Result;
}

struct Request<'a> {
    call: &'a Call,
    kind: GrantType,
    client: &'a ClientCredentials,
    fields: &'a Fields,
    scope: Option<&'a str>,
}

#[derive(Deserialize, ToSchema)]
struct Common {
    #[schema(value_type = GrantType)]
    grant_type: String,
    /// Separated by spaces. By default, all that the client is registered for.
    scope: Option<String>,
}

macro_rules! dispatch {
    ($($variant:ident = $name:tt $(or $alias:tt)? in $file:ident,)*) => {
        $(mod $file;)*

        async fn run(request: &Request<'_>) -> Result {
            match request.kind {
                $(GrantType::$variant => run_as::<$file::$variant>(request).await,)*
            }
        }

        fn summary(kind: GrantType) -> describe::Summary {
            match kind {
                $(GrantType::$variant => describe::Summary::of::<$file::$variant>(),)*
            }
        }
    };
}

with_grants!(dispatch);

/// Answers a request for tokens.
pub async fn grant(call: &Call, client: &ClientCredentials, fields: &Fields) -> Result {
    let Common { grant_type, scope } = fields.read()?;
    // Boxed, since every grant's state is in it.
    Box::pin(run(&Request { call, kind: parse(&grant_type)?, client, fields, scope: scope.as_deref() })).await
}

/// The `refresh_token` grant, on a route of its own.
pub async fn refresh(call: &Call, refresh: &Refresh<'_>) -> Result {
    retrying(RETRIES, || async { Ok(refresh.attempt(call).await?) }).await
}

fn parse(typed: &str) -> Result<GrantType> {
    GrantType::deserialize(typed.trim().to_ascii_lowercase().into_deserializer()).map_err(GrantError::Unknown)
}

async fn run_as<G: Definition>(request: &Request<'_>) -> Result {
    if !G::is_on(&request.call.app.settings.endpoints) {
        return Err(GrantError::SwitchedOff);
    }
    retrying(if G::REPEATABLE { RETRIES } else { 0 }, || G::issue(request)).await
}

async fn retrying<F: Future<Output = Result>>(retries: usize, attempt: impl Fn() -> F) -> Result {
    let mut retries = 0..retries;
    loop {
        match attempt().await {
            Err(error) if error.is_stale() && retries.next().is_some() => {}
            outcome => return outcome,
        }
    }
}

impl Request<'_> {
    /// For a grant that serves only clients.
    async fn client(&self) -> Result<(Client, Tenant)> {
        let target: Target = self.fields.read()?;
        let (client, tenant) = self.client.required(self.call, Some(self.kind)).await?;
        target.check(&client)?;
        Ok((client, tenant))
    }

    /// For a grant that signs a user in, with a client or without.
    async fn user_grant(&self) -> Result<Grant> {
        Ok(Grant::asked(self.call, self.client, self.fields, self.kind).await?)
    }
}

impl GrantError {
    /// Whether the settings that the request had read were replaced before it could mint.
    fn is_stale(&self) -> bool {
        matches!(
            self,
            Self::Fault(Fault::SettingsReplaced)
                | Self::Exchange(ExchangeError::Fault(Fault::SettingsReplaced))
                | Self::Session(SessionError::Fault(Fault::SettingsReplaced))
                | Self::Code(CodeError::Session(SessionError::Fault(Fault::SettingsReplaced)))
                | Self::Poll(PollError::Session(SessionError::Fault(Fault::SettingsReplaced)))
                | Self::Exchange(ExchangeError::Session(SessionError::Fault(Fault::SettingsReplaced)))
        )
    }
}
