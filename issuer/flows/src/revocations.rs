//! Ending sessions and tokens, here and at every gateway.

use gatepass_platform::{Result, scopes};
use gatepass_store::api_keys::{self, ApiKeyId};
use gatepass_store::clients::Client;
use gatepass_store::feed::Revoke;
use gatepass_store::tenants::Tenant;
use gatepass_store::upstreams::UpstreamId;
use gatepass_store::users::{User, UserStatus, holders};
use gatepass_store::{Locked, fence, sessions, tokens};
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{SessionId, TenantId, UserId};

use crate::context::Change;

/// Ends one of the user's sessions. Returns whether it was live.
pub(crate) async fn end(
    change: &mut Change<'_>,
    tenant_id: &TenantId,
    user_id: &UserId,
    id: &SessionId,
) -> Result<bool> {
    let now = change.now();
    let ended = sessions::end(change.tenant(tenant_id), user_id, id, now).await?;
    if ended {
        revoke_session(change, tenant_id, id);
    }
    Ok(ended)
}

/// Ends a session and, if it is a browser's, those that came from it without `offline_access`.
pub(crate) async fn sign_out(change: &mut Change<'_>, user: &Locked<User>, id: &SessionId) -> Result<bool> {
    for (child, scope) in sessions::children(change.tenant(&user.tenant_id), &user.user_id, id).await? {
        if !scopes::has(&scope, "offline_access") {
            end(change, &user.tenant_id, &user.user_id, &child).await?;
        }
    }
    end(change, &user.tenant_id, &user.user_id, id).await
}

/// Ends the user's tokens and leaves their sessions, so that the next refresh gives what they still have.
pub(crate) fn end_tokens(change: &mut Change<'_>, user: &Locked<User>) {
    // For any other user this entry would lift the block.
    if user.is_active() {
        revoke_user(change, user, false);
    }
}

/// The same for many users, whose clocks have ticked.
pub(crate) fn end_tokens_of(change: &mut Change<'_>, users: Vec<holders::Ticked>) {
    for (tenant_id, id, at) in users {
        change.revoke(Revoke::standing(&tenant_id, Subject::User, id.as_str(), at, false));
    }
}

/// Ends every token of the tenant, and later ones too while it is disabled. The caller saves the tenant.
pub(crate) fn end_tenant_tokens(change: &mut Change<'_>, tenant: &mut Locked<Tenant>) {
    tenant.token_floor = tenant.issue_time(change.app().clock.now());
    let id = &tenant.tenant_id;
    change.revoke(Revoke::standing(id, Subject::Tenant, id.as_str(), tenant.token_floor, !tenant.is_active()));
}

/// Ends every session and token of the user. While they are suspended or deleted, their scanners stop too.
pub(crate) async fn end_all(change: &mut Change<'_>, user: &Locked<User>) -> Result {
    let now = change.now();
    sessions::end_all(change.tenant(&user.tenant_id), user, now).await?;
    revoke_user(change, user, matches!(user.status, UserStatus::Suspended | UserStatus::Deleted));
    Ok(())
}

/// Ends every session of the user but one.
pub(crate) async fn end_others(change: &mut Change<'_>, user: &Locked<User>, kept: &SessionId) -> Result {
    let now = change.now();
    for id in sessions::end_others(change.tenant(&user.tenant_id), user, kept, now).await? {
        revoke_session(change, &user.tenant_id, &id);
    }
    Ok(())
}

/// Ends the tokens that were had from an upstream, and erases the upstream's own.
pub(crate) async fn end_exchanged(change: &mut Change<'_>, tenant_id: &TenantId, upstream_id: &UpstreamId) -> Result {
    fence::lock_exclusive(change.tenant(tenant_id), upstream_id.as_str()).await?;
    for (jti, expires_at) in tokens::delete_exchanged(change.tenant(tenant_id), upstream_id).await? {
        if expires_at > change.now() {
            change.revoke(Revoke::until(Subject::Token, &jti, change.now(), expires_at));
        }
    }
    Ok(())
}

/// Ends an API key for good. Returns whether the client had it.
pub(crate) async fn end_key(change: &mut Change<'_>, client: &Locked<Client>, id: &ApiKeyId) -> Result<bool> {
    let deleted = api_keys::delete(change.tenant(&client.tenant_id), client, id).await?;
    if deleted {
        change.revoke(Revoke::for_good(&client.tenant_id, Subject::Token, id.as_str(), change.now()));
    }
    Ok(deleted)
}

pub(crate) async fn end_keys(change: &mut Change<'_>, client: &Locked<Client>) -> Result {
    for id in api_keys::ids(change.tenant(&client.tenant_id), client).await? {
        end_key(change, client, &id).await?;
    }
    Ok(())
}

/// Ends what gateways were told of the client's API keys up to its `token_floor`. The keys themselves stay.
pub(crate) async fn end_key_answers(change: &mut Change<'_>, client: &Locked<Client>) -> Result {
    for id in api_keys::ids(change.tenant(&client.tenant_id), client).await? {
        change.revoke(Revoke::standing(&client.tenant_id, Subject::Token, id.as_str(), client.token_floor, false));
    }
    Ok(())
}

/// Tells the gateways, whether or not the session has a row.
pub(crate) fn revoke_session(change: &mut Change<'_>, tenant_id: &TenantId, id: &SessionId) {
    change.revoke(Revoke::for_good(tenant_id, Subject::Session, id.as_str(), change.now()));
}

fn revoke_user(change: &mut Change<'_>, user: &Locked<User>, blocked: bool) {
    let id = user.user_id.as_str();
    change.revoke_once(Revoke::standing(&user.tenant_id, Subject::User, id, user.token_clock, blocked));
}
