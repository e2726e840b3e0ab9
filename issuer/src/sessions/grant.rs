//! From a user who has shown who they are to a session and its tokens.

use std::time::Duration;

use axum::http::header;
use gatepass_tokens::{AccessClaims, ClientId, SessionId, TenantId, Timestamp, UserId};
use serde::Deserialize;

use super::{RefreshToken, Session, counts};
use crate::access::ADMIN;
use crate::audit::Event;
use crate::change::Change;
use crate::clients::{Asker, Client, ClientFields, GrantType};
use crate::db::sql;
use crate::devices::binding;
use crate::error::{Error, Result};
use crate::http::{Call, Fields};
use crate::oauth::{Target, Tokens, Unsigned, scopes};
use crate::organizations::{Context, Kind};
use crate::secrets::{new_id, new_secret};
use crate::tenants::{self, Tenant};
use crate::upstreams::UpstreamSession;
use crate::users::{self, User};
use crate::{rights, second_factor};

/// A request for a user's session.
pub(crate) struct Grant {
    pub(crate) asker: Asker,
    method: &'static str,
    scope: String,
    totp: Option<String>,
}

/// A user who has shown who they are, locked by the change that will open their session.
pub(crate) struct Admitted<'c> {
    pub(crate) change: Change<'c>,
    pub(crate) user: User,
    pub(super) is_new_user: bool,
}

/// What a session brings with it from the way that it was opened.
#[derive(Default)]
pub(crate) struct Origin {
    pub(super) browser: bool,
    pub(super) parent_id: Option<SessionId>,
    /// Now, unless the user signed in earlier and elsewhere.
    pub(super) authenticated_at: Option<Timestamp>,
    pub(super) second_factor: bool,
    /// For the ID token.
    pub(super) nonce: Option<String>,
    /// The session lasts no longer than this one does.
    pub(super) upstream: Option<UpstreamSession>,
}

impl Origin {
    pub(crate) fn upstream(session: UpstreamSession) -> Self {
        Self { upstream: Some(session), ..Self::default() }
    }
}

impl<'c> Admitted<'c> {
    pub(crate) fn known(change: Change<'c>, user: User) -> Self {
        Self { change, user, is_new_user: false }
    }

    pub(crate) fn new(change: Change<'c>, user: User) -> Self {
        Self { change, user, is_new_user: true }
    }

    pub(crate) async fn tokens(self, grant: &Grant) -> Result<Tokens> {
        self.tokens_from(grant, Origin::default()).await
    }

    /// Checks the second factor if one is needed, opens the session, commits the change, and signs the tokens.
    pub(crate) async fn tokens_from(self, grant: &Grant, mut origin: Origin) -> Result<Tokens> {
        let Self { mut change, user, is_new_user } = self.if_active(grant).await?;
        let call = change.call;
        if let Some(typed) = grant.totp.as_deref().filter(|_| user.second_factor) {
            origin.second_factor = second_factor::accept(&mut change, &user, typed).await?;
            if !origin.second_factor {
                change.commit().await?;
                return Err(grant.failed(call, Some(&user), "invalid_totp", second_factor::wrong()).await);
            }
        }
        let session = grant.open(&mut change, &user, &origin).await?;
        grant.succeeded(&mut change, &user, is_new_user).await?;
        let unsigned = match grant.mint(&mut change, &user, &session, None, &origin).await {
            Err(error) if error.code == second_factor::REQUIRED => {
                drop(change);
                return call.record(&grant.asker.tenant, grant.halfway(&user)).await.and(Err(error));
            }
            minted => minted?,
        };
        change.commit().await?;
        Ok(Tokens { is_new_user: Some(is_new_user), ..unsigned.sign(call).await? })
    }

    pub(super) async fn if_active(self, grant: &Grant) -> Result<Self> {
        if self.user.is_active() {
            return Ok(self);
        }
        let (call, Self { change, user, .. }) = (self.change.call, self);
        drop(change);
        Err(grant.failed(call, Some(&user), "user_inactive", Error::invalid_grant(super::INACTIVE)).await)
    }
}

impl Grant {
    pub(crate) fn new(asker: Asker, method: &'static str, scope: String) -> Self {
        Self { asker, method, scope, totp: None }
    }

    /// For a sign-in at a hosted page, which no client asks for.
    pub(crate) fn hosted(tenant: &Tenant, method: &'static str) -> Self {
        Self::new(Asker { tenant: tenant.clone(), client: None }, method, String::new())
    }

    /// Authenticates the client, if the request names one, and settles the tenant and the scopes.
    pub(crate) async fn asked(call: &Call, fields: &Fields, kind: GrantType) -> Result<Self> {
        #[derive(Deserialize)]
        struct Asked {
            scope: Option<String>,
            totp: Option<String>,
        }
        let Asked { scope, totp } = fields.read()?;
        let asker = fields.read::<ClientFields>()?.asker(call, kind).await?;
        let target: Target = fields.read()?;
        asker.client.iter().try_for_each(|client| target.check(client))?;
        let scope = scopes::for_user(asker.client.as_ref(), scope.as_deref())?;
        // A field left blank is no guess, and must not count towards locking the factor.
        let totp = totp.filter(|typed| !typed.trim().is_empty());
        Ok(Self { totp, ..Self::new(asker, kind.as_str(), scope) })
    }

    pub(crate) fn attempt(&self) -> Event {
        Event::new("login_attempt").client(self.client_id()).with("method", self.method)
    }

    /// Counts and records a sign-in that failed, and returns the error for it.
    pub(crate) async fn failed(&self, call: &Call, user: Option<&User>, reason: &'static str, error: Error) -> Error {
        let event = self.attempt().user(user.map(|user| &user.user_id)).with("status", "failed").with("reason", reason);
        let note = async {
            call.failures().hit().await?;
            counts::add(&self.asker.tenant, call.now, false, &call.app.db).await?;
            call.record(&self.asker.tenant, event).await
        };
        note.await.err().unwrap_or(error)
    }

    /// The first factor was right, and the second has not been given.
    pub(super) fn halfway(&self, user: &User) -> Event {
        self.attempt().user(Some(&user.user_id)).with("status", second_factor::REQUIRED)
    }

    pub(crate) async fn succeeded(&self, change: &mut Change<'_>, user: &User, is_new_user: bool) -> Result {
        if !is_new_user {
            change.audit(&self.asker.tenant, self.attempt().user(Some(&user.user_id)).with("status", "success"));
        }
        counts::add(&self.asker.tenant, change.now(), true, change).await
    }

    /// Locks a user whose account may be in an ancestor of the grant's tenant.
    pub(super) async fn lock_user(
        &self,
        change: &mut Change<'_>,
        home: &TenantId,
        id: &UserId,
    ) -> Result<Option<User>> {
        if *home == self.asker.tenant.tenant_id {
            return users::lock(change, &self.asker.tenant, id).await;
        }
        let home = tenants::get(home, &mut *change).await?;
        if home.is_active() { users::lock(change, &home, id).await } else { Ok(None) }
    }

    /// Opens a session for a locked user.
    pub(super) async fn open(&self, change: &mut Change<'_>, user: &User, origin: &Origin) -> Result<Session> {
        let (call, tenant) = (change.call, &self.asker.tenant);
        let expires_at = match origin {
            Origin { browser: true, .. } => call.now + seconds(tenant.settings.browser_session_ttl),
            Origin { upstream: Some(_), .. } => call.now + seconds(self.access_life()),
            _ => self.session_end(call.now),
        };
        let query = sql!(
            "INSERT INTO sessions VALUES ($1, $2, $3, $4, $5, $6, $7, 0, $8, $9, $10, $10, $11, NULL, $12, $13, $14, $15, $16, NULL)
             RETURNING *",
            new_id("ses_"),
            user.tenant_id,
            user.user_id,
            self.client_id(),
            self.scope,
            self.method,
            new_secret("")?,
            call.address.map(|address| address.to_string()),
            call.header(header::USER_AGENT).map(|agent| format!("{agent:.200}")),
            call.now,
            expires_at,
            tenant.tenant_id,
            origin.browser,
            origin.parent_id,
            origin.authenticated_at.unwrap_or(call.now),
            origin.second_factor,
        );
        query.one(change).await
    }

    /// Resolves a locked user's claims as they are now. The tokens are signed once the change has been committed.
    pub(super) async fn mint(
        &self,
        change: &mut Change<'_>,
        user: &User,
        session: &Session,
        context: Option<Context>,
        origin: &Origin,
    ) -> Result<Unsigned> {
        let (call, tenant, client) = (change.call, &self.asker.tenant, self.asker.client.as_ref());
        self.asker.ensure_current(change).await?;
        if client.is_some_and(|client| client.settings.binds_tokens()) {
            binding::tie_session(change, &session.session_id).await?;
        }
        let roles = rights::roles_in(tenant, user, &mut *change).await?;
        let mut roles = roles.ok_or_else(|| Error::invalid_grant("the user is not mapped into this tenant"))?;
        if session.lacks_second_factor(user, &roles, tenant) {
            return Err(second_factor::required(user));
        }
        roles.retain(|role| role != ADMIN || !client.is_some_and(Client::is_third_party));

        let guest = user.tenant_id != tenant.tenant_id;
        let issued_at =
            tenant.issue_time(client.map_or(user.token_clock, |client| client.issue_time(user.token_clock)));
        let mut life = self.access_life();
        if let Some(ends) = origin.upstream.as_ref().and_then(|upstream| upstream.expires_at) {
            life = life.min(u32::try_from(ends.since(issued_at).as_secs()).unwrap_or(life));
        }
        // A revocation lasts as long as its own tenant's tokens can, so those of a guest's account must be no longer.
        if guest {
            life = life.min(tenants::get(&user.tenant_id, &mut *change).await?.settings.access_token_ttl);
        }
        let of = |kind| context.as_ref().filter(|context| context.kind == kind);
        let claims = AccessClaims {
            sub: Some(user.user_id.clone()),
            user_id: Some(user.user_id.clone()),
            sid: Some(session.session_id.clone()),
            scope: Some(self.scope.clone()),
            role: Some(roles),
            allowed_tenants: Some(rights::allowed_tenants(tenant, user, client, &mut *change).await?),
            home_tenant_id: guest.then(|| user.tenant_id.clone()),
            account_status: Some(user.status.as_str().to_owned()),
            amr: session.second_factor.then(|| vec![second_factor::AMR.to_owned()]),
            workspace_id: of(Kind::Workspace).map(|context| context.id.clone()),
            workspace_role: of(Kind::Workspace).map(|context| context.role.to_owned()),
            agency_id: of(Kind::Agency).map(|context| context.id.clone()),
            agency_role: of(Kind::Agency).map(|context| context.role.to_owned()),
            profile: user.claims(&self.scope),
            ..Tokens::claims(call, tenant, issued_at, life)
        };
        let mut unsigned = Unsigned::new(call, claims, client, origin.upstream.as_ref(), &mut *change).await?;
        unsigned.identify(session.authenticated_at, origin.nonce.clone());
        if origin.upstream.is_none() && client.is_none_or(|client| client.may_use(GrantType::RefreshToken)) {
            unsigned.refresh_token = Some(RefreshToken::spell(&call.app, session, session.generation));
        }
        let event = Event::new("token_issued").user(Some(&user.user_id)).client(self.client_id());
        change.audit(tenant, event.with("grant_type", self.method));
        Ok(unsigned)
    }

    fn client_id(&self) -> Option<&ClientId> {
        self.asker.client.as_ref().map(|client| &client.client_id)
    }

    /// A platform's client can shorten the tenant's lifetime, and only the tenant's own can lengthen it.
    fn access_life(&self) -> u32 {
        let (tenant, usual) = (&self.asker.tenant, self.asker.tenant.settings.access_token_ttl);
        match self.asker.client.as_ref().map(|client| (client.settings.access_token_ttl, &client.tenant_id)) {
            Some((Some(own), owner)) if own < usual || *owner == tenant.tenant_id => own,
            _ => usual,
        }
    }

    /// A session outlives its access token, so that the token can always be logged out.
    pub(super) fn session_end(&self, now: Timestamp) -> Timestamp {
        now + self.refresh_life().max(seconds(self.access_life()))
    }

    pub(super) fn refresh_life(&self) -> Duration {
        let own = self.asker.client.as_ref().and_then(|client| client.settings.refresh_token_ttl);
        seconds(own.unwrap_or(self.asker.tenant.settings.refresh_token_ttl))
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}
