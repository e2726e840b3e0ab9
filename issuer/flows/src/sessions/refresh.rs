//! Trading a refresh token for its successor and a new access token.

use gatepass_platform::Invalid;
use gatepass_platform::grants::GrantType;
use gatepass_store::Scope;
use gatepass_store::audit::Event;
use gatepass_store::clients::{self, Client};
use gatepass_store::organizations::{self, Context, Kind};
use gatepass_store::sessions::{self, Generation, Session};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::User;
use gatepass_tokens::ClientId;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{Grant, Origin, Result, SessionError};
use crate::clients::{ClientCredentials, Requester, scopes};
use crate::context::Call;
use crate::tokens::{RefreshToken, Target, Tokens};
use crate::{device_certificates, keys, revocations};

/// A request to refresh a session.
pub struct Refresh<'a> {
    pub client: &'a ClientCredentials,
    pub token: &'a str,
    pub scope: Option<&'a str>,
    pub target: Target,
    pub switch: Switch,
}

/// Asks for tokens in another context. Without it, a refresh keeps the session's.
#[derive(Default, Deserialize, IntoParams, ToSchema)]
#[into_params(parameter_in = Query)]
pub struct Switch {
    /// One that the user is a member of, or that their agency has been granted. `none` leaves the context.
    workspace_id: Option<String>,
    agency_id: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Wanted<'a> {
    Same,
    None,
    Other(Kind, &'a str),
}

impl Switch {
    pub fn or(self, other: Self) -> Self {
        Self { workspace_id: self.workspace_id.or(other.workspace_id), agency_id: self.agency_id.or(other.agency_id) }
    }

    pub(super) fn wanted(&self) -> Result<Wanted<'_>, Invalid> {
        match (self.workspace_id.as_deref().map(str::trim), self.agency_id.as_deref().map(str::trim)) {
            (Some(_), Some(_)) => Err(Invalid::new("agency_id", "a token is for a workspace or an agency, never both")),
            (None, None) => Ok(Wanted::Same),
            (Some("none"), _) | (_, Some("none")) => Ok(Wanted::None),
            (Some(id), _) => Ok(Wanted::Other(Kind::Workspace, id)),
            (_, Some(id)) => Ok(Wanted::Other(Kind::Agency, id)),
        }
    }
}

impl Refresh<'_> {
    pub(crate) async fn attempt(&self, call: &Call) -> Result<Tokens> {
        let (context, hint) = (self.switch.wanted()?, self.client.hint());
        let named = self.client.authenticate(call, Some(GrantType::RefreshToken)).await?;
        let Some(token) = RefreshToken::find(&call.app, self.token.trim()).await? else {
            call.failures().hit().await?;
            let tenant = match named {
                Some((_, tenant)) => Some(tenant),
                None => hint.without_client(call).await.ok(),
            };
            if let Some(tenant) = tenant {
                call.record(&tenant, failure("invalid_token")).await?;
            }
            return Err(SessionError::InvalidRefreshToken);
        };
        let session = &token.session;
        let tenant = tenants::get(call.app.db.tenant(&session.entered_tenant_id)).await?;
        let refuse = async |reason| {
            call.failures().hit().await?;
            call.record(&tenant, failure(reason).user(Some(&session.user_id)).client(session.client_id.as_ref()))
                .await?;
            Err(SessionError::InvalidRefreshToken)
        };
        if !tenant.is_active() || hint.named()?.is_some_and(|named| named != tenant.tenant_id) {
            return refuse("wrong_tenant").await;
        }
        let Some(client) = holder(call, &tenant, session.client_id.as_ref(), named.map(|(client, _)| client)).await?
        else {
            return refuse("wrong_client").await;
        };
        client.iter().try_for_each(|client| self.target.check(client))?;
        let scope = scopes::narrowed(&session.scope, client.as_ref(), self.scope)?;
        if let Some(algorithm) = client.as_ref().and_then(|client| client.settings.algorithm) {
            keys::provide(call, algorithm.into()).await?;
        }
        let grant = Grant::new(Requester { tenant: tenant.clone(), client }, GrantType::RefreshToken.as_str(), scope);
        match rotate(call, &grant, &token, context).await? {
            Ok(tokens) => Ok(tokens),
            Err(reason) => refuse(reason).await,
        }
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
            clients::serving(call.app.db.tenant(&tenant.tenant_id), owner).await?.filter(usable).map(Some)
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
    let (home, id) = (&token.session.tenant_id, &token.session.session_id);
    let mut change = call.begin().await?;
    let user = grant.lock_user(&mut change, home, &token.session.user_id).await?;
    let Some(user) = user.filter(|user| user.is_active()) else { return Ok(Err("user_inactive")) };
    let session = sessions::lock(change.tenant(home), &user, id).await?;
    let live = |session: &Session| session.is_live(call.now) && call.now < session.refreshed_at + grant.refresh_life();
    let Some(mut session) = session.filter(|session| live(session)) else { return Ok(Err("invalid_token")) };
    if device_certificates::is_session_elsewhere(&mut change, &session.entered_tenant_id, id).await? {
        return Ok(Err("wrong_device"));
    }

    match session.judge(token.generation, call.now, call.app.settings.sessions.refresh_retry_window.0) {
        Generation::Newest => {
            let reused = grant.requester.client.as_ref().is_some_and(|client| client.settings.reuse_refresh_tokens);
            session.generation = token.generation + i64::from(!reused);
            (session.refreshed_at, session.expires_at) = (call.now, grant.session_end(call.now));
        }
        Generation::Retried => {}
        Generation::Reused => {
            revocations::end(&mut change, home, &user.user_id, id).await?;
            change.commit().await?;
            return Ok(Err("token_reused"));
        }
    }
    // If the switch is refused, nothing is committed, so the refresh token stays good.
    let held = next_context(change.tenant(&session.entered_tenant_id), &user, &session, context).await?;
    session.context_id = held.as_ref().map(|held| held.id.clone());
    sessions::save(change.tenant(home), &session).await?;
    let unsigned = match grant.mint(&mut change, &user, &session, held, &Origin::default()).await {
        Err(SessionError::SecondFactorRequired | SessionError::SecondFactorNotSetUp) => {
            return Ok(Err("second_factor_required"));
        }
        Err(SessionError::NotMapped) => return Ok(Err("not_mapped")),
        minted => minted?,
    };
    change.commit().await?;
    Ok(Ok(unsigned.sign(call).await?))
}

/// A context that the user has lost is dropped. One that they ask for must be theirs.
async fn next_context(
    scope: impl Scope,
    user: &User,
    session: &Session,
    wanted: Wanted<'_>,
) -> Result<Option<Context>> {
    match (wanted, &session.context_id) {
        (Wanted::None, _) | (Wanted::Same, None) => Ok(None),
        (Wanted::Same, Some(id)) => Ok(organizations::context(scope, user, id).await?),
        (Wanted::Other(kind, id), _) => {
            let held = organizations::context(scope, user, &id.into()).await?;
            held.filter(|held| held.kind == kind).map(Some).ok_or(SessionError::NotAMember(kind))
        }
    }
}

fn failure(reason: &'static str) -> Event {
    Event::new("token_refresh_failed").unproven().with("reason", reason)
}
