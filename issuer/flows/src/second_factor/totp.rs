//! Time-based codes as every authenticator app makes them (RFC 6238): HMAC-SHA-1, six digits, 30 seconds.

use aws_lc_rs::hmac;
use data_encoding::BASE32_NOPAD;
use gatepass_platform::secrets::equal;
use gatepass_tokens::Timestamp;

const STEP_SECONDS: i64 = 30;

/// The step after `last_step` whose code this is. One step either side of now passes, for a phone's clock.
pub(super) fn step_of(secret: &str, digits: &str, now: Timestamp, last_step: i64) -> Option<i64> {
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &BASE32_NOPAD.decode(secret.as_bytes()).ok()?);
    let current = now.seconds() / STEP_SECONDS;
    (current - 1..=current + 1)
        .find(|step| *step > last_step && code(&key, *step).is_some_and(|code| equal(code, digits)))
}

/// RFC 4226 §5.3.
fn code(key: &hmac::Key, step: i64) -> Option<String> {
    let tag = hmac::sign(key, &step.to_be_bytes());
    let offset = usize::from(tag.as_ref().last()? & 0x0f);
    let number = u32::from_be_bytes(*tag.as_ref().get(offset..)?.first_chunk()?) & 0x7fff_ffff;
    Some(format!("{:06}", number % 1_000_000))
}
