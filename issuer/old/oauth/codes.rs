//! Authorization codes: `ac_<row>_<keyed hash>`.

use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use data_encoding::BASE64URL_NOPAD;
use gatepass_tokens::{SessionId, Timestamp};
use serde::Deserialize;

use super::request::Request;
use super::{Tokens, consent, scopes, verification};
use crate::audit::Event;
use crate::change::Change;
use crate::clients::{Asker, Client, GrantType};
use crate::db::{Json, sql};
use crate::error::{Error, Result};
use crate::http::Call;
use crate::secrets::{equal, new_id, new_secret};
use crate::sessions::{self, Approval, Grant, Session};
use crate::tenants::{self, Tenant};

pub(super) const LIFE: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
pub(crate) struct Code {
    code_id: String,
    salt: String,
    pub(crate) request: Request,
    pub(crate) approval: Approval,
    verification_id: Option<String>,
    /// Set once it has been exchanged.
    session_id: Option<SessionId>,
    reply: Option<String>,
    expires_at: Timestamp,
}

#[derive(Deserialize)]
pub(super) struct Exchange {
    code: String,
    redirect_uri: Option<String>,
    code_verifier: Option<String>,
}

/// Why a code is refused: for the audit log, and for the client.
type Refusal = (&'static str, &'static str);

const UNKNOWN: Refusal = ("invalid_code", "code: is unknown, expired or another client's");

impl Code {
    /// `gate` is the verification session that must pass first, and when that expires.
    pub(crate) async fn issue(
        change: &mut Change<'_>,
        request: &Request,
        approval: &Approval,
        gate: Option<(&str, Timestamp)>,
    ) -> Result<Self> {
        let query = sql!(
            "INSERT INTO authorization_codes VALUES ($1, $2, $3, $4, $5, $6, NULL, NULL, $7) RETURNING *",
            new_id("ac_"),
            request.tenant_id,
            new_secret("")?,
            Json(request),
            Json(approval),
            gate.map(|(id, _)| id),
            gate.map_or(change.now() + LIFE, |(_, expires_at)| expires_at),
        );
        query.one(change).await
    }

    /// Where the browser takes the code.
    pub(crate) fn url(&self, call: &Call) -> String {
        self.request.callback.url(call, &[("code", &self.spell(call))])
    }

    fn spell(&self, call: &Call) -> String {
        format!("{}_{}", self.code_id, call.app.vault.hash(&["authorization code", &self.code_id, &self.salt]))
    }

    /// All that shows the request to come from whoever asked for the code. It comes before anything is used or repeated.
    fn mismatch(&self, client: &Client, typed: &Exchange) -> Option<Refusal> {
        let proves = |verifier: &String| {
            let challenge = BASE64URL_NOPAD.encode(digest(&SHA256, verifier.as_bytes()).as_ref());
            (43..=128).contains(&verifier.len()) && equal(challenge, &self.request.code_challenge)
        };
        if self.request.client_id != client.client_id {
            Some(("wrong_client", UNKNOWN.1))
        } else if typed.redirect_uri.as_ref() != Some(&self.request.callback.redirect_uri) {
            Some(("wrong_redirect_uri", "redirect_uri: must be the one that the code was asked for with"))
        } else if !typed.code_verifier.as_ref().is_some_and(proves) {
            Some((
                "wrong_code_verifier",
                "code_verifier: must be the 43 to 128 characters that code_challenge was made from",
            ))
        } else {
            None
        }
    }
}

pub(super) async fn exchange(call: &Call, client: Client, typed: Exchange) -> Result<Tokens> {
    let id = typed.code.trim().get(..35).unwrap_or_default();
    // The code is what names the tenant, so this query has no other scope.
    let found: Option<Code> =
        sql!("SELECT * FROM authorization_codes WHERE code_id = $1", id).optional(&call.app.db).await?;
    let found = found.filter(|code| equal(code.spell(call), typed.code.trim()));
    let tenant_id = found.as_ref().map_or(&client.tenant_id, |code| &code.request.tenant_id);
    let tenant = tenants::get(tenant_id, &call.app.db).await?;
    let (reason, description) = match found.as_ref().map(|code| code.mismatch(&client, &typed)) {
        None => UNKNOWN,
        Some(Some(refusal)) => refusal,
        Some(None) => match take(call, &client, &tenant, id).await? {
            Ok(tokens) => return Ok(tokens),
            Err(refusal) => refusal,
        },
    };
    // An app may ask again and again while it waits for the verifier.
    if reason != verification::NOT_VERIFIED.0 {
        call.failures().hit().await?;
        call.record(&tenant, Event::new("code_exchange_failed").client(Some(&client.client_id)).with("reason", reason))
            .await?;
    }
    Err(Error::bad_request("invalid_grant", description))
}

async fn take(call: &Call, client: &Client, tenant: &Tenant, id: &str) -> Result<Result<Tokens, Refusal>> {
    tenant.ensure_active()?;
    let mut change = call.begin().await?;
    let lock = sql!(
        "UPDATE authorization_codes SET salt = salt WHERE tenant_id = $1 AND code_id = $2 RETURNING *",
        tenant.tenant_id,
        id
    );
    let Some(code) = lock.optional::<Code>(&mut change).await? else { return Ok(Err(UNKNOWN)) };
    let Approval { home_tenant_id, user_id, .. } = &code.approval;
    if let Some(session_id) = &code.session_id {
        let live = Session::find(home_tenant_id, session_id, &mut change)
            .await?
            .is_some_and(|session| session.is_live(call.now));
        if let Some(reply) = code.reply.as_ref().filter(|_| live) {
            if call.now >= code.expires_at {
                return Ok(Err(UNKNOWN));
            }
            let (granted, tokens) = serde_json::from_str(&call.app.vault.decrypt(id, reply)?)?;
            return Ok(Ok(Tokens { granted, ..tokens }));
        }
        // RFC 6749 §4.1.2: someone else may have been first.
        sessions::end(&mut change, home_tenant_id, user_id, session_id).await?;
        return change
            .commit()
            .await
            .map(|()| Err(("code_reused", "code: was used before, and what it issued has been revoked")));
    }
    if call.now >= code.expires_at {
        return Ok(Err(UNKNOWN));
    }
    match &code.verification_id {
        Some(id) => {
            if let Err(refusal) = verification::complete(&mut change, tenant, id).await? {
                return Ok(Err(refusal));
            }
        }
        None if client.settings.require_verification => return Ok(Err(UNKNOWN)),
        None => {}
    }
    let scope = scopes::narrowed(&code.request.scope, Some(client), None)?;
    let grant = Grant::new(
        Asker { tenant: tenant.clone(), client: Some(client.clone()) },
        GrantType::AuthorizationCode.as_str(),
        scope,
    );
    let (user, session_id, unsigned) =
        match code.approval.redeem(&mut change, &grant, true, code.request.nonce.clone()).await {
            Err(error) if error.code == "invalid_grant" => {
                return Err(Error::bad_request(error.code, error.description));
            }
            redeemed => redeemed?,
        };
    if consent::is_lacking(client, &code.request, &user, &mut change).await? {
        return Ok(Err(("consent_withdrawn", "the user has withdrawn their consent since")));
    }
    if code.verification_id.is_some() {
        verification::note_outcome(&mut change, tenant, user, true).await?;
    }
    // Signed before the commit, so that a retry which waits for this row finds the reply in it.
    let tokens = unsigned.sign(call).await?;
    let reply = client
        .settings
        .idempotent_code_exchange
        .then(|| call.app.vault.encrypt(id, &serde_json::to_string(&(&tokens.granted, &tokens))?));
    let used = sql!(
        "UPDATE authorization_codes SET session_id = $3, reply = $4 WHERE tenant_id = $1 AND code_id = $2",
        tenant.tenant_id,
        id,
        session_id,
        reply.transpose()?
    );
    used.run(&mut change).await?;
    change.commit().await.map(|()| Ok(tokens))
}
