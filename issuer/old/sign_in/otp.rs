//! Signing in with a code sent by SMS.

use axum::Json;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::audit::Event;
use crate::ephemeral::{CODE_LIFE, Code};
use crate::error::{Error, Result};
use crate::http::{Call, Fields, Routes};
use crate::messages::{Language, Letter};
use crate::secrets::new_id;
use crate::sessions::{Admitted, Grant};
use crate::tenants::{AuthMethod, Naming, Tenant};
use crate::users::{self, By, Mobile, NewUser, Profile, digits};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(send))
}

#[derive(Deserialize, ToSchema)]
struct OtpRequest {
    /// With its country code, unless the tenant has a `phone_region`.
    mobile: String,
    #[serde(flatten)]
    #[schema(inline)]
    naming: Naming,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct CodeSent {
    /// Names this send, for the app's own logs. Signing in does not need it.
    otp_id: String,
    expires_in: u64,
}

#[derive(Deserialize)]
pub(crate) struct OtpGrant {
    pub(crate) mobile: String,
    pub(crate) otp: String,
}

impl CodeSent {
    pub(crate) fn new() -> Self {
        Self { otp_id: new_id("otp_"), expires_in: CODE_LIFE.as_secs() }
    }
}

/// Send a sign-in code
///
/// Six digits, good for five minutes, one use and five tries. A new code replaces the last.
#[utoipa::path(post, path = "/v1/auth/otp/send", tag = "Sign-in", security(()), request_body = OtpRequest, responses((status = 200, description = "Sent", body = CodeSent)))]
async fn send(call: Call, fields: Fields) -> Result<Json<CodeSent>> {
    let request: OtpRequest = fields.read()?;
    let tenant = request.naming.tenant(&call).await?;
    tenant.ensure_method(AuthMethod::Otp)?;
    Ok(Json(send_sign_in_code(&call, &tenant, &Mobile::field(&request.mobile, &tenant)?).await?))
}

pub(crate) async fn send_sign_in_code(call: &Call, tenant: &Tenant, mobile: &Mobile) -> Result<CodeSent> {
    tenant.ensure_method(AuthMethod::Otp)?;
    send_code(call, tenant, mobile, &code(call, tenant, mobile)).await
}

pub(crate) async fn send_code(call: &Call, tenant: &Tenant, mobile: &Mobile, code: &Code<'_>) -> Result<CodeSent> {
    let countries = &tenant.settings.phone_countries;
    if !countries.is_empty() && mobile.country().is_none_or(|country| !countries.contains(&country)) {
        return Err(Error::invalid(
            "mobile",
            format_args!("codes are sent only to these countries: {}", countries.join(", ")),
        ));
    }
    // From the narrowest source of abuse outwards, so that one caller cannot use up a number's share or the tenant's.
    let (limits, tenant_id) = (&call.app.settings.limits, tenant.tenant_id.as_str());
    call.counter("codes for this address", limits.otp_per_address, &[&call.network()]).hit().await?;
    call.counter("codes for this number", limits.otp_per_number, &[tenant_id, mobile.as_str()]).hit().await?;
    call.counter("codes for this tenant", limits.otp_per_tenant, &[tenant_id]).hit().await?;

    let (digits, sent) = (Code::generate()?, CodeSent::new());
    call.app
        .messenger
        .sms(mobile, &Letter::Code(&digits).write(Language::of(call, None), tenant).text, call.now)
        .await?;
    // After the send, so that one which fails leaves the earlier code working.
    code.store(&digits).await?;
    call.record(tenant, Event::new("otp_sent").with("otp_id", &*sent.otp_id)).await?;
    Ok(sent)
}

pub(crate) async fn with_otp<'c>(call: &'c Call, grant: &Grant, typed: OtpGrant) -> Result<Admitted<'c>> {
    let tenant = &grant.asker.tenant;
    tenant.ensure_method(AuthMethod::Otp)?;
    let mobile = Mobile::field(&typed.mobile, tenant)?;
    call.failures().check().await?;
    if !code(call, tenant, &mobile).take(&digits(&typed.otp)).await? {
        return Err(grant
            .failed(call, None, "invalid_otp", Error::invalid_grant("the code is wrong, expired or used up"))
            .await);
    }
    super::until_settled(|| enter(call, grant, &mobile)).await
}

async fn enter<'c>(call: &'c Call, grant: &Grant, mobile: &Mobile) -> Result<Admitted<'c>> {
    let (tenant, mut change) = (&grant.asker.tenant, call.begin().await?);
    if let Some(user) = By::Mobile(mobile).lock(&mut change, tenant).await? {
        return Ok(Admitted::known(change, user));
    }
    if let Some((home, guest)) =
        crate::rights::find_guest(tenant, By::Mobile(mobile), AuthMethod::Otp, &mut change).await?
        && let Some(user) =
            By::Mobile(mobile).lock(&mut change, &home).await?.filter(|user| user.user_id == guest.user_id)
    {
        return Ok(Admitted::known(change, user));
    }
    tenant.ensure_signup()?;
    let profile = Profile { preferred_locale: Language::asked_tag(call), ..Profile::default() };
    let user = users::insert(
        &mut change,
        tenant,
        NewUser { mobile: Some(mobile.clone()), profile, ..NewUser::default() },
        "otp",
    )
    .await?;
    Ok(Admitted::new(change, user))
}

fn code<'c>(call: &'c Call, tenant: &Tenant, mobile: &Mobile) -> Code<'c> {
    call.code(&["sign in", tenant.tenant_id.as_str(), mobile.as_str()])
}
