use gatepass_platform::input::Fields;

use super::refresh::Wanted;
use super::*;

#[test]
fn a_refresh_keeps_leaves_or_switches_the_context() {
    for (query, expected) in [
        ("", Some(Wanted::Same)),
        ("workspace_id=none", Some(Wanted::None)),
        ("agency_id=+none+", Some(Wanted::None)),
        ("workspace_id=ws_1", Some(Wanted::Other(Kind::Workspace, "ws_1"))),
        ("agencyId=ag_1", Some(Wanted::Other(Kind::Agency, "ag_1"))),
        ("workspace_id=ws_1&agency_id=none", None),
    ] {
        let switch: Switch = Fields::form(query).read().unwrap();
        assert_eq!(switch.wanted().ok(), expected, "{query}");
    }
}

#[test]
fn amr_has_mfa_only_for_a_second_factor() {
    for (method, second_factor, expected) in [
        ("password", false, "pwd"),
        ("password", true, "pwd mfa"),
        ("otp", false, "sms"),
        ("provider", false, "fed"),
        ("urn:ietf:params:oauth:grant-type:token-exchange", false, "fed"),
        ("authorization_code", true, "mfa"),
    ] {
        assert_eq!(super::amr(method, second_factor).join(" "), expected, "{method}");
    }
}
