//! `/v1/users/me`: a user's own account.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::SessionId;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::routes::{READ_ONLY, UserView, edit};
use super::{By, Email, Entered, Mobile, Profile, digits, lifecycle, taken};
use crate::access::{Principal, SignedIn};
use crate::db::{Page, Paging, Search, sql};
use crate::ephemeral::Code;
use crate::error::{Error, Result};
use crate::http::{Id, Input, Params, Patch, Routes};
use crate::messages::{Language, Letter};
use crate::sessions::{self, SessionView};
use crate::sign_in::{self, CodeSent};
use crate::tenants::{self, AuthMethod};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show, update, delete))
        .routes(routes!(list_sessions))
        .routes(routes!(end_session))
        .routes(routes!(offer_mobile))
        .routes(routes!(prove_mobile))
        .routes(routes!(offer_email))
        .routes(routes!(prove_email))
}

#[derive(Deserialize, ToSchema)]
struct MobileOffer {
    mobile: String,
}

#[derive(Deserialize, ToSchema)]
struct MobileProof {
    mobile: String,
    otp: String,
}

#[derive(Deserialize, ToSchema)]
struct EmailOffer {
    email: String,
}

#[derive(Deserialize, ToSchema)]
struct EmailProof {
    email: String,
    otp: String,
}

/// Read my account
#[utoipa::path(get, path = "/v1/users/me", tag = "My account", responses((status = 200, description = "OK", body = UserView)))]
async fn show(principal: Principal) -> Result<Json<UserView>> {
    let me = principal.reading_account()?;
    UserView::of(me.user, &me.call.app.db).await
}

/// Change my profile or username
#[utoipa::path(patch, path = "/v1/users/me", tag = "My account", request_body = Profile, responses((status = 200, description = "OK", body = UserView)))]
async fn update(me: SignedIn, patch: Patch) -> Result<Json<UserView>> {
    let mut change = me.call.begin().await?;
    let mut user = sessions::lock_user(&mut change, &me).await?;
    let mut patch = patch.ignoring(&READ_ONLY);
    let event = user.event("user.updated").with("fields", patch.fields());
    let mut held = serde_json::to_value(&user.profile)?;
    (held["status"], held["roles"]) = (user.status.as_str().into(), user.roles.clone().into());
    for field in ["status", "roles", "palm_enrolled", "kyc_status", "consent_status"] {
        if patch.take::<serde_json::Value>(field)?.is_some_and(|sent| sent != held[field]) {
            return Err(Error::forbidden(format!("{field}: a user cannot change it")));
        }
    }
    edit(&mut change, &mut user, patch).await?;
    super::save(&mut change, &mut user).await?;
    change.audit(&me.tenant, event);
    change.commit().await?;
    UserView::of(user, &me.call.app.db).await
}

/// Delete my account
///
/// Needs a recent sign-in.
#[utoipa::path(delete, path = "/v1/users/me", tag = "My account", responses((status = 204, description = "Deleted")))]
async fn delete(mut me: SignedIn) -> Result<StatusCode> {
    sessions::ensure_recent(&me).await?;
    // The rows of this very change must not keep the address either.
    me.call.address = None;
    let mut change = me.call.begin().await?;
    tenants::lock(&mut change, &me.tenant.tenant_id).await?;
    let user = sessions::lock_user(&mut change, &me).await?;
    lifecycle::erase(&mut change, &me.tenant, user).await?;
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// List my live sessions
#[utoipa::path(get, path = "/v1/users/me/sessions", tag = "My account", params(Search, Paging), responses((status = 200, description = "OK", body = Page<SessionView>)))]
async fn list_sessions(
    me: SignedIn,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<SessionView>>> {
    Ok(Json(sessions::list(&me.call, &me.user, &search, &paging).await?))
}

/// End one of my sessions
#[utoipa::path(delete, path = "/v1/users/me/sessions/{id}", tag = "My account", params(("id" = String, Path)), responses((status = 204, description = "Ended")))]
async fn end_session(me: SignedIn, Id(id): Id<SessionId>) -> Result<StatusCode> {
    let mut change = me.call.begin().await?;
    let user = sessions::lock_user(&mut change, &me).await?;
    if !sessions::sign_out(&mut change, &user, &id).await? {
        return Err(Error::not_found("session"));
    }
    change.audit(&me.tenant, me.user.event("logout").with("everywhere", false));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

/// Add or change my mobile
///
/// Sends a code to it. Needs a recent sign-in.
#[utoipa::path(post, path = "/v1/users/me/mobile", tag = "My account", request_body = MobileOffer, responses((status = 200, description = "Sent", body = CodeSent)))]
async fn offer_mobile(me: SignedIn, Input(offer): Input<MobileOffer>) -> Result<Json<CodeSent>> {
    me.tenant.ensure_method(AuthMethod::Otp)?;
    let mobile = Mobile::field(&offer.mobile, &me.tenant)?;
    sessions::ensure_recent(&me).await?;
    Ok(Json(sign_in::send_code(&me.call, &me.tenant, &mobile, &code(&me, mobile.as_str())).await?))
}

/// Prove my new mobile
#[utoipa::path(post, path = "/v1/users/me/mobile/verify", tag = "My account", request_body = MobileProof, responses((status = 200, description = "OK", body = UserView)))]
async fn prove_mobile(me: SignedIn, Input(proof): Input<MobileProof>) -> Result<Json<UserView>> {
    let mobile = Mobile::field(&proof.mobile, &me.tenant)?;
    take(&me, mobile.as_str(), &proof.otp).await?;
    let mut change = me.call.begin().await?;
    let mut user = sessions::lock_user(&mut change, &me).await?;
    match By::Mobile(&mobile).find(&user.tenant_id, &mut change).await? {
        Some(other) if other.user_id != user.user_id => return Err(taken("mobile")),
        Some(_) => {}
        None => super::note_link(&mut change, &me.tenant, &user, "mobile"),
    }
    user.mobile = Some(mobile);
    super::save(&mut change, &mut user).await?;
    change.commit().await?;
    UserView::of(user, &me.call.app.db).await
}

/// Add, change or verify my email
///
/// Sends a code to it. Another address than the account's own needs a recent sign-in.
#[utoipa::path(post, path = "/v1/users/me/email", tag = "My account", request_body = EmailOffer, responses((status = 200, description = "Sent", body = CodeSent)))]
async fn offer_email(me: SignedIn, Input(offer): Input<EmailOffer>) -> Result<Json<CodeSent>> {
    let (call, email) = (&me.call, Email::field(&offer.email)?);
    if me.user.email.as_ref() != Some(&email) {
        sessions::ensure_recent(&me).await?;
    }
    let limits = &call.app.settings.limits;
    call.counter("codes for this address", limits.otp_per_address, &[&call.network()]).hit().await?;
    call.counter("codes for this email", limits.otp_per_number, &[me.tenant.tenant_id.as_str(), email.as_str()])
        .hit()
        .await?;
    let (digits, language) = (Code::generate()?, Language::of(call, Some(&me.user)));
    call.app.messenger.email(&email, Letter::Code(&digits).write(language, &me.tenant)).await?;
    code(&me, email.as_str()).store(&digits).await?;
    Ok(Json(CodeSent::new()))
}

/// Prove my email
///
/// Both the session and the mailbox are shown here, so nothing on the account is dropped.
#[utoipa::path(post, path = "/v1/users/me/email/verify", tag = "My account", request_body = EmailProof, responses((status = 200, description = "OK", body = UserView)))]
async fn prove_email(me: SignedIn, Input(proof): Input<EmailProof>) -> Result<Json<UserView>> {
    let email = Email::field(&proof.email)?;
    take(&me, email.as_str(), &proof.otp).await?;
    let mut change = me.call.begin().await?;
    let mut user = sessions::lock_user(&mut change, &me).await?;
    if user.email.as_ref() != Some(&email) {
        match By::Email(&email).lock(&mut change, &me.tenant).await? {
            Some(other) if other.email_verified || other.is_admin() => return Err(taken("email")),
            // Whoever only typed the address has no claim to it.
            Some(mut other) => {
                other.email = None;
                super::save(&mut change, &mut other).await?;
                change.audit(&me.tenant, other.event("email_released"));
            }
            None => {}
        }
        super::note_link(&mut change, &me.tenant, &user, "email");
    }
    let first_proof = !user.email_verified;
    (user.email, user.email_verified) = (Some(email), true);
    super::save(&mut change, &mut user).await?;
    sql!("DELETE FROM links WHERE tenant_id = $1 AND user_id = $2", user.tenant_id, user.user_id)
        .run(&mut change)
        .await?;
    crate::organizations::honour_invitations(&mut change, &me.tenant, &user).await?;
    if first_proof {
        Entered::forget(&mut change, &user).await?;
        crate::rights::welcome(&mut change, &me.tenant, &user, None).await?;
    }
    change.audit(&me.tenant, user.event("email_verified"));
    change.commit().await?;
    UserView::of(user, &me.call.app.db).await
}

/// A code for this user alone, which cannot be used to sign in.
fn code<'c>(me: &'c SignedIn, contact: &str) -> Code<'c> {
    me.call.code(&["add", me.user.user_id.as_str(), contact])
}

async fn take(me: &SignedIn, contact: &str, typed: &str) -> Result {
    match code(me, contact).take(&digits(typed)).await? {
        true => Ok(()),
        // Not 401, which an app would take for the end of the session.
        false => Err(Error::bad_request("invalid_grant", "otp: the code is wrong, expired or used up")),
    }
}
