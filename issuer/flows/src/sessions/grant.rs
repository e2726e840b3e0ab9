//! A request for a user's session, and the claims that it leads to.

use std::time::Duration;

use gatepass_platform::Fault;
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::Fields;
use gatepass_platform::scopes::ADMIN;
use gatepass_platform::secrets::{new_id, new_secret};
use gatepass_store::audit::Event;
use gatepass_store::clients::Client;
use gatepass_store::organizations::{Context, Kind};
use gatepass_store::sessions::{self, Session, SignInDetails, counts, methods};
use gatepass_store::tenants::{self, Tenant};
use gatepass_store::users::{self, User};
use gatepass_store::{Locked, rights, second_factor};
use gatepass_tokens::{AccessClaims, ClientId, FullClaims, SessionId, TenantId, Timestamp, UserId};
use serde::Deserialize;

use super::{Result, SessionError, amr};
use crate::clients::{ClientCredentials, Requester, scopes};
use crate::context::{Call, Change, LimitError};
use crate::tokens::{RefreshToken, Target, Tokens, Unsigned, is_opaque};
use crate::upstream_sessions::UpstreamSession;
use crate::{device_certificates, token_claims};

/// A request for a user's session.
pub struct Grant {
    pub(crate) requester: Requester,
    method: &'static str,
    scope: String,
    pub(super) totp: Option<String>,
}

/// What a session brings with it from the way that it was opened.
#[derive(Default)]
pub(crate) struct Origin {
    pub(super) browser: bool,
    pub(super) parent_id: Option<SessionId>,
    /// Now, unless the user signed in earlier and elsewhere.
    pub(super) authenticated_at: Option<Timestamp>,
    /// The browser's session in which they did.
    pub(super) authenticated_in: Option<SessionId>,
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

impl Grant {
    pub(crate) fn new(requester: Requester, method: &'static str, scope: String) -> Self {
        Self { requester, method, scope, totp: None }
    }

    /// For a sign-in at a hosted page, which no client asks for.
    pub fn hosted(tenant: &Tenant, method: &'static str) -> Self {
        Self::new(Requester { tenant: tenant.clone(), client: None }, method, String::new())
    }

    /// Authenticates the client, if the request names one, and settles the tenant and the scopes.
    pub async fn asked(call: &Call, client: &ClientCredentials, fields: &Fields, kind: GrantType) -> Result<Self> {
        #[derive(Deserialize)]
        struct Asked {
            scope: Option<String>,
            totp: Option<String>,
        }
        let Asked { scope, totp } = fields.read()?;
        let requester = client.requester(call, kind).await?;
        let target: Target = fields.read()?;
        requester.client.iter().try_for_each(|client| target.check(client))?;
        let scope = scopes::for_user(requester.client.as_ref(), scope.as_deref())?;
        // A field left blank is no guess, and must not count towards locking the factor.
        let totp = totp.filter(|typed| !typed.trim().is_empty());
        Ok(Self { totp, ..Self::new(requester, kind.as_str(), scope) })
    }

    pub(crate) fn attempt(&self) -> Event {
        Event::new("login_attempt").client(self.client_id()).with("method", self.method)
    }

    /// Counts and records a sign-in that failed, and returns the error for it.
    pub(crate) async fn failed<E: From<LimitError>>(
        &self,
        call: &Call,
        user: Option<&User>,
        reason: &'static str,
        error: E,
    ) -> E {
        let (tenant, event) = (&self.requester.tenant, self.attempt().unproven().user(user.map(|user| &user.user_id)));
        let note = async {
            call.failures().hit().await?;
            counts::add(call.app.db.tenant(&tenant.tenant_id), call.now, false).await?;
            call.record(tenant, event.with("status", "failed").with("reason", reason)).await?;
            Ok::<_, LimitError>(())
        };
        note.await.err().map_or(error, E::from)
    }

    /// The first factor was right, and the second has not been given.
    pub(super) fn halfway(&self, user: &User) -> Event {
        self.attempt().user(Some(&user.user_id)).with("status", "second_factor_required")
    }

    pub(crate) async fn succeeded(&self, change: &mut Change<'_>, user: &User, is_new_user: bool) -> Result<(), Fault> {
        if !is_new_user {
            change.audit(&self.requester.tenant, self.attempt().user(Some(&user.user_id)).with("status", "success"));
        }
        let now = change.now();
        counts::add(change.tenant(&self.requester.tenant.tenant_id), now, true).await
    }

    /// Locks a user whose account may be in an ancestor of the grant's tenant.
    pub(super) async fn lock_user(
        &self,
        change: &mut Change<'_>,
        home: &TenantId,
        id: &UserId,
    ) -> Result<Option<Locked<User>>, Fault> {
        let (tenant, now) = (&self.requester.tenant, change.now());
        if *home == tenant.tenant_id {
            return users::lock(change.tenant(home), tenant, id, now).await;
        }
        let ancestor = tenants::get(change.tenant(home)).await?;
        if ancestor.is_active() { users::lock(change.tenant(home), &ancestor, id, now).await } else { Ok(None) }
    }

    pub(super) async fn open(&self, change: &mut Change<'_>, user: &Locked<User>, origin: &Origin) -> Result<Session> {
        let (call, tenant) = (change.call, &self.requester.tenant);
        let expires_at = match origin {
            Origin { browser: true, .. } => call.now + seconds(tenant.settings.browser_session_ttl),
            Origin { upstream: Some(_), .. } => call.now + seconds(self.access_life()),
            _ => self.session_end(call.now),
        };
        let session = Session {
            session_id: new_id("ses_").parse().map_err(Fault::internal)?,
            tenant_id: user.tenant_id.clone(),
            entered_tenant_id: tenant.tenant_id.clone(),
            user_id: user.user_id.clone(),
            client_id: self.client_id().cloned(),
            scope: self.scope.clone(),
            parent_id: origin.parent_id.clone(),
            authenticated_at: origin.authenticated_at.unwrap_or(call.now),
            second_factor: origin.second_factor,
            browser: origin.browser,
            context_id: None,
            salt: new_secret("")?,
            generation: 0,
            refreshed_at: call.now,
            expires_at,
            ended_at: None,
        };
        let details = SignInDetails {
            method: self.method,
            address: call.address.map(|address| address.to_string()),
            user_agent: call.user_agent.as_ref().map(|agent| format!("{agent:.200}")),
        };
        sessions::insert(change.tenant(&user.tenant_id), user, &session, details).await?;
        if let Some(earlier) = &origin.authenticated_in {
            methods::inherit(change.tenant(&user.tenant_id), &session, earlier).await?;
        }
        Ok(session)
    }

    /// Resolves the user's claims as they are now. The tokens are signed once the change has been committed.
    pub(super) async fn mint(
        &self,
        change: &mut Change<'_>,
        user: &Locked<User>,
        session: &Session,
        context: Option<Context>,
        origin: &Origin,
    ) -> Result<Unsigned> {
        let (call, tenant, client) = (change.call, &self.requester.tenant, self.requester.client.as_ref());
        self.requester.ensure_current(change).await?;
        if client.is_some_and(|client| client.settings.binds_tokens()) {
            device_certificates::tie_session(change, &session.session_id).await?;
        }
        let roles = rights::roles_in(&mut *change, tenant, user).await?;
        let mut roles = roles.ok_or(SessionError::NotMapped)?;
        if !session.second_factor && second_factor::is_needed(user, &roles, tenant) {
            return Err(if user.second_factor {
                SessionError::SecondFactorRequired
            } else {
                SessionError::SecondFactorNotSetUp
            });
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
            life = life.min(tenants::get(change.tenant(&user.tenant_id)).await?.settings.access_token_ttl);
        }
        let foreign_client = client.is_some_and(|client| client.is_foreign_to(&user.tenant_id));
        let of = |kind| context.as_ref().filter(|context| context.kind == kind);
        let method = methods::find(change.tenant(&user.tenant_id), &session.session_id).await?;
        let mut claims = FullClaims::from(AccessClaims {
            sub: Some(user.user_id.clone()),
            user_id: Some(user.user_id.clone()),
            sid: Some(session.session_id.clone()),
            scope: Some(self.scope.clone()),
            role: Some(roles),
            allowed_tenants: Some(rights::allowed_tenants(&mut *change, tenant, user, foreign_client).await?),
            home_tenant_id: guest.then(|| user.tenant_id.clone()),
            account_status: Some(user.status.as_str().to_owned()),
            amr: Some(amr(&method, session.second_factor)),
            workspace_id: of(Kind::Workspace).map(|context| context.id.to_string()),
            workspace_role: of(Kind::Workspace).map(|context| context.role.to_owned()),
            agency_id: of(Kind::Agency).map(|context| context.id.to_string()),
            agency_role: of(Kind::Agency).map(|context| context.role.to_owned()),
            profile: user.claims(&self.scope),
            ..Tokens::claims(call, tenant, issued_at, life)
        });
        // What one tenant says of a user counts in no other, and a third party can read a token that is not opaque.
        let exposed = client.is_some_and(Client::is_third_party) && !is_opaque(client, origin.upstream.as_ref());
        if !guest && !exposed {
            claims.user = token_claims::of(change, user).await?;
        }
        claims.user.auth_time = Some(session.authenticated_at.seconds());
        let mut unsigned = Unsigned::new(call, claims, client, origin.upstream.as_ref(), &mut *change).await?;
        unsigned.identify(origin.nonce.clone());
        if origin.upstream.is_none() && client.is_none_or(|client| client.may_use(GrantType::RefreshToken)) {
            unsigned.refresh_token = Some(RefreshToken::spell(&call.app, session, session.generation));
        }
        let event = Event::new("token_issued").user(Some(&user.user_id)).client(self.client_id());
        change.audit(tenant, event.with("grant_type", self.method));
        Ok(unsigned)
    }

    fn client_id(&self) -> Option<&ClientId> {
        self.requester.client.as_ref().map(|client| &client.client_id)
    }

    /// A platform's client can shorten the tenant's lifetime, and only the tenant's own can lengthen it.
    fn access_life(&self) -> u32 {
        let (tenant, usual) = (&self.requester.tenant, self.requester.tenant.settings.access_token_ttl);
        match self.requester.client.as_ref().map(|client| (client.settings.access_token_ttl, &client.tenant_id)) {
            Some((Some(own), owner)) if own < usual || *owner == tenant.tenant_id => own,
            _ => usual,
        }
    }

    /// A session outlives its access token, so that the token can always be logged out.
    pub(super) fn session_end(&self, now: Timestamp) -> Timestamp {
        now + self.refresh_life().max(seconds(self.access_life()))
    }

    pub(super) fn refresh_life(&self) -> Duration {
        gatepass_store::clients::refresh_life(self.requester.client.as_ref(), &self.requester.tenant)
    }
}

fn seconds(count: u32) -> Duration {
    Duration::from_secs(count.into())
}
