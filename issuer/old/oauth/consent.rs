//! What users have allowed the clients that must ask.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{ClientId, SessionId, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::request::Request;
use super::scopes;
use crate::access::Principal;
use crate::audit::Event;
use crate::change::Change;
use crate::clients::Client;
use crate::db::{Listing, On, Page, Paging, sql};
use crate::error::{Error, Result};
use crate::http::{Call, Id, Params, Routes};
use crate::sessions;
use crate::tenants::Tenant;
use crate::users::User;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list)).routes(routes!(withdraw))
}

#[derive(Serialize, Deserialize, ToSchema)]
struct Consent {
    client_id: ClientId,
    client_name: String,
    scope: String,
    created_at: Timestamp,
}

pub(crate) async fn is_needed(call: &Call, client: &Client, request: &Request, user: &User) -> Result<bool> {
    Ok(request.ask_consent || is_lacking(client, request, user, &call.app.db).await?)
}

pub(super) async fn is_lacking(client: &Client, request: &Request, user: &User, on: impl Into<On<'_>>) -> Result<bool> {
    if !client.must_ask_consent() {
        return Ok(false);
    }
    let given = given(&request.tenant_id, &request.client_id, user, on).await?;
    Ok(given.is_none_or(|given| request.scope.split_whitespace().any(|scope| !scopes::has(&given, scope))))
}

/// Adds scopes to those that the user has allowed the client.
pub(crate) async fn give(
    change: &mut Change<'_>,
    tenant: &Tenant,
    client_id: &ClientId,
    scope: &str,
    user: &User,
) -> Result {
    let given = given(&tenant.tenant_id, client_id, user, &mut *change).await?.unwrap_or_default();
    let added = scope.split_whitespace().filter(|scope| !scopes::has(&given, scope));
    let query = sql!(
        "INSERT INTO consents VALUES ($1, $2, $3, $4, $5) ON CONFLICT (user_id, tenant_id, client_id) DO UPDATE SET scope = $4",
        tenant.tenant_id,
        user.user_id,
        client_id,
        given.split_whitespace().chain(added).collect::<Vec<_>>().join(" "),
        change.now(),
    );
    let event = Event::new("consent.given").user(Some(&user.user_id)).client(Some(client_id));
    change.audit(tenant, event.with("scope", scope));
    query.run(change).await.map(drop)
}

async fn given(
    tenant_id: &TenantId,
    client_id: &ClientId,
    user: &User,
    on: impl Into<On<'_>>,
) -> Result<Option<String>> {
    let query = sql!(
        "SELECT scope FROM consents WHERE tenant_id = $1 AND user_id = $2 AND client_id = $3",
        tenant_id,
        user.user_id,
        client_id
    );
    Ok(query.optional(on).await?.map(|(scope,)| scope))
}

/// List the apps that I have allowed
#[utoipa::path(get, path = "/v1/users/me/consents", tag = "My account", params(Paging), responses((status = 200, description = "OK", body = Page<Consent>)))]
async fn list(principal: Principal, Params(paging): Params<Paging>) -> Result<Json<Page<Consent>>> {
    let me = principal.without_third_party()?;
    let query = sql!(
        "SELECT *, (SELECT name FROM clients WHERE clients.client_id = consents.client_id) AS client_name
         FROM consents WHERE tenant_id = $1 AND user_id = $2",
        principal.tenant.tenant_id,
        me.user.user_id,
    );
    Ok(Json(query.page(&paging, &me.call.app.db).await?))
}

/// Withdraw my consent from an app
///
/// Ends its sessions, and it must ask again.
#[utoipa::path(delete, path = "/v1/users/me/consents/{id}", tag = "My account", params(("id" = String, Path, description = "The `client_id`")), responses((status = 204, description = "Withdrawn")))]
async fn withdraw(principal: Principal, Id(id): Id<ClientId>) -> Result<StatusCode> {
    let (me, tenant) = (principal.without_third_party()?, &principal.tenant);
    let mut change = me.call.begin().await?;
    let user = sessions::lock_user(&mut change, &me).await?;
    let delete = sql!(
        "DELETE FROM consents WHERE tenant_id = $1 AND user_id = $2 AND client_id = $3",
        tenant.tenant_id,
        user.user_id,
        id
    );
    if delete.run(&mut change).await? == 0 {
        return Err(Error::not_found("consent"));
    }
    let held = sql!(
        "SELECT session_id FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND client_id = $3 AND entered_tenant_id = $4",
        user.tenant_id,
        user.user_id,
        id,
        tenant.tenant_id,
    );
    for (session_id,) in held.all::<(SessionId,)>(&mut change).await? {
        sessions::end(&mut change, &user.tenant_id, &user.user_id, &session_id).await?;
    }
    change.audit(tenant, Event::new("consent.withdrawn").user(Some(&user.user_id)).client(Some(&id)));
    change.commit().await.map(|()| StatusCode::NO_CONTENT)
}

impl Listing for Consent {
    const ID: &'static str = "client_id";

    fn position(&self) -> (Timestamp, &str) {
        (self.created_at, self.client_id.as_str())
    }
}
