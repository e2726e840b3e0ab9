//! `/v1/clients`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::feed::Subject;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{Client, ClientSettings, ClientStatus, Secret};
use crate::access::Admin;
use crate::change::Change;
use crate::db::{self, Page, Paging, sql};
use crate::error::{Error, Result};
use crate::feed::Revoke;
use crate::http::{Id, Options, Params, Patch, Routes};

const READ_ONLY: [&str; 8] =
    ["client_id", "tenant_id", "status", "created_at", "created_by", "last_rotated_at", "revoked_at", "revoked_by"];

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, revoke)).routes(routes!(regenerate))
}

#[derive(Serialize, ToSchema)]
struct ClientView {
    client_id: ClientId,
    tenant_id: TenantId,
    status: ClientStatus,
    #[serde(flatten)]
    settings: ClientSettings,
    created_at: Timestamp,
    created_by: Option<String>,
    last_rotated_at: Option<Timestamp>,
    revoked_at: Option<Timestamp>,
    revoked_by: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct CreatedClient {
    #[serde(flatten)]
    client: ClientView,
    /// Shown this once. `null` for a public client.
    client_secret: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct RegeneratedClient {
    client_id: ClientId,
    /// Shown this once.
    client_secret: String,
    regenerated_at: Timestamp,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
struct Revocation {
    /// Also end the tokens that the client holds, which otherwise pass gateways until they expire.
    revoke_tokens: Option<bool>,
}

impl From<Client> for ClientView {
    fn from(client: Client) -> Self {
        Self {
            client_id: client.client_id,
            tenant_id: client.tenant_id,
            status: client.status,
            settings: client.settings,
            created_at: client.created_at,
            created_by: client.created_by,
            last_rotated_at: client.last_rotated_at,
            revoked_at: client.revoked_at,
            revoked_by: client.revoked_by,
        }
    }
}

/// Create a client
#[utoipa::path(post, path = "/v1/clients", tag = "Clients", request_body = ClientSettings, responses((status = 201, description = "Created", body = CreatedClient)))]
async fn create(admin: Admin, fields: Patch) -> Result<(StatusCode, Json<CreatedClient>)> {
    let settings = fields.apply(&ClientSettings::default())?.checked(&admin.tenant.tenant_id)?;
    let secret = if settings.public { None } else { Some(Secret::new(&admin.call.app).await?) };
    let mut change = admin.call.begin().await?;
    let client = super::insert(&mut change, &admin.tenant, settings, secret.as_ref()).await?.into();
    change.commit().await?;
    Ok((StatusCode::CREATED, Json(CreatedClient { client, client_secret: secret.map(|secret| secret.plain) })))
}

/// List clients
#[utoipa::path(get, path = "/v1/clients", tag = "Clients", params(Paging), responses((status = 200, description = "OK", body = Page<ClientView>)))]
async fn list(admin: Admin, Params(paging): Params<Paging>) -> Result<Json<Page<ClientView>>> {
    let query = sql!("SELECT * FROM clients WHERE tenant_id = $1", admin.tenant.tenant_id);
    Ok(Json(query.page::<Client>(&paging, &admin.call.app.db).await?.map(Into::into)))
}

/// Read a client
#[utoipa::path(get, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path)), responses((status = 200, description = "OK", body = ClientView)))]
async fn show(admin: Admin, Id(id): Id<ClientId>) -> Result<Json<ClientView>> {
    let client = super::find(&admin.tenant.tenant_id, &id, &admin.call.app.db).await?;
    Ok(Json(client.ok_or_else(|| Error::not_found("client"))?.into()))
}

/// Change a client
///
/// Tokens that it holds keep their scopes at gateways until they expire.
#[utoipa::path(patch, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path)), request_body = ClientSettings, responses((status = 200, description = "OK", body = ClientView)))]
async fn update(admin: Admin, Id(id): Id<ClientId>, patch: Patch) -> Result<Json<ClientView>> {
    let mut change = admin.call.begin().await?;
    let old = active(lock(&mut change, &admin, &id).await?)?;
    let patch = patch.ignoring(&READ_ONLY);
    let fields = patch.fields();
    let client = Client { settings: patch.apply(&old.settings)?.checked(&old.tenant_id)?, ..old.clone() };
    if client.settings.public != old.settings.public {
        return Err(Error::invalid("public", "is fixed at creation"));
    }
    let save = sql!(
        "UPDATE clients SET settings = $3 WHERE tenant_id = $1 AND client_id = $2",
        old.tenant_id,
        id,
        db::Json(&client.settings)
    );
    save.run(&mut change).await?;
    super::note_lifetime(&mut change, &client).await?;
    let event = client.event("client.updated").always_if(old.has_scope(crate::access::ADMIN));
    change.audit(&admin.tenant, event.with("fields", fields).with("scopes", client.settings.scopes.clone()));
    change.commit().await?;
    Ok(Json(client.into()))
}

/// Regenerate a client's secret
///
/// The old one stops working at once.
#[utoipa::path(post, path = "/v1/clients/{id}/regenerate", tag = "Clients", params(("id" = String, Path)), responses((status = 200, description = "OK", body = RegeneratedClient)))]
async fn regenerate(admin: Admin, Id(id): Id<ClientId>) -> Result<Json<RegeneratedClient>> {
    let (secret, now) = (Secret::new(&admin.call.app).await?, admin.call.now);
    let mut change = admin.call.begin().await?;
    let client = active(lock(&mut change, &admin, &id).await?)?;
    if client.settings.public {
        return Err(Error::conflict("a public client has no secret"));
    }
    let save = sql!(
        "UPDATE clients SET secret_hash = $3, last_rotated_at = $4 WHERE tenant_id = $1 AND client_id = $2",
        client.tenant_id,
        id,
        secret.hash,
        now,
    );
    save.run(&mut change).await?;
    change.audit(&admin.tenant, client.event("client.secret_regenerated"));
    change.commit().await?;
    Ok(Json(RegeneratedClient { client_id: id, client_secret: secret.plain, regenerated_at: now }))
}

/// Revoke a client
///
/// It gets no more tokens, and the issuer's own API refuses those that it has.
#[utoipa::path(delete, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path), Revocation), responses((status = 200, description = "OK", body = ClientView)))]
async fn revoke(admin: Admin, Id(id): Id<ClientId>, Options(options): Options<Revocation>) -> Result<Json<ClientView>> {
    let mut change = admin.call.begin().await?;
    let mut client = lock(&mut change, &admin, &id).await?;
    let revoke_tokens = options.revoke_tokens.unwrap_or(false);
    if client.is_active() || revoke_tokens {
        change.audit(&admin.tenant, client.event("client.revoked").with("revoke_tokens", revoke_tokens));
    }
    if client.is_active() {
        let save = sql!(
            "UPDATE clients SET status = 'revoked', revoked_at = $3, revoked_by = $4
             WHERE tenant_id = $1 AND client_id = $2 RETURNING *",
            client.tenant_id,
            id,
            change.now(),
            admin.call.actor,
        );
        client = save.one(&mut change).await?;
    }
    if revoke_tokens {
        change.revoke(Revoke::for_good(&client.tenant_id, Subject::Client, id.as_str(), change.now()));
    }
    change.commit().await?;
    Ok(Json(client.into()))
}

async fn lock(change: &mut Change<'_>, admin: &Admin, id: &ClientId) -> Result<Client> {
    let query = sql!(
        "UPDATE clients SET status = status WHERE tenant_id = $1 AND client_id = $2 RETURNING *",
        admin.tenant.tenant_id,
        id
    );
    query.optional(change).await?.ok_or_else(|| Error::not_found("client"))
}

fn active(client: Client) -> Result<Client> {
    if client.is_active() { Ok(client) } else { Err(Error::conflict("the client is revoked")) }
}
