//! `/v1/clients`.

use axum::Json;
use axum::http::StatusCode;
use gatepass_tokens::{ClientId, TenantId, Timestamp};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{Client, ClientSettings, ClientSource, ClientStatus, NewClient, Secret};
use crate::access::Admin;
use crate::app::App;
use crate::change::Change;
use crate::db::{self, Page, Paging, Search, Searched, sql};
use crate::error::{Error, Result};
use crate::http::{Id, Input, Options, Params, Patch, Routes};
use crate::keys;

const READ_ONLY: [&str; 9] = [
    "client_id",
    "tenant_id",
    "status",
    "source",
    "created_at",
    "created_by",
    "last_rotated_at",
    "revoked_at",
    "revoked_by",
];

pub(crate) fn routes() -> Routes {
    Routes::new().routes(routes!(create, list)).routes(routes!(show, update, revoke)).routes(routes!(regenerate))
}

#[derive(Serialize, ToSchema)]
struct ClientView {
    client_id: ClientId,
    tenant_id: TenantId,
    status: ClientStatus,
    source: ClientSource,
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

/// Documents the body, which is read as a patch.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct ClientCreation {
    /// By default one is made. It is unique across all tenants.
    client_id: Option<String>,
    #[schema(inline)]
    #[serde(flatten)]
    settings: ClientSettings,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Regeneration {
    /// By default the new secret does not expire.
    secret_expires_at: Option<Timestamp>,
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
            source: client.source,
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
#[utoipa::path(post, path = "/v1/clients", tag = "Clients", request_body = ClientCreation, responses((status = 201, description = "Created", body = CreatedClient)))]
async fn create(admin: Admin, mut fields: Patch) -> Result<(StatusCode, Json<CreatedClient>)> {
    let app = &admin.call.app;
    let id = fields.take::<Option<ClientId>>("client_id")?.flatten().map(|id| chosen(app, id)).transpose()?;
    let grants_named = fields.fields().iter().any(|field| field == "grant_types");
    let mut settings: ClientSettings = fields.apply(&ClientSettings::default())?;
    // A web app, which must not become a backend by default.
    if !grants_named && !settings.redirect_uris.is_empty() {
        settings.grant_types = vec![super::GrantType::AuthorizationCode, super::GrantType::RefreshToken];
    }
    let settings = settings.checked(&admin.tenant.tenant_id, app.settings.is_https())?;
    let secret = if settings.public { None } else { Some(Secret::new(app).await?) };
    if let Some(algorithm) = settings.algorithm {
        keys::provide(&admin.call, algorithm.into()).await?;
    }
    let mut change = admin.call.begin().await?;
    let new = NewClient { id, settings, secret: secret.as_ref(), source: ClientSource::Api };
    let client = super::insert(&mut change, &admin.tenant, new).await?.into();
    change.commit().await?;
    Ok((StatusCode::CREATED, Json(CreatedClient { client, client_secret: secret.map(|secret| secret.plain) })))
}

/// An ID must not pass for a user's or a device's in the audit log, or take one that the operator needs.
fn chosen(app: &App, id: ClientId) -> Result<ClientId> {
    let generated = id
        .as_str()
        .split_once('_')
        .is_some_and(|(_, rest)| rest.len() == 32 && rest.bytes().all(|b| b.is_ascii_hexdigit()));
    if generated || ["gatepass", super::COMMAND_LINE].contains(&id.as_str()) {
        return Err(Error::invalid("client_id", "looks like an ID that the issuer makes; choose another"));
    }
    match app.settings.clients.iter().any(|declared| declared.client_id == id) {
        true => Err(Error::conflict("client_id: is taken")),
        false => Ok(id),
    }
}

/// List clients
#[utoipa::path(get, path = "/v1/clients", tag = "Clients", params(Search, Paging), responses((status = 200, description = "OK", body = Page<ClientView>)))]
async fn list(
    admin: Admin,
    Params(search): Params<Search>,
    Params(paging): Params<Paging>,
) -> Result<Json<Page<ClientView>>> {
    let (tenant_id, db) = (&admin.tenant.tenant_id, &admin.call.app.db);
    let query = Searched::Clients.rows(tenant_id, &search.wanted()?, db).await?;
    Ok(Json(query.page::<Client>(&paging, db).await?.map(Into::into)))
}

/// Read a client
#[utoipa::path(get, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path)), responses((status = 200, description = "OK", body = ClientView)))]
async fn show(admin: Admin, Id(id): Id<ClientId>) -> Result<Json<ClientView>> {
    let client = super::find(&admin.tenant.tenant_id, &id, &admin.call.app.db).await?;
    Ok(Json(client.ok_or_else(|| Error::not_found("client"))?.into()))
}

/// Change a client
///
/// Its tokens keep their scopes at gateways until they expire. They end at once if its addresses, certificates or
/// audience change, or if it becomes external or stops being cross-tenant.
#[utoipa::path(patch, path = "/v1/clients/{id}", tag = "Clients", params(("id" = String, Path)), request_body = ClientSettings, responses((status = 200, description = "OK", body = ClientView)))]
async fn update(admin: Admin, Id(id): Id<ClientId>, patch: Patch) -> Result<Json<ClientView>> {
    let mut change = admin.call.begin().await?;
    let old = changeable(lock(&mut change, &admin, &id).await?)?;
    let patch = patch.ignoring(&READ_ONLY);
    let fields = patch.fields();
    let settings = patch.apply(&old.settings)?.checked(&old.tenant_id, admin.call.app.settings.is_https())?;
    if settings.public != old.settings.public {
        return Err(Error::invalid("public", "is fixed at creation"));
    }
    if old.source == ClientSource::Registration && !settings.external {
        return Err(Error::invalid("external", "a client that registered itself stays external"));
    }
    let client = super::save(&mut change, &old, settings).await?;
    let event = client.event("client.updated").always_if(old.has_scope(crate::access::ADMIN));
    change.audit(&admin.tenant, event.with("fields", fields).with("scopes", client.settings.scopes.clone()));
    change.commit().await?;
    Ok(Json(client.into()))
}

/// Regenerate a client's secret
///
/// The old one stops working at once.
#[utoipa::path(post, path = "/v1/clients/{id}/regenerate", tag = "Clients", params(("id" = String, Path)), request_body = Regeneration, responses((status = 200, description = "OK", body = RegeneratedClient)))]
async fn regenerate(
    admin: Admin,
    Id(id): Id<ClientId>,
    Input(wanted): Input<Regeneration>,
) -> Result<Json<RegeneratedClient>> {
    let (secret, now) = (Secret::new(&admin.call.app).await?, admin.call.now);
    let mut change = admin.call.begin().await?;
    let mut client = changeable(lock(&mut change, &admin, &id).await?)?;
    if client.settings.public {
        return Err(Error::conflict("a public client has no secret"));
    }
    client.settings.secret_expires_at = wanted.secret_expires_at;
    let save = sql!(
        "UPDATE clients SET secret_hash = $3, last_rotated_at = $4, settings = $5 WHERE tenant_id = $1 AND client_id = $2",
        client.tenant_id,
        id,
        secret.hash,
        now,
        db::Json(&client.settings),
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
    if id.as_str() == super::COMMAND_LINE {
        return Err(Error::conflict("`gatepass login` needs this client, and no other can take its place"));
    }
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
        super::forget_origins(&mut change, &client).await?;
    }
    if revoke_tokens {
        client.end_tokens(&mut change, admin.call.now, true).await?;
    }
    change.commit().await?;
    Ok(Json(client.into()))
}

async fn lock(change: &mut Change<'_>, admin: &Admin, id: &ClientId) -> Result<Client> {
    super::lock(change, &admin.tenant.tenant_id, id).await?.ok_or_else(|| Error::not_found("client"))
}

fn changeable(client: Client) -> Result<Client> {
    match client.source {
        _ if !client.is_active() => Err(Error::conflict("the client is revoked")),
        ClientSource::Settings => {
            Err(Error::conflict("the issuer's settings file declares this client; change it there"))
        }
        _ => Ok(client),
    }
}
