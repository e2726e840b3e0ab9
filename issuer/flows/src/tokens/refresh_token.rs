//! Refresh tokens: `rt_<session>_<generation>_<keyed hash>`.
//!
//! None is stored. The hash shows that the issuer made the token, so any earlier one is recognised when it comes back,
//! and a retry is given the very successor whose reply was lost.

use gatepass_platform::Result;
use gatepass_platform::secrets::equal;
use gatepass_store::sessions::{self, Session};
use gatepass_store::{clients, rights, second_factor, tenants, users};
use gatepass_tokens::SessionId;

use crate::context::{App, Call};
use crate::device_certificates;

const PREFIX: &str = "rt_";

/// One that the issuer made. Its session may have ended.
pub(crate) struct RefreshToken {
    pub(crate) session: Session,
    pub(crate) generation: i64,
}

impl RefreshToken {
    pub(crate) fn spell(app: &App, session: &Session, generation: i64) -> String {
        let id = session.session_id.as_str();
        let hash = app.vault.hash(&["refresh token", id, &session.salt, &generation.to_string()]);
        format!("{PREFIX}{}_{generation}_{hash}", id.trim_start_matches("ses_"))
    }

    pub(crate) async fn find(app: &App, token: &str) -> Result<Option<Self>> {
        let Some((id, generation)) = parse(token) else { return Ok(None) };
        let found = sessions::of_refresh_token(&app.db, &id).await?;
        let genuine = |session: &Session| !session.browser && equal(token, Self::spell(app, session, generation));
        Ok(found.filter(genuine).map(|session| Self { session, generation }))
    }

    /// Whether it is its live session's newest, and nothing about its user, tenant or device bars a refresh.
    pub(super) async fn is_active(&self, call: &Call) -> Result<bool> {
        let (session, db) = (&self.session, &call.app.db);
        if !session.is_live(call.now) || self.generation < session.generation {
            return Ok(false);
        }
        let home = tenants::get(db.tenant(&session.tenant_id)).await?;
        let tenant = tenants::get(db.tenant(&session.entered_tenant_id)).await?;
        let client = match &session.client_id {
            Some(id) => clients::serving(db.tenant(&tenant.tenant_id), id).await?,
            None => None,
        };
        if call.now >= session.refreshed_at + clients::refresh_life(client.as_ref(), &tenant) {
            return Ok(false);
        }
        let user = users::find(db.tenant(&home.tenant_id), &session.user_id).await?;
        let Some(user) = user.filter(|user| user.is_active() && home.is_active() && tenant.is_active()) else {
            return Ok(false);
        };
        let roles = rights::roles_in(db, &tenant, &user).await?;
        let admitted =
            roles.is_some_and(|roles| session.second_factor || !second_factor::is_needed(&user, &roles, &tenant));
        Ok(admitted && !device_certificates::stops_session(db, &tenant.tenant_id, &session.session_id).await?)
    }
}

/// The session and the generation that a token claims to be of.
pub(super) fn parse(token: &str) -> Option<(SessionId, i64)> {
    let (id, rest) = token.strip_prefix(PREFIX)?.split_once('_')?;
    Some((format!("ses_{id}").parse().ok()?, rest.split_once('_')?.0.parse().ok()?))
}
