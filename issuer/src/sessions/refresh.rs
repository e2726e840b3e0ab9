//! Refresh tokens: `rt_<session>_<generation>_<keyed hash>`.
//!
//! None is stored. The hash shows that the issuer made the token, so any earlier one is recognised when it comes back,
//! and a retry is given the very successor whose reply was lost.

use gatepass_tokens::{ClientId, SessionId};

use serde::Deserialize;
use utoipa::IntoParams;

use super::{Grant, Session};
use crate::app::App;
use crate::audit::Event;
use crate::clients::{self, Asker, Client, ClientFields, GrantType};
use crate::db::sql;
use crate::devices::binding;
use crate::error::{Error, Result};
use crate::http::Call;
use crate::oauth::{Target, Tokens, scopes};
use crate::organizations::{self, Kind};
use crate::rights;
use crate::secrets::equal;
use crate::tenants::{self, Tenant};
use crate::users::{self, User};

const PREFIX: &str = "rt_";

/// One that the issuer made. Its session may have ended.
pub(crate) struct RefreshToken {
    pub(crate) session: Session,
    generation: i64,
}

/// Asks for tokens in another context. Without it, a refresh keeps the session's.
#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(crate) struct Switch {
    /// One that the user is a member of, or that their agency has been granted. `none` leaves the context.
    workspace_id: Option<String>,
    agency_id: Option<String>,
}

enum Wanted<'a> {
    Same,
    None,
    Other(Kind, &'a str),
}

impl Switch {
    pub(super) fn or(self, other: Self) -> Self {
        Self { workspace_id: self.workspace_id.or(other.workspace_id), agency_id: self.agency_id.or(other.agency_id) }
    }

    fn wanted(&self) -> Result<Wanted<'_>> {
        match (self.workspace_id.as_deref().map(str::trim), self.agency_id.as_deref().map(str::trim)) {
            (Some(_), Some(_)) => {
                Err(Error::invalid("agency_id", "a token is for a workspace or an agency, never both"))
            }
            (None, None) => Ok(Wanted::Same),
            (Some("none"), _) | (_, Some("none")) => Ok(Wanted::None),
            (Some(id), _) => Ok(Wanted::Other(Kind::Workspace, id)),
            (_, Some(id)) => Ok(Wanted::Other(Kind::Agency, id)),
        }
    }
}

impl RefreshToken {
    /// Whether it is its live session's newest, and nothing about its user, tenant or device bars a refresh.
    pub(crate) async fn is_active(&self, call: &Call) -> Result<bool> {
        let (session, db) = (&self.session, &call.app.db);
        if !session.is_live(call.now) || self.generation < session.generation {
            return Ok(false);
        }
        let home = tenants::get(&session.tenant_id, db).await?;
        let tenant = tenants::get(&session.entered_tenant_id, db).await?;
        let user = users::find(&home.tenant_id, &session.user_id, db).await?;
        let Some(user) = user.filter(|user| user.is_active() && home.is_active() && tenant.is_active()) else {
            return Ok(false);
        };
        let roles = rights::roles_in(&tenant, &user, db).await?;
        let admitted = roles.is_some_and(|roles| !session.lacks_second_factor(&user, &roles, &tenant));
        Ok(admitted && !binding::stops_session(&tenant.tenant_id, &session.session_id, db).await?)
    }

    pub(super) fn spell(app: &App, session: &Session, generation: i64) -> String {
        let id = session.session_id.as_str();
        let hash = app.vault.hash(&["refresh token", id, &session.salt, &generation.to_string()]);
        format!("{PREFIX}{}_{generation}_{hash}", id.trim_start_matches("ses_"))
    }

    /// The token is what names the tenant, so this query has no other scope.
    pub(crate) async fn find(app: &App, token: &str) -> Result<Option<Self>> {
        let parse = || {
            let (id, rest) = token.strip_prefix(PREFIX)?.split_once('_')?;
            Some((format!("ses_{id}").parse::<SessionId>().ok()?, rest.split_once('_')?.0.parse().ok()?))
        };
        let Some((id, generation)) = parse() else { return Ok(None) };
        let session = sql!("SELECT * FROM sessions WHERE session_id = $1", id).optional(&app.db).await?;
        Ok(session
            .filter(|session: &Session| !session.browser && equal(token, Self::spell(app, session, generation)))
            .map(|session| Self { session, generation }))
    }
}

pub(crate) async fn refresh(
    call: &Call,
    fields: &ClientFields,
    token: &str,
    scope: Option<&str>,
    target: &Target,
    switch: &Switch,
) -> Result<Tokens> {
    let context = switch.wanted()?;
    let named = fields.authenticate(call, Some(GrantType::RefreshToken)).await?;
    let Some(token) = RefreshToken::find(&call.app, token.trim()).await? else {
        call.failures().hit().await?;
        let tenant = match named {
            Some((_, tenant)) => Some(tenant),
            None => fields.naming().without_client(call).await.ok(),
        };
        if let Some(tenant) = tenant {
            call.record(&tenant, failure("invalid_token")).await?;
        }
        return Err(invalid());
    };
    let tenant = tenants::get(&token.session.entered_tenant_id, &call.app.db).await?;
    let refuse = async |reason| {
        call.failures().hit().await?;
        let event = failure(reason).user(Some(&token.session.user_id)).client(token.session.client_id.as_ref());
        call.record(&tenant, event).await.and(Err(invalid()))
    };
    if !tenant.is_active() || fields.naming().named()?.is_some_and(|named| named != tenant.tenant_id) {
        return refuse("wrong_tenant").await;
    }
    let Some(client) = holder(call, &tenant, token.session.client_id.as_ref(), named.map(|(client, _)| client)).await?
    else {
        return refuse("wrong_client").await;
    };
    client.iter().try_for_each(|client| target.check(client))?;
    let scope = scopes::narrowed(&token.session.scope, client.as_ref(), scope)?;
    if let Some(algorithm) = client.as_ref().and_then(|client| client.settings.algorithm) {
        crate::keys::provide(call, algorithm.into()).await?;
    }
    let grant = Grant::new(Asker { tenant: tenant.clone(), client }, GrantType::RefreshToken.as_str(), scope);
    match rotate(call, &grant, &token, context).await? {
        Ok(tokens) => Ok(tokens),
        Err(reason) => refuse(reason).await,
    }
}

/// The session's client, if the request comes from it. A public client need not name itself.
async fn holder(
    call: &Call,
    tenant: &Tenant,
    owner: Option<&ClientId>,
    named: Option<Client>,
) -> Result<Option<Option<Client>>> {
    Ok(match (owner, named) {
        (None, None) => Some(None),
        (owner, Some(named)) => (owner == Some(&named.client_id)).then_some(Some(named)),
        (Some(owner), None) => {
            let usable = |client: &Client| {
                client.settings.public && client.is_active() && client.may_use(GrantType::RefreshToken)
            };
            clients::serving(&tenant.tenant_id, owner, &call.app.db).await?.filter(usable).map(Some)
        }
    })
}

/// The inner error is the reason for the audit log.
async fn rotate(
    call: &Call,
    grant: &Grant,
    token: &RefreshToken,
    context: Wanted<'_>,
) -> Result<Result<Tokens, &'static str>> {
    let (tenant_id, id) = (&token.session.tenant_id, &token.session.session_id);
    let mut change = call.begin().await?;
    let Some(user) = grant.lock_user(&mut change, tenant_id, &token.session.user_id).await?.filter(User::is_active)
    else {
        return Ok(Err("user_inactive"));
    };
    let lock =
        sql!("UPDATE sessions SET salt = salt WHERE tenant_id = $1 AND session_id = $2 RETURNING *", tenant_id, id);
    let live = |session: &Session| session.is_live(call.now) && call.now < session.refreshed_at + grant.refresh_life();
    let Some(mut session) = lock.optional(&mut change).await?.filter(live) else { return Ok(Err("invalid_token")) };
    if binding::is_session_elsewhere(&mut change, &session.entered_tenant_id, id).await? {
        return Ok(Err("wrong_device"));
    }

    // A token is ahead of its session only after the database was restored from a backup.
    if token.generation >= session.generation {
        let reused = grant.asker.client.as_ref().is_some_and(|client| client.settings.reuse_refresh_tokens);
        session.generation = token.generation + i64::from(!reused);
        (session.refreshed_at, session.expires_at) = (call.now, grant.session_end(call.now));
    } else if token.generation + 1 < session.generation
        || call.now > session.refreshed_at + call.app.settings.sessions.refresh_retry_window.0
    {
        super::end(&mut change, tenant_id, &user.user_id, id).await?;
        change.commit().await?;
        return Ok(Err("token_reused"));
    }
    let asked = match context {
        Wanted::Same => session.context_id.as_deref(),
        Wanted::None => None,
        Wanted::Other(_, id) => Some(id),
    };
    let held = match asked {
        Some(id) => organizations::context(&grant.asker.tenant, &user, id, &mut change).await?,
        None => None,
    };
    // Nothing is committed then, so the refresh token stays good.
    if let Wanted::Other(kind, _) = context
        && held.as_ref().is_none_or(|held| held.kind != kind)
    {
        let description = format!("{0}_id: the user has no place in this {0}", kind.as_str());
        return Err(Error::new(axum::http::StatusCode::FORBIDDEN, super::NO_PLACE, description));
    }
    session.context_id = held.as_ref().map(|held| held.id.clone());
    let save = sql!(
        "UPDATE sessions SET generation = $3, refreshed_at = $4, expires_at = $5, context_id = $6
         WHERE tenant_id = $1 AND session_id = $2",
        tenant_id,
        id,
        session.generation,
        session.refreshed_at,
        session.expires_at,
        session.context_id,
    );
    save.run(&mut change).await?;
    let unsigned = match grant.mint(&mut change, &user, &session, held, &Default::default()).await {
        Err(error) if error.code == crate::second_factor::REQUIRED => return Ok(Err("second_factor_required")),
        Err(error) if error.code == "invalid_grant" => return Ok(Err("not_mapped")),
        minted => minted?,
    };
    change.commit().await?;
    unsigned.sign(call).await.map(Ok)
}

fn failure(reason: &'static str) -> Event {
    Event::new("token_refresh_failed").with("reason", reason)
}

fn invalid() -> Error {
    Error::invalid_grant(
        "Invalid refresh token: it is unknown, expired, used up, or another client's or device's; sign in again",
    )
}
