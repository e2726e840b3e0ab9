//! What users have allowed the clients that must ask.

use gatepass_platform::{Fault, Result, scopes};
use gatepass_store::audit::Event;
use gatepass_store::clients::Client;
use gatepass_store::oauth::consents::{self, Consent};
use gatepass_store::oauth::requests::AuthorizationRequest;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::User;
use gatepass_store::{Executor, Page, Paging, rights, sessions};
use gatepass_tokens::ClientId;

use crate::access::{AccessError, Principal};
use crate::context::{Call, Change};
use crate::revocations;

#[derive(Debug, thiserror::Error)]
pub enum ConsentError {
    #[error("no such consent")]
    NotFound,
    #[error(transparent)]
    Access(#[from] AccessError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

pub async fn is_needed(call: &Call, client: &Client, request: &AuthorizationRequest, user: &User) -> Result<bool> {
    Ok(request.ask_consent || is_lacking(&call.app.db, client, request, user).await?)
}

/// What the client's tenant says of each of these scopes, for the page that asks.
pub async fn describe_scopes(call: &Call, client: &Client, scope: &str) -> Result<Vec<(String, String)>> {
    rights::describe_scopes(call.app.db.tenant(&client.tenant_id), scope).await
}

pub async fn list(principal: &Principal, paging: &Paging) -> Result<Page<Consent>, ConsentError> {
    let me = principal.without_third_party()?;
    Ok(consents::list(me.call.app.db.tenant(&principal.tenant.tenant_id), &me.user.user_id, paging).await?)
}

/// Ends the client's sessions too.
pub async fn withdraw(principal: &Principal, id: &ClientId) -> Result<(), ConsentError> {
    let (me, tenant) = (principal.without_third_party()?, &principal.tenant);
    let mut change = me.call.begin().await?;
    let user = me.lock_user(&mut change).await?;
    if !consents::delete(change.tenant(&tenant.tenant_id), &user.user_id, id).await? {
        return Err(ConsentError::NotFound);
    }
    for session_id in sessions::of_client(change.tenant(&user.tenant_id), &user.user_id, id, &tenant.tenant_id).await? {
        revocations::end(&mut change, &user.tenant_id, &user.user_id, &session_id).await?;
    }
    change.audit(tenant, Event::new("consent.withdrawn").user(Some(&user.user_id)).client(Some(id)));
    Ok(change.commit().await?)
}

pub(super) async fn is_lacking(
    mut on: impl Executor,
    client: &Client,
    request: &AuthorizationRequest,
    user: &User,
) -> Result<bool> {
    if !client.must_ask_consent() {
        return Ok(false);
    }
    let given = consents::given(on.tenant(&request.tenant_id), &user.user_id, &request.client_id).await?;
    Ok(given.is_none_or(|given| request.scope.split_whitespace().any(|scope| !scopes::has(&given, scope))))
}

/// Adds scopes to those that the user has allowed the client.
pub(super) async fn give(
    change: &mut Change<'_>,
    tenant: &Tenant,
    client_id: &ClientId,
    scope: &str,
    user: &User,
) -> Result {
    let given = consents::given(change.tenant(&tenant.tenant_id), &user.user_id, client_id).await?.unwrap_or_default();
    let added = scope.split_whitespace().filter(|scope| !scopes::has(&given, scope));
    let (all, now) = (given.split_whitespace().chain(added).collect::<Vec<_>>().join(" "), change.now());
    let event = Event::new("consent.given").user(Some(&user.user_id)).client(Some(client_id));
    change.audit(tenant, event.with("scope", scope));
    consents::save(change.tenant(&tenant.tenant_id), &user.user_id, client_id, &all, now).await
}
