use gatepass_tokens::{AccessClaims, Algorithm, ProfileClaims, TenantId, Timestamp};

use super::*;

fn claims(scope: &str, roles: usize) -> AccessClaims {
    let now = Timestamp::from_seconds(1000);
    AccessClaims {
        scope: Some(scope.to_owned()),
        role: Some((0..roles).map(|number| format!("role-{number}")).collect()),
        ..AccessClaims::new("https://id.example".to_owned(), "1".to_owned(), TenantId::system(), now, now)
    }
}

#[test]
fn a_refresh_token_names_its_session_and_generation() {
    for (case, token, expected) in [
        ("a whole one", "rt_abc_7_hash", Some(("ses_abc", 7))),
        ("an underscore in the hash", "rt_abc_0_ha_sh", Some(("ses_abc", 0))),
        ("no hash", "rt_abc_7", None),
        ("no number", "rt_abc_x_hash", None),
        ("another prefix", "at_abc_7_hash", None),
    ] {
        let parsed = refresh_token::parse(token);
        assert_eq!(parsed.as_ref().map(|(id, generation)| (id.as_str(), *generation)), expected, "{case}");
    }
}

#[test]
fn claims_that_no_gateway_would_read_are_refused() {
    assert!(mint::ensure_fits(&claims("", 100).into()).is_ok());
    assert!(matches!(mint::ensure_fits(&claims("", 2000).into()), Err(MintError::TooLarge { roles: 2000, .. })));
}

#[test]
fn at_hash_is_the_left_half_of_the_signatures_hash() {
    // SHA-256 of "abc" starts ba7816bf, and its SHA-512 ddaf35a1.
    assert_eq!(mint::left_half("abc", Algorithm::Rs256), "ungWv48Bz-pBQUDeXa4iIw");
    assert_eq!(mint::left_half("abc", Algorithm::EdDsa), "3a81oZNherrMQXNJriBBMRLm-k6JqX6iCp7u5ktV05o");
}

#[test]
fn userinfo_has_roles_only_with_their_scope() {
    let has_roles = |scope| userinfo::claims(&claims(scope, 1), &ProfileClaims::default()).contains_key("role");
    assert!(has_roles("openid role"));
    assert!(!has_roles("openid"));
}
