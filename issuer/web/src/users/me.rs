//! `/v1/users/me`: a user's own account.

use axum::Json;
use axum::http::StatusCode;
use gatepass_flows::access::{Principal, SignedIn};
use gatepass_flows::sign_in::CodeSent;
use gatepass_flows::users;
use gatepass_flows::users::me::PasswordChange;
use gatepass_platform::input::Patch;
use gatepass_store::sessions::SessionView;
use gatepass_store::users::Profile;
use gatepass_store::{Page, Paging, Search};
use gatepass_tokens::SessionId;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::UserView;
use crate::error::Result;
use crate::http::{Id, Input, PagingParams, Routes, SearchParams};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show, update, delete))
        .routes(routes!(list_sessions))
        .routes(routes!(end_session))
        .routes(routes!(offer_mobile))
        .routes(routes!(prove_mobile))
        .routes(routes!(offer_email))
        .routes(routes!(prove_email))
        .routes(routes!(change))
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
    Ok(Json(users::me::show(&principal).await?.into()))
}

/// Change my profile or username
#[utoipa::path(patch, path = "/v1/users/me", tag = "My account", request_body = Profile, responses((status = 200, description = "OK", body = UserView)))]
async fn update(me: SignedIn, Input(patch): Input<Patch>) -> Result<Json<UserView>> {
    Ok(Json(users::me::update(&me, patch).await?.into()))
}

/// Delete my account
///
/// Needs a recent sign-in.
#[utoipa::path(delete, path = "/v1/users/me", tag = "My account", responses((status = 204, description = "Deleted")))]
async fn delete(me: SignedIn) -> Result<StatusCode> {
    users::delete_me(&me).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List my live sessions
#[utoipa::path(get, path = "/v1/users/me/sessions", tag = "My account", params(SearchParams, PagingParams), responses((status = 200, description = "OK", body = Page<SessionView>)))]
async fn list_sessions(me: SignedIn, search: Search, paging: Paging) -> Result<Json<Page<SessionView>>> {
    Ok(Json(users::me::list_sessions(&me, &search, &paging).await?))
}

/// End one of my sessions
#[utoipa::path(delete, path = "/v1/users/me/sessions/{id}", tag = "My account", params(("id" = String, Path)), responses((status = 204, description = "Ended")))]
async fn end_session(me: SignedIn, Id(id): Id<SessionId>) -> Result<StatusCode> {
    users::me::end_session(&me, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Add or change my mobile
///
/// Sends a code to it. Needs a recent sign-in.
#[utoipa::path(post, path = "/v1/users/me/mobile", tag = "My account", request_body = MobileOffer, responses((status = 200, description = "Sent", body = CodeSent)))]
async fn offer_mobile(me: SignedIn, Input(offer): Input<MobileOffer>) -> Result<Json<CodeSent>> {
    Ok(Json(users::offer_mobile(&me, &offer.mobile).await?))
}

/// Prove my new mobile
#[utoipa::path(post, path = "/v1/users/me/mobile/verify", tag = "My account", request_body = MobileProof, responses((status = 200, description = "OK", body = UserView)))]
async fn prove_mobile(me: SignedIn, Input(proof): Input<MobileProof>) -> Result<Json<UserView>> {
    Ok(Json(users::prove_mobile(&me, &proof.mobile, &proof.otp).await?.into()))
}

/// Add, change or verify my email
///
/// Sends a code to it. Another address than the account's own needs a recent sign-in.
#[utoipa::path(post, path = "/v1/users/me/email", tag = "My account", request_body = EmailOffer, responses((status = 200, description = "Sent", body = CodeSent)))]
async fn offer_email(me: SignedIn, Input(offer): Input<EmailOffer>) -> Result<Json<CodeSent>> {
    Ok(Json(users::offer_email(&me, &offer.email).await?))
}

/// Prove my email
///
/// Both the session and the mailbox are shown here, so nothing on the account is dropped.
#[utoipa::path(post, path = "/v1/users/me/email/verify", tag = "My account", request_body = EmailProof, responses((status = 200, description = "OK", body = UserView)))]
async fn prove_email(me: SignedIn, Input(proof): Input<EmailProof>) -> Result<Json<UserView>> {
    Ok(Json(users::prove_email(&me, &proof.email, &proof.otp).await?.into()))
}

/// Change my password
///
/// Ends the user's other sessions.
#[utoipa::path(post, path = "/v1/auth/password/change", tag = "My account", request_body = PasswordChange, responses((status = 204, description = "Changed")))]
async fn change(me: SignedIn, Input(typed): Input<PasswordChange>) -> Result<StatusCode> {
    users::me::change_password(&me, typed).await?;
    Ok(StatusCode::NO_CONTENT)
}
