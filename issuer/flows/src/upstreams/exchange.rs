//! Exchanging an upstream's token for an opaque one of ours.

use gatepass_platform::input::Fields;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::fence;
use gatepass_store::tenants::Tenant;
use gatepass_store::upstreams::{self, Upstream};
use gatepass_store::users::{By, NewUser};
use gatepass_tokens::MAX_TOKEN_BYTES;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::context::{Call, LimitError};
use crate::provisioning;
use crate::sessions::{Authenticated, Grant, Origin, SessionError};
use crate::tokens::Tokens;
use crate::upstream_sessions::{self, UpstreamSession};

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";

#[derive(Debug, thiserror::Error)]
pub enum ExchangeError {
    #[error("client_id and client_secret are required")]
    NoClient,
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

type Result<T = (), E = ExchangeError> = std::result::Result<T, E>;

#[derive(Deserialize, ToSchema)]
pub(crate) struct Exchange {
    subject_token: String,
    subject_token_type: String,
    #[schema(ignore)]
    requested_token_type: Option<String>,
    #[schema(ignore)]
    actor_token: Option<String>,
    /// The upstream's name, if the tenant has several.
    #[serde(alias = "subject_issuer")]
    upstream: Option<String>,
}

pub(crate) async fn exchange(call: &Call, grant: &Grant, fields: &Fields) -> Result<Tokens> {
    if grant.requester.client.is_none() {
        return Err(ExchangeError::NoClient);
    }
    let typed: Exchange = fields.read()?;
    let (tenant, token) = (&grant.requester.tenant, typed.subject_token.trim());
    let refusals = [
        (
            ![ACCESS_TOKEN, JWT].contains(&typed.subject_token_type.trim()),
            "subject_token_type",
            "must be the URN of an access token or a JWT",
        ),
        (
            typed.requested_token_type.is_some_and(|kind| kind.trim() != ACCESS_TOKEN),
            "requested_token_type",
            "only an access token is issued",
        ),
        (typed.actor_token.is_some(), "actor_token", "delegation is not supported"),
        (token.len() > MAX_TOKEN_BYTES, "subject_token", "is longer than 16 KiB"),
    ];
    if let Some((_, field, why)) = refusals.into_iter().find(|(refused, ..)| *refused) {
        return Err(Invalid::new(field, why).into());
    }
    let upstream = choose(call, tenant, typed.upstream.as_deref()).await?;
    let Some(vouched) = upstream_sessions::ask(call, &upstream, token).await? else {
        // RFC 8693 §2.2.2.
        let refused = Invalid::new("subject_token", "the upstream does not stand behind it");
        return Err(grant.failed(call, None, "invalid_subject_token", refused.into()).await);
    };
    let attempt = || admit(call, tenant, &upstream, &vouched.subject);
    let authenticated = provisioning::until_settled(attempt, |fault| matches!(fault, Fault::LostRace { .. })).await?;
    let session = UpstreamSession {
        upstream_id: upstream.upstream_id,
        subject: vouched.subject,
        token: token.to_owned(),
        expires_at: vouched.expires_at,
    };
    let tokens = authenticated.tokens_from(grant, Origin::upstream(session)).await?;
    Ok(Tokens { issued_token_type: Some(ACCESS_TOKEN.to_owned()), ..tokens })
}

/// A token goes to one upstream only: trying each in turn would hand it to systems that it was not meant for.
async fn choose(call: &Call, tenant: &Tenant, named: Option<&str>) -> Result<Upstream> {
    let named = named.map(|name| name.trim().to_ascii_lowercase());
    let enabled = upstreams::enabled(call.app.db.tenant(&tenant.tenant_id), named.as_deref()).await?;
    match <[Upstream; 1]>::try_from(enabled) {
        Ok([only]) => Ok(only),
        Err(none) if none.is_empty() => Err(Invalid::new("upstream", "the tenant has no such upstream enabled").into()),
        Err(_) => Err(Invalid::new("upstream", "is required, since the tenant has several").into()),
    }
}

/// The upstream's user has an account here, made at their first exchange. It is never linked to another by email.
async fn admit<'c>(
    call: &'c Call,
    tenant: &Tenant,
    upstream: &Upstream,
    subject: &str,
) -> Result<Authenticated<'c>, Fault> {
    let (mut change, provider) = (call.begin().await?, upstream.upstream_id.as_str());
    fence::lock_shared(change.tenant(&tenant.tenant_id), provider).await?;
    let current = upstreams::find(change.tenant(&tenant.tenant_id), &upstream.upstream_id).await?;
    if !current.is_some_and(|current| current.enabled && super::asks_alike(&current, upstream)) {
        return Err(Fault::SettingsReplaced);
    }
    if let Some(user) = provisioning::lock_by(&mut change, tenant, By::Identity { provider, subject }).await? {
        return Ok(Authenticated::known(change, user));
    }
    let user = provisioning::insert(&mut change, tenant, NewUser::default(), "upstream").await?;
    provisioning::link_identity(&mut change, &user, provider, subject).await?;
    Ok(Authenticated::new(change, user))
}
