//! The device flow (RFC 8628), by which a tool without a browser signs a user in.

use std::time::Duration;

use gatepass_platform::Fault;
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::secrets::{ShortCode, new_secret};
use gatepass_store::audit::Event;
use gatepass_store::clients::Client;
use gatepass_store::oauth::device_codes::{self, DeviceCode};
use gatepass_store::tenants::{self, Tenant};
use gatepass_tokens::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::request::tenant_for;
use super::{AuthorizationError, consent};
use crate::access::{self, Browser, TenantError};
use crate::clients::{ClientCredentials, Requester, ScopeError, scopes};
use crate::context::{Call, LimitError};
use crate::sessions::{self, Grant, SessionError};
use crate::tokens::{Target, Tokens};

const LIFE: Duration = Duration::from_secs(600);
/// The first interval, and what each `slow_down` adds to it (RFC 8628 §3.5).
const POLL_SECONDS: u32 = 5;
/// A poll that left on time can still arrive a little early, if the one before it was delayed.
const JITTER: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum PollError {
    #[error("device_code: is unknown, used or another client's")]
    Unknown,
    #[error("the user refused")]
    Denied,
    #[error("device_code: has expired; start again")]
    Expired,
    #[error("wait {0} seconds between polls")]
    TooSoon(u32),
    #[error("the user has not answered yet")]
    Pending,
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Scope(#[from] ScopeError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

#[derive(Deserialize, ToSchema)]
pub struct DeviceFlowRequest {
    scope: Option<String>,
    /// `tenant:{id}`, for a client of the system tenant.
    acr_values: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct DeviceAuthorization {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    expires_in: u64,
    interval: u32,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct Poll {
    device_code: String,
}

pub async fn start(
    call: &Call,
    credentials: &ClientCredentials,
    fields: &Fields,
) -> Result<DeviceAuthorization, AuthorizationError> {
    let typed: DeviceFlowRequest = fields.read()?;
    let (client, _) = credentials.required(call, Some(GrantType::DeviceCode)).await?;
    fields.read::<Target>()?.check(&client)?;
    let tenant = tenant_for(call, &client, typed.acr_values.as_deref()).await?;
    let scope = scopes::for_user(Some(&client), typed.scope.as_deref())?;
    super::count_authorization(call).await?;
    let (device_code, user_code) = (new_secret("dc_")?, ShortCode::generate()?);
    let code = DeviceCode {
        device_code_hash: hash(call, &device_code),
        tenant_id: tenant.tenant_id,
        client_id: client.client_id,
        scope,
        approval: None,
        denied: false,
        poll_seconds: POLL_SECONDS,
        polled_at: Timestamp::EPOCH,
        expires_at: call.now + LIFE,
    };
    device_codes::insert(call.app.db.tenant(&code.tenant_id), &code, &user_code.hash(&call.app.vault)).await?;
    let verification_uri = format!("{}/oauth2/device_verification", call.app.settings.url);
    Ok(DeviceAuthorization {
        device_code,
        user_code: user_code.to_string(),
        verification_uri_complete: format!("{verification_uri}?user_code={user_code}"),
        verification_uri,
        expires_in: LIFE.as_secs(),
        interval: POLL_SECONDS,
    })
}

/// The request that waits for this code to be typed, and its tenant.
pub async fn waiting(call: &Call, user_code: &ShortCode) -> Result<Option<(DeviceCode, Tenant)>, LimitError> {
    call.wrong_codes().check().await?;
    let Some(code) = device_codes::waiting(&call.app.db, &user_code.hash(&call.app.vault), call.now).await? else {
        return call.wrong_codes().hit().await.map(|()| None);
    };
    let tenant = tenants::get(call.app.db.tenant(&code.tenant_id)).await?;
    Ok(Some((code, tenant)))
}

/// Returns whether this was the first answer.
pub async fn answer(
    call: &Call,
    tenant: &Tenant,
    code: &DeviceCode,
    browser: &Browser,
    allowed: bool,
) -> Result<bool, Fault> {
    let (call, approval) = (browser.signed_in(call).call, allowed.then(|| browser.approval()));
    let mut change = call.begin().await?;
    if !device_codes::answer(change.tenant(&tenant.tenant_id), code, approval.as_ref()).await? {
        return Ok(false);
    }
    let event = Event::new(if allowed { "device_code.approved" } else { "device_code.denied" });
    change.audit(tenant, event.user(Some(&browser.user.user_id)).client(Some(&code.client_id)));
    change.commit().await.map(|()| true)
}

pub(crate) async fn poll(call: &Call, client: Client, typed: Poll) -> Result<Tokens, PollError> {
    let (hash, mut change) = (hash(call, typed.device_code.trim()), call.begin().await?);
    let code = device_codes::lock(&mut change.tx, &hash, &client.client_id).await?.ok_or(PollError::Unknown)?;
    if code.denied {
        return Err(PollError::Denied);
    }
    if call.now >= code.expires_at {
        return Err(PollError::Expired);
    }
    let Some(approval) = &code.approval else {
        let early = call.now + JITTER < code.polled_at + Duration::from_secs(code.poll_seconds.into());
        let interval = code.poll_seconds + if early { POLL_SECONDS } else { 0 };
        device_codes::note_poll(change.tenant(&code.tenant_id), &code, interval, call.now).await?;
        change.commit().await?;
        return Err(if early { PollError::TooSoon(interval) } else { PollError::Pending });
    };
    device_codes::delete(change.tenant(&code.tenant_id), &code).await?;
    let tenant = tenants::get(change.tenant(&code.tenant_id)).await?;
    access::ensure_active(&tenant)?;
    let scope = scopes::narrowed(&code.scope, Some(&client), None)?;
    let asked = client.must_ask_consent().then(|| scope.clone());
    let grant = Grant::new(Requester { tenant, client: Some(client) }, GrantType::DeviceCode.as_str(), scope);
    // The browser was only borrowed, so the tool stays signed in when it signs out.
    let (user, _, unsigned) = sessions::redeem(&mut change, &grant, approval, false, None).await?;
    if let Some(scope) = asked {
        consent::give(&mut change, &grant.requester.tenant, &code.client_id, &scope, &user).await?;
    }
    change.commit().await?;
    Ok(unsigned.sign(call).await?)
}

fn hash(call: &Call, device_code: &str) -> String {
    call.app.vault.hash(&["device code", device_code])
}
