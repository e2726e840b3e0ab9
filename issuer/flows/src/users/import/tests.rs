use gatepass_store::users::UserStatus::{Active, Suspended};

use super::row::{Fields, column};
use super::standing::{ensure_harmless, status};

#[test]
fn a_user_who_is_shut_out_at_the_source_is_suspended() {
    let cases = [
        ("Blocked", "yes", Some(Suspended)),
        ("Blocked", "no", Some(Active)),
        ("Blocked", "perhaps", None),
        ("Is Active", "0", Some(Suspended)),
        ("status", "Locked Out", Some(Suspended)),
        ("status", "pending", None),
        ("state", "Texas", Some(Active)),
        ("state", "active", Some(Active)),
        ("state", "ldap_blocked", None),
        ("state", "terminated", None),
        ("deleted_at", "NULL", Some(Active)),
        ("banned_until", "2031-01-01T00:00:00Z", Some(Suspended)),
        ("banned_until", "2029-01-01T00:00:00Z", Some(Active)),
    ];
    let now = "2030-01-01T00:00:00Z".parse().unwrap();
    for (heading, cell, expected) in cases {
        let fields = Fields::from([(column(heading).unwrap(), cell.to_owned())]);
        assert_eq!(status(&fields, now).ok(), expected, "{heading}: {cell}");
    }
}

#[test]
fn an_unknown_column_is_ignored_only_if_it_cannot_shut_anyone_out() {
    for (heading, harmless) in [
        ("Department", true),
        ("MFA enabled", true),
        ("Last activity", true),
        ("Account frozen", false),
        ("suspended_for_inactivity", false),
        ("blocked_for_token_abuse", false),
        ("nsAccountLock", false),
        ("userAccountControl", false),
    ] {
        assert_eq!(ensure_harmless(heading).is_ok(), harmless, "{heading}");
    }
}
