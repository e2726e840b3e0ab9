//! The columns by which other systems shut a user out.

use std::time::Duration;

use gatepass_platform::Invalid;
use gatepass_store::users::UserStatus;
use gatepass_tokens::Timestamp;

use super::row::{Fields, flag, letters};

/// How a column says that a user is shut out.
#[derive(Clone, Copy)]
enum Sign {
    True,
    False,
    /// It has the time at which that happened.
    Since,
    /// It has a time that is still to come.
    Until,
}

const COLUMNS: [(Sign, &str); 4] = [
    (
        Sign::True,
        "blocked is_blocked disabled is_disabled account_disabled suspended is_suspended banned is_banned locked \
         is_locked account_locked locked_out deactivated inactive deleted is_deleted archived",
    ),
    (Sign::False, "enabled is_enabled account_enabled active is_active"),
    (Sign::Since, "blocked_at disabled_at suspended_at banned_at locked_at deactivated_at deleted_at archived_at"),
    (Sign::Until, "blocked_until suspended_until banned_until locked_until lockout_end"),
];

/// The values of `status` that mean suspended.
const SHUT_OUT: &str = "suspended blocked disabled banned locked lockedout deactivated deprovisioned inactive archived";

/// Usually part of an address, but some systems keep the status under this name.
pub(super) const STATE: &str = "state";

/// A heading or a state with one of these in it speaks of shutting out, whatever else it says.
const SHUTTING: &str = "block banned banreason suspen locked accountlock accountcontrol deactiv delet archived \
                        terminated frozen bloque gesperrt";
/// One with any of these may be about whether the user can sign in.
const DOUBTFUL: &str = "disabled enabled lockout activ revoked closed expir status accountstate userstate approved \
                        canlogin allowlogin aktiv actif";
/// Unless it also has one of these.
const HARMLESS: &str = "mfa 2fa twofactor totp marketing newsletter notification marital lastactiv activitycount token \
                        passwordexpir lockoutenabled";

/// A time whose zone is not read has passed everywhere this long after the start of its date.
const END_OF_ANY_DAY: Duration = Duration::from_secs(36 * 3600);

fn columns() -> impl Iterator<Item = (&'static str, Sign)> {
    COLUMNS.into_iter().flat_map(|(sign, names)| names.split(' ').map(move |name| (name, sign)))
}

/// The column that a heading's [`letters`] mean.
pub(super) fn column(heading: &str) -> Option<&'static str> {
    let mut names = columns().map(|(name, _)| name).chain(["status", STATE]);
    names.find(|name| name.bytes().filter(|byte| *byte != b'_').eq(heading.bytes()))
}

/// Refuses a column that is about to be ignored, if that could let in someone who is shut out.
pub(super) fn ensure_harmless(heading: &str) -> Result<(), Invalid> {
    if !may_shut_out(heading) {
        return Ok(());
    }
    let advice = "put what it says in a column named blocked (true or false), or remove it";
    let why = format_args!("the column \"{heading:.64}\" may say who is shut out, and is not understood; {advice}");
    Err(Invalid::new("body", why))
}

fn may_shut_out(text: &str) -> bool {
    let text = letters(text);
    let has_any = |parts: &str| parts.split(' ').any(|part| text.contains(part));
    has_any(SHUTTING) || (has_any(DOUBTFUL) && !has_any(HARMLESS))
}

/// Suspended if any column says so.
pub(super) fn status(fields: &Fields, now: Timestamp) -> Result<UserStatus, Invalid> {
    let says_shut_out = |cell: &String| SHUT_OUT.split(' ').any(|word| word == letters(cell));
    let mut shut_out = false;
    match fields.get(STATE) {
        Some(cell) if says_shut_out(cell) => shut_out = true,
        Some(cell) if letters(cell) != "active" && may_shut_out(cell) => {
            return Err(Invalid::new(STATE, "may mean that the user is shut out; write active or suspended"));
        }
        _ => {}
    }
    match fields.get("status") {
        Some(cell) if says_shut_out(cell) => shut_out = true,
        Some(cell) if letters(cell) != "active" => return Err(Invalid::new("status", "must be active or suspended")),
        _ => {}
    }
    for (name, sign) in columns() {
        let Some(cell) = fields.get(name) else { continue };
        shut_out |= match sign {
            Sign::True => flag(fields, name)? == Some(true),
            Sign::False => flag(fields, name)? == Some(false),
            Sign::Since => !is_no_time(cell),
            Sign::Until => !is_no_time(cell) && now < end(name, cell)?,
        };
    }
    Ok(if shut_out { UserStatus::Suspended } else { UserStatus::Active })
}

/// As databases and scripts write an empty cell.
fn is_no_time(cell: &str) -> bool {
    ["null", "none", "\\n", "0", "false"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn end(name: &str, cell: &str) -> Result<Timestamp, Invalid> {
    let in_utc = ["Z", "+00", "+00:00"].iter().find_map(|zone| cell.strip_suffix(zone)?.parse().ok());
    let by_date = || Some(cell.get(..10)?.parse::<Timestamp>().ok()? + END_OF_ANY_DAY);
    in_utc.or_else(by_date).ok_or_else(|| Invalid::new(name, "must be a time such as 2030-01-31T12:00:00Z"))
}
