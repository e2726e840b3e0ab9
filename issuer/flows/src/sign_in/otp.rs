//! Signing in with a code sent by SMS.

use gatepass_platform::Invalid;
use gatepass_platform::contact::{Mobile, digits};
use gatepass_platform::messages::Letter;
use gatepass_platform::secrets::new_id;
use gatepass_store::audit::Event;
use gatepass_store::rights;
use gatepass_store::tenants::{AuthMethod, Tenant};
use gatepass_store::users::{By, NewUser, Profile};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Result, SignInError};
use crate::access::{TenantHint, ensure_method, ensure_signup};
use crate::context::{CODE_LIFE, Call, Code, LimitError};
use crate::provisioning::{self, until_settled};
use crate::sessions::{Authenticated, Grant};

#[derive(Serialize, ToSchema)]
pub struct CodeSent {
    /// Names this send, for the app's own logs. Signing in does not need it.
    otp_id: String,
    expires_in: u64,
}

#[derive(Deserialize, ToSchema)]
pub struct OtpGrant {
    pub mobile: String,
    pub otp: String,
}

impl CodeSent {
    pub(crate) fn new() -> Self {
        Self { otp_id: new_id("otp_"), expires_in: CODE_LIFE.as_secs() }
    }
}

pub async fn request_code(call: &Call, hint: &TenantHint, mobile: &str) -> Result<CodeSent> {
    let tenant = &hint.tenant(call).await?;
    ensure_method(tenant, AuthMethod::Otp)?;
    send_sign_in_code(call, tenant, &Mobile::field(mobile, tenant.settings.phone_region.as_deref())?).await
}

pub async fn send_sign_in_code(call: &Call, tenant: &Tenant, mobile: &Mobile) -> Result<CodeSent> {
    ensure_method(tenant, AuthMethod::Otp)?;
    Ok(send_code(call, tenant, mobile, &code(call, tenant, mobile)).await??)
}

/// The inner error is that the number cannot have one.
pub(crate) async fn send_code(
    call: &Call,
    tenant: &Tenant,
    mobile: &Mobile,
    code: &Code<'_>,
) -> Result<Result<CodeSent, Invalid>, LimitError> {
    let countries = &tenant.settings.phone_countries;
    if !countries.is_empty() && mobile.country().is_none_or(|country| !countries.contains(&country)) {
        let why = format_args!("codes are sent only to these countries: {}", countries.join(", "));
        return Ok(Err(Invalid::new("mobile", why)));
    }
    // From the narrowest source of abuse outwards, so that one caller cannot use up a number's share or the tenant's.
    let (limits, tenant_id) = (&call.app.settings.limits, tenant.tenant_id.as_str());
    call.counter("codes for this address", limits.otp_per_address, &[&call.network()]).hit().await?;
    call.counter("codes for this number", limits.otp_per_number, &[tenant_id, mobile.as_str()]).hit().await?;
    call.counter("codes for this tenant", limits.otp_per_tenant, &[tenant_id]).hit().await?;

    let (digits, sent) = (Code::generate()?, CodeSent::new());
    let letter = Letter::Code(&digits).write(call.language_for(None), &tenant.settings.name);
    if let Err(undeliverable) = call.app.messenger.sms(mobile, &letter.text, call.now).await? {
        return Ok(Err(undeliverable));
    }
    // After the send, so that one which fails leaves the earlier code working.
    code.store(&digits).await?;
    call.record(tenant, Event::new("otp_sent").with("otp_id", &*sent.otp_id)).await?;
    Ok(Ok(sent))
}

pub async fn with_otp<'c>(call: &'c Call, grant: &Grant, typed: OtpGrant) -> Result<Authenticated<'c>> {
    let tenant = &grant.requester.tenant;
    ensure_method(tenant, AuthMethod::Otp)?;
    let mobile = Mobile::field(&typed.mobile, tenant.settings.phone_region.as_deref())?;
    call.failures().check().await?;
    if !code(call, tenant, &mobile).take(&digits(&typed.otp)).await? {
        return Err(grant.failed(call, None, "invalid_otp", SignInError::WrongCode).await);
    }
    until_settled(|| enter(call, grant, &mobile), SignInError::is_lost_race).await
}

async fn enter<'c>(call: &'c Call, grant: &Grant, mobile: &Mobile) -> Result<Authenticated<'c>> {
    let (tenant, mut change) = (&grant.requester.tenant, call.begin().await?);
    if let Some(user) = provisioning::lock_by(&mut change, tenant, By::Mobile(mobile)).await? {
        return Ok(Authenticated::known(change, user));
    }
    if let Some((home, guest)) = rights::find_guest(&mut change, tenant, By::Mobile(mobile), AuthMethod::Otp).await?
        && let Some(user) = provisioning::lock_by(&mut change, &home, By::Mobile(mobile))
            .await?
            .filter(|user| user.user_id == guest.user_id)
    {
        return Ok(Authenticated::known(change, user));
    }
    ensure_signup(tenant)?;
    let profile = Profile { preferred_locale: call.locale(), ..Profile::default() };
    let user = provisioning::insert(
        &mut change,
        tenant,
        NewUser { mobile: Some(mobile.clone()), profile, ..NewUser::default() },
        "otp",
    )
    .await?;
    Ok(Authenticated::new(change, user))
}

fn code<'c>(call: &'c Call, tenant: &Tenant, mobile: &Mobile) -> Code<'c> {
    call.code(&["sign in", tenant.tenant_id.as_str(), mobile.as_str()])
}
