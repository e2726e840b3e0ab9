//! An administrator's second factor: an authenticator app, and recovery codes for when it is lost.

mod routes;
mod totp;

use std::time::Duration;

use axum::http::StatusCode;
use data_encoding::BASE32_NOPAD;
use gatepass_tokens::Timestamp;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qrcode::QrCode;
use qrcode::render::svg;
pub(crate) use routes::routes;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::access::{ADMIN, SignedIn};
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Json, On, sql};
use crate::devices::PairingCode;
use crate::error::{Error, Result};
use crate::secrets::equal;
use crate::sessions;
use crate::tenants::Tenant;
use crate::users::{self, User, digits};

/// In a token's `amr`.
pub(crate) const AMR: &str = "mfa";
/// The error's code.
pub(crate) const REQUIRED: &str = "second_factor_required";

const RECOVERY_CODES: usize = 10;
const MAX_FAILURES: u32 = 5;
const FAILURE_WINDOW: Duration = Duration::from_secs(15 * 60);

#[derive(Deserialize)]
struct Stored {
    secret: String,
    last_step: i64,
    recovery_hashes: Vec<String>,
    failures: u32,
    failures_until: Timestamp,
}

/// What an authenticator app needs.
#[derive(Serialize, ToSchema)]
#[schema(as = SecondFactorOffer)]
pub(crate) struct Offer {
    /// In base32.
    pub(crate) secret: String,
    /// `otpauth://…`
    uri: String,
    pub(crate) qr_svg: String,
}

/// `roles` are the user's in `tenant`.
pub(crate) fn is_needed(user: &User, roles: &[String], tenant: &Tenant) -> bool {
    user.second_factor || (tenant.settings.require_second_factor && roles.iter().any(|role| role == ADMIN))
}

pub(crate) fn required(user: &User) -> Error {
    let description = match user.second_factor {
        true => "totp: a second factor is required; send a code from the authenticator app, or a recovery code",
        false => "the tenant requires a second factor of administrators; sign in at /console to add one",
    };
    Error::new(StatusCode::FORBIDDEN, REQUIRED, description)
}

pub(crate) fn wrong() -> Error {
    Error::invalid_grant("totp: the code is wrong or was used before")
}

/// Uses up a locked user's code or recovery code. A wrong one is counted, so the change must be committed either way.
pub(crate) async fn accept(change: &mut Change<'_>, user: &User, typed: &str) -> Result<bool> {
    let (call, now) = (change.call, change.now());
    let Some(mut stored) = stored(user, &mut *change).await? else { return Ok(false) };
    if now >= stored.failures_until {
        (stored.failures, stored.failures_until) = (0, now + FAILURE_WINDOW);
    }
    if stored.failures >= MAX_FAILURES {
        return Err(Error::too_many("wrong codes", stored.failures_until.since(now)));
    }
    let secret = call.app.vault.decrypt(user.user_id.as_str(), &stored.secret)?;
    let step = totp::step_of(&secret, &digits(typed), now, stored.last_step);
    let (held, hash) =
        (stored.recovery_hashes.len(), PairingCode::field(typed).map(|code| recovery_hash(change, user, &code)));
    stored.recovery_hashes.retain(|held| !hash.as_ref().is_ok_and(|hash| equal(held, hash)));
    let recovered = stored.recovery_hashes.len() < held;
    if recovered {
        let tenant = crate::tenants::get(&user.tenant_id, &mut *change).await?;
        change.audit(&tenant, Event::always("second_factor.recovery_code_used").user(Some(&user.user_id)));
    }
    let right = step.is_some() || recovered;
    let save = sql!(
        "UPDATE second_factors SET last_step = $3, recovery_hashes = $4, failures = $5, failures_until = $6
         WHERE tenant_id = $1 AND user_id = $2",
        user.tenant_id,
        user.user_id,
        step.unwrap_or(stored.last_step),
        Json(&stored.recovery_hashes),
        if right { 0 } else { stored.failures + 1 },
        stored.failures_until,
    );
    save.run(change).await.map(|_| right)
}

/// Needs a recent sign-in, or a stolen session could lock the owner out.
pub(crate) async fn offer(me: &SignedIn) -> Result<Offer> {
    ensure_none(&me.user)?;
    sessions::ensure_recent(me).await?;
    let secret = offered_secret(me, &me.user);
    let encoded = |text: &str| utf8_percent_encode(&format!("{text:.60}"), NON_ALPHANUMERIC).to_string();
    let (issuer, account) = (encoded(&me.tenant.settings.name), encoded(me.user.label()));
    let uri = format!("otpauth://totp/{issuer}:{account}?secret={secret}&issuer={issuer}");
    let qr_svg =
        QrCode::new(&uri).map_err(Error::internal)?.render::<svg::Color<'_>>().min_dimensions(200, 200).build();
    Ok(Offer { secret, uri, qr_svg })
}

/// Turns the offered factor on, ends the user's other sessions, and returns the recovery codes.
pub(crate) async fn confirm(me: &SignedIn, typed: &str) -> Result<Vec<String>> {
    me.call.failures().check().await?;
    let mut change = me.call.begin().await?;
    let mut user = sessions::lock_user(&mut change, me).await?;
    ensure_none(&user)?;
    let secret = offered_secret(me, &user);
    let Some(step) = totp::step_of(&secret, &digits(typed), me.call.now, 0) else {
        drop(change);
        me.call.failures().hit().await?;
        return Err(Error::invalid("totp", "is not the code that the app shows now"));
    };
    let encrypted = me.call.app.vault.encrypt(user.user_id.as_str(), &secret)?;
    sql!(
        "INSERT INTO second_factors VALUES ($1, $2, $3, $4, '[]', 0, 0)",
        user.user_id,
        user.tenant_id,
        encrypted,
        step
    )
    .run(&mut change)
    .await?;
    user.second_factor = true;
    users::save(&mut change, &mut user).await?;
    let codes = replace_recovery_codes(&mut change, &user).await?;
    sessions::note_second_factor(&mut change, &user, &me.session_id).await?;
    sessions::end_others(&mut change, me).await?;
    change.audit(&me.tenant, Event::always("second_factor.enabled").user(Some(&user.user_id)));
    change.commit().await.map(|()| codes)
}

/// Nothing is stored before it is confirmed. It is another for each session, and after each change to the account.
fn offered_secret(me: &SignedIn, user: &User) -> String {
    let hash = me.call.app.vault.hash(&["totp secret", me.session_id.as_str(), &user.updated_at.to_string()]);
    let bytes = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, hash.as_bytes());
    BASE32_NOPAD.encode(&bytes.as_ref()[..20])
}

fn ensure_none(user: &User) -> Result {
    if user.second_factor { Err(Error::conflict("the account has a second factor already")) } else { Ok(()) }
}

async fn replace_recovery_codes(change: &mut Change<'_>, user: &User) -> Result<Vec<String>> {
    let codes = std::iter::repeat_with(PairingCode::generate).take(RECOVERY_CODES).collect::<Result<Vec<_>>>()?;
    let hashes: Vec<_> = codes.iter().map(|code| recovery_hash(change, user, code)).collect();
    let save = sql!(
        "UPDATE second_factors SET recovery_hashes = $3 WHERE tenant_id = $1 AND user_id = $2",
        user.tenant_id,
        user.user_id,
        Json(&hashes)
    );
    save.run(change).await.map(|_| codes.iter().map(ToString::to_string).collect())
}

fn recovery_hash(change: &Change<'_>, user: &User, code: &PairingCode) -> String {
    change.app().vault.hash(&["recovery code", user.user_id.as_str(), &code.to_string()])
}

async fn stored(user: &User, on: impl Into<On<'_>>) -> Result<Option<Stored>> {
    sql!("SELECT * FROM second_factors WHERE tenant_id = $1 AND user_id = $2", user.tenant_id, user.user_id)
        .optional(on)
        .await
}
