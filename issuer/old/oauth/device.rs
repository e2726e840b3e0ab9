//! The device flow (RFC 8628), by which a tool without a browser signs a user in.

use std::time::Duration;

use axum::Json;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::request::tenant_for;
use super::{Target, Tokens, scopes};
use crate::audit::Event;
use crate::clients::{Asker, Client, ClientFields, GrantType};
use crate::db::{self, sql};
use crate::devices::{PairingCode, guesses};
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Routes};
use crate::secrets::new_secret;
use crate::sessions::{Approval, Browser, Grant};
use crate::tenants::{self, Tenant};

const LIFE: Duration = Duration::from_secs(600);
/// The first interval, and what each `slow_down` adds to it (RFC 8628 §3.5).
const POLL_SECONDS: u32 = 5;
/// A poll that left on time can still arrive a little early, if the one before it was delayed.
const JITTER: Duration = Duration::from_secs(1);

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(start))
}

#[derive(Deserialize, ToSchema)]
struct DeviceAuthorizationRequest {
    scope: Option<String>,
    /// `tenant:{id}`, for a client of the system tenant.
    acr_values: Option<String>,
    #[serde(flatten)]
    #[schema(inline)]
    client: ClientFields,
}

#[derive(Serialize, ToSchema)]
struct DeviceAuthorization {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    expires_in: u64,
    interval: u32,
}

#[derive(Deserialize)]
pub(crate) struct DeviceCode {
    device_code_hash: String,
    pub(crate) tenant_id: TenantId,
    pub(crate) client_id: ClientId,
    pub(crate) scope: String,
    approval: Option<Approval>,
    denied: bool,
    poll_seconds: u32,
    polled_at: Timestamp,
    expires_at: Timestamp,
}

#[derive(Deserialize)]
pub(super) struct Poll {
    device_code: String,
}

/// Start the device flow (RFC 8628)
#[utoipa::path(post, path = "/oauth2/device_authorization", tag = "Standards", security(()), request_body(content((DeviceAuthorizationRequest = "application/json"), (DeviceAuthorizationRequest = "application/x-www-form-urlencoded"))), responses((status = 200, description = "OK", body = DeviceAuthorization)))]
async fn start(call: Call, fields: Fields) -> Result<Json<DeviceAuthorization>> {
    let typed: DeviceAuthorizationRequest = fields.read()?;
    let (client, _) = typed.client.required(&call, Some(GrantType::DeviceCode)).await?;
    fields.read::<Target>()?.check(&client)?;
    let tenant = tenant_for(&call, &client, typed.acr_values.as_deref()).await?;
    let scope = scopes::for_user(Some(&client), typed.scope.as_deref())?;
    super::count_authorization(&call).await?;
    let (device_code, user_code) = (new_secret("dc_")?, PairingCode::generate()?);
    let query = sql!(
        "INSERT INTO device_codes VALUES ($1, $2, $3, $4, $5, NULL, FALSE, $6, 0, $7)",
        hash(&call, &device_code),
        user_code.hash(&call),
        tenant.tenant_id,
        client.client_id,
        scope,
        POLL_SECONDS,
        call.now + LIFE,
    );
    query.run(&call.app.db).await?;
    let verification_uri = format!("{}/oauth2/device_verification", call.app.settings.url);
    Ok(Json(DeviceAuthorization {
        device_code,
        user_code: user_code.to_string(),
        verification_uri_complete: format!("{verification_uri}?user_code={user_code}"),
        verification_uri,
        expires_in: LIFE.as_secs(),
        interval: POLL_SECONDS,
    }))
}

impl DeviceCode {
    /// The request that waits for this code to be typed. The code is what names the tenant.
    pub(crate) async fn waiting(call: &Call, user_code: &PairingCode) -> Result<Option<Self>> {
        guesses(call).check().await?;
        let query = sql!(
            "SELECT * FROM device_codes WHERE user_code_hash = $1 AND approval IS NULL AND NOT denied AND expires_at > $2",
            user_code.hash(call),
            call.now,
        );
        match query.optional(&call.app.db).await? {
            None => guesses(call).hit().await.map(|()| None),
            found => Ok(found),
        }
    }

    /// Returns whether this was the first answer.
    pub(crate) async fn answer(&self, call: &Call, tenant: &Tenant, browser: &Browser, allowed: bool) -> Result<bool> {
        let mut change = call.begin().await?;
        let approval = allowed.then(|| browser.approval());
        let query = sql!(
            "UPDATE device_codes SET approval = $3, denied = $4
             WHERE tenant_id = $1 AND device_code_hash = $2 AND approval IS NULL AND NOT denied",
            tenant.tenant_id,
            self.device_code_hash,
            approval.as_ref().map(db::Json),
            !allowed,
        );
        if query.run(&mut change).await? == 0 {
            return Ok(false);
        }
        let event = Event::new(if allowed { "device_code.approved" } else { "device_code.denied" });
        change.audit(tenant, event.user(Some(&browser.user.user_id)).client(Some(&self.client_id)));
        change.commit().await.map(|()| true)
    }
}

pub(super) async fn poll(call: &Call, client: Client, typed: Poll) -> Result<Tokens> {
    let (hash, mut change) = (hash(call, typed.device_code.trim()), call.begin().await?);
    // The code is what names the tenant.
    let lock = sql!(
        "UPDATE device_codes SET denied = denied WHERE device_code_hash = $1 AND client_id = $2 RETURNING *",
        hash,
        client.client_id
    );
    let unknown = || Error::bad_request("invalid_grant", "device_code: is unknown, used or another client's");
    let code: DeviceCode = lock.optional(&mut change).await?.ok_or_else(unknown)?;
    if code.denied {
        return Err(Error::bad_request("access_denied", "the user refused"));
    }
    if call.now >= code.expires_at {
        return Err(Error::bad_request("expired_token", "device_code: has expired; start again"));
    }
    let Some(approval) = &code.approval else {
        let early = call.now + JITTER < code.polled_at + Duration::from_secs(code.poll_seconds.into());
        let interval = code.poll_seconds + if early { POLL_SECONDS } else { 0 };
        let save = sql!(
            "UPDATE device_codes SET poll_seconds = $3, polled_at = $4 WHERE tenant_id = $1 AND device_code_hash = $2",
            code.tenant_id,
            hash,
            interval,
            call.now
        );
        save.run(&mut change).await?;
        change.commit().await?;
        return Err(match early {
            true => Error::bad_request("slow_down", format!("wait {interval} seconds between polls")),
            false => Error::bad_request("authorization_pending", "the user has not answered yet"),
        });
    };
    sql!("DELETE FROM device_codes WHERE tenant_id = $1 AND device_code_hash = $2", code.tenant_id, hash)
        .run(&mut change)
        .await?;
    let tenant = tenants::get(&code.tenant_id, &mut change).await?;
    tenant.ensure_active()?;
    let scope = scopes::narrowed(&code.scope, Some(&client), None)?;
    let asked = client.must_ask_consent().then(|| scope.clone());
    let grant = Grant::new(Asker { tenant, client: Some(client) }, GrantType::DeviceCode.as_str(), scope);
    // The browser was only borrowed, so the tool stays signed in when it signs out.
    let (user, _, unsigned) = approval.redeem(&mut change, &grant, false, None).await?;
    if let Some(scope) = asked {
        super::consent::give(&mut change, &grant.asker.tenant, &code.client_id, &scope, &user).await?;
    }
    change.commit().await?;
    unsigned.sign(call).await
}

fn hash(call: &Call, device_code: &str) -> String {
    call.app.vault.hash(&["device code", device_code])
}
