//! Authorization codes: `ac_<row>_<keyed hash>`.

use aws_lc_rs::digest::{SHA256, digest};
use data_encoding::BASE64URL_NOPAD;
use gatepass_platform::Fault;
use gatepass_platform::grants::GrantType;
use gatepass_platform::secrets::equal;
use gatepass_store::Locked;
use gatepass_store::audit::Event;
use gatepass_store::clients::Client;
use gatepass_store::oauth::codes::{self, Code, CodeId};
use gatepass_store::oauth::requests::AuthorizationRequest;
use gatepass_store::oauth::verifications::VerificationStatus;
use gatepass_store::tenants::{self, Tenant};
use gatepass_tokens::SessionId;
use serde::Deserialize;
use utoipa::ToSchema;

use super::request::callback_url;
use super::{AuthorizationError, CODE_LIFE, consent, verification};
use crate::access::{self, Browser, TenantError};
use crate::clients::{Requester, ScopeError, scopes};
use crate::context::{Call, Change, LimitError};
use crate::revocations;
use crate::sessions::{self, Grant, SessionError};
use crate::tokens::Tokens;

/// Of `ac_` and the row's ID.
const ID_LENGTH: usize = 35;

#[derive(Debug, thiserror::Error)]
pub enum CodeError {
    #[error(transparent)]
    Refused(#[from] CodeRefusal),
    #[error(transparent)]
    Session(#[from] SessionError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Scope(#[from] ScopeError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Fault(#[from] Fault),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum CodeRefusal {
    #[error("code: is unknown, expired or another client's")]
    Unknown,
    #[error("code: is unknown, expired or another client's")]
    WrongClient,
    #[error("redirect_uri: must be the one that the code was asked for with")]
    WrongRedirectUri,
    #[error("code_verifier: must be the 43 to 128 characters that code_challenge was made from")]
    WrongVerifier,
    #[error("code: was used before, and what it issued has been revoked")]
    Reused,
    #[error("the user has withdrawn their consent since")]
    ConsentWithdrawn,
    #[error("code: its verification session is not verified yet")]
    NotVerified,
    #[error("code: its verification session was rejected or has expired")]
    VerificationFailed,
}

type Result<T = (), E = CodeError> = std::result::Result<T, E>;

#[derive(Deserialize, ToSchema)]
pub(crate) struct CodeExchange {
    code: String,
    redirect_uri: Option<String>,
    code_verifier: Option<String>,
}

/// Issues a code to a browser whose user is signed in. Returns the client's address, or the verifier's.
pub async fn issue(
    call: &Call,
    tenant: &Tenant,
    client: &Client,
    request: &AuthorizationRequest,
    browser: &Browser,
    consented: bool,
) -> Result<String, AuthorizationError> {
    let (call, approval) = (browser.signed_in(call).call, browser.approval());
    super::count_authorization(&call).await?;
    let mut change = call.begin().await?;
    if consented {
        consent::give(&mut change, tenant, &request.client_id, &request.scope, &browser.user).await?;
    }
    let next = if client.settings.require_verification {
        verification::start(&mut change, tenant, request, &approval).await?
    } else {
        let scope = change.tenant(&request.tenant_id);
        url(&call, &codes::insert(scope, request, &approval, None, call.now + CODE_LIFE).await?)
    };
    change.commit().await?;
    Ok(next)
}

/// Where the browser takes the code.
pub fn url(call: &Call, code: &Code) -> String {
    callback_url(call, &code.request.callback, &[("code", &spell(call, code))])
}

pub(crate) async fn exchange(call: &Call, client: Client, typed: CodeExchange) -> Result<Tokens> {
    let id = CodeId::from(typed.code.trim().get(..ID_LENGTH).unwrap_or_default());
    let found = codes::find(&call.app.db, &id).await?.filter(|code| equal(spell(call, code), typed.code.trim()));
    let tenant_id = found.as_ref().map_or(&client.tenant_id, |code| &code.request.tenant_id);
    let tenant = tenants::get(call.app.db.tenant(tenant_id)).await?;
    let outcome = match found.as_ref().map_or(Err(CodeRefusal::Unknown), |code| check(&code.request, &client, &typed)) {
        Ok(()) => take(call, &client, &tenant, &id).await,
        Err(refusal) => Err(refusal.into()),
    };
    // An app may ask again and again while it waits for the verifier.
    if let Err(CodeError::Refused(refusal)) = &outcome
        && *refusal != CodeRefusal::NotVerified
    {
        call.failures().hit().await?;
        let event = Event::new("code_exchange_failed").unproven().client(Some(&client.client_id));
        call.record(&tenant, event.with("reason", refusal.reason())).await?;
    }
    outcome
}

/// All that shows the request to come from whoever asked for the code. It comes before anything is used or repeated.
pub(super) fn check(asked: &AuthorizationRequest, client: &Client, typed: &CodeExchange) -> Result<(), CodeRefusal> {
    let proves = |verifier: &String| {
        (43..=128).contains(&verifier.len()) && equal(challenge_of(verifier), &asked.code_challenge)
    };
    if asked.client_id != client.client_id {
        Err(CodeRefusal::WrongClient)
    } else if typed.redirect_uri.as_ref() != Some(&asked.callback.redirect_uri) {
        Err(CodeRefusal::WrongRedirectUri)
    } else if !typed.code_verifier.as_ref().is_some_and(proves) {
        Err(CodeRefusal::WrongVerifier)
    } else {
        Ok(())
    }
}

/// PKCE's `S256` (RFC 7636 §4.2).
pub(crate) fn challenge_of(verifier: &str) -> String {
    BASE64URL_NOPAD.encode(digest(&SHA256, verifier.as_bytes()).as_ref())
}

async fn take(call: &Call, client: &Client, tenant: &Tenant, id: &CodeId) -> Result<Tokens> {
    access::ensure_active(tenant)?;
    let mut change = call.begin().await?;
    let code = codes::lock(change.tenant(&tenant.tenant_id), id).await?.ok_or(CodeRefusal::Unknown)?;
    if let Some(session_id) = &code.session_id {
        return repeat(change, &code, session_id).await;
    }
    if call.now >= code.expires_at {
        return Err(CodeRefusal::Unknown.into());
    }
    match &code.verification_id {
        Some(id) => match verification::complete(&mut change, tenant, id).await? {
            Ok(()) => {}
            Err(VerificationStatus::Pending) => return Err(CodeRefusal::NotVerified.into()),
            Err(_) => return Err(CodeRefusal::VerificationFailed.into()),
        },
        None if client.settings.require_verification => return Err(CodeRefusal::Unknown.into()),
        None => {}
    }
    let scope = scopes::narrowed(&code.request.scope, Some(client), None)?;
    let requester = Requester { tenant: tenant.clone(), client: Some(client.clone()) };
    let grant = Grant::new(requester, GrantType::AuthorizationCode.as_str(), scope);
    let nonce = code.request.nonce.clone();
    let (user, session_id, unsigned) = sessions::redeem(&mut change, &grant, &code.approval, true, nonce).await?;
    if consent::is_lacking(&mut change, client, &code.request, &user).await? {
        return Err(CodeRefusal::ConsentWithdrawn.into());
    }
    // Signed before the commit, so that a retry which waits for this row finds the reply in it.
    let tokens = unsigned.sign(call).await?;
    let encrypt = || call.app.vault.encrypt(id.as_str(), &serde_json::to_string(&(&tokens.granted, &tokens))?);
    let reply = client.settings.idempotent_code_exchange.then(encrypt).transpose()?;
    codes::mark_used(change.tenant(&tenant.tenant_id), &code, &session_id, reply).await?;
    change.commit().await?;
    Ok(tokens)
}

/// For a code that has been exchanged before: the same reply if the client is set to get it, and else a revocation.
async fn repeat(mut change: Change<'_>, code: &Locked<Code>, session_id: &SessionId) -> Result<Tokens> {
    let (call, home) = (change.call, &code.approval.home_tenant_id);
    let session = gatepass_store::sessions::find(change.tenant(home), session_id).await?;
    if let Some(reply) = code.reply.as_ref().filter(|_| session.is_some_and(|session| session.is_live(call.now))) {
        if call.now >= code.expires_at {
            return Err(CodeRefusal::Unknown.into());
        }
        let reply = call.app.vault.decrypt(code.code_id.as_str(), reply)?;
        let (granted, tokens) = serde_json::from_str(&reply).map_err(Fault::from)?;
        return Ok(Tokens { granted, ..tokens });
    }
    // RFC 6749 §4.1.2: someone else may have been first.
    revocations::end(&mut change, home, &code.approval.user_id, session_id).await?;
    change.commit().await?;
    Err(CodeRefusal::Reused.into())
}

fn spell(call: &Call, code: &Code) -> String {
    format!("{}_{}", code.code_id, call.app.vault.hash(&["authorization code", code.code_id.as_str(), &code.salt]))
}

impl CodeRefusal {
    /// For the audit log.
    fn reason(&self) -> &'static str {
        match self {
            Self::Unknown => "invalid_code",
            Self::WrongClient => "wrong_client",
            Self::WrongRedirectUri => "wrong_redirect_uri",
            Self::WrongVerifier => "wrong_code_verifier",
            Self::Reused => "code_reused",
            Self::ConsentWithdrawn => "consent_withdrawn",
            Self::NotVerified => "not_verified",
            Self::VerificationFailed => "verification_failed",
        }
    }
}
