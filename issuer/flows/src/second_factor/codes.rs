//! Checking a code from the app or a recovery code, and making recovery codes.

use std::time::Duration;

use gatepass_platform::Result;
use gatepass_platform::contact::digits;
use gatepass_platform::secrets::{ShortCode, equal};
use gatepass_store::users::User;
use gatepass_store::{Locked, second_factor, tenants};

use super::{event, totp};
use crate::context::{Change, LimitError};

const RECOVERY_CODES: usize = 10;
const MAX_FAILURES: u32 = 5;
const FAILURE_WINDOW: Duration = Duration::from_secs(15 * 60);

/// Uses up a code or a recovery code. A wrong one is counted, so the change must be committed either way.
pub(crate) async fn accept(change: &mut Change<'_>, user: &Locked<User>, typed: &str) -> Result<bool, LimitError> {
    let (tenant_id, now) = (&user.tenant_id, change.now());
    let Some(mut factor) = second_factor::find(change.tenant(tenant_id), &user.user_id).await? else {
        return Ok(false);
    };
    if now >= factor.failures_until {
        (factor.failures, factor.failures_until) = (0, now + FAILURE_WINDOW);
    }
    if factor.failures >= MAX_FAILURES {
        return Err(LimitError::Exceeded { what: "wrong codes", retry_after: factor.failures_until.since(now) });
    }
    let secret = change.app().vault.decrypt(user.user_id.as_str(), &factor.secret)?;
    let step = totp::step_of(&secret, &digits(typed), now, factor.last_step);
    let (held, hash) = (factor.recovery_hashes.len(), ShortCode::field(typed).map(|code| hash(change, user, &code)));
    factor.recovery_hashes.retain(|held| !hash.as_ref().is_ok_and(|hash| equal(held, hash)));
    let recovered = factor.recovery_hashes.len() < held;
    if recovered {
        let tenant = tenants::get(change.tenant(tenant_id)).await?;
        change.audit(&tenant, event("second_factor.recovery_code_used", user));
    }
    let right = step.is_some() || recovered;
    factor.last_step = step.unwrap_or(factor.last_step);
    factor.failures = if right { 0 } else { factor.failures + 1 };
    second_factor::save(change.tenant(tenant_id), user, &factor).await?;
    Ok(right)
}

pub(super) async fn replace_recovery_codes(change: &mut Change<'_>, user: &Locked<User>) -> Result<Vec<String>> {
    let codes = std::iter::repeat_with(ShortCode::generate).take(RECOVERY_CODES).collect::<Result<Vec<_>>>()?;
    let hashes: Vec<_> = codes.iter().map(|code| hash(change, user, code)).collect();
    second_factor::save_recovery_hashes(change.tenant(&user.tenant_id), user, &hashes).await?;
    Ok(codes.iter().map(ToString::to_string).collect())
}

fn hash(change: &Change<'_>, user: &User, code: &ShortCode) -> String {
    change.app().vault.hash(&["recovery code", user.user_id.as_str(), &code.to_string()])
}
