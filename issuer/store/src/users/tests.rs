use gatepass_platform::contact::{Email, Mobile};
use gatepass_tokens::{TenantId, Timestamp};
use serde_json::json;

use super::{NewUser, Profile, User, UserStatus, attributes, is_id, spellings};

fn user(new: NewUser) -> User {
    new.into_user(TenantId::system(), Timestamp::default(), Timestamp::default()).unwrap()
}

fn ana() -> NewUser {
    let profile = Profile { name: Some("Ana".into()), first_surname: Some("Ruiz".into()), ..Profile::default() };
    let (email, mobile) = (Email::field("ana@example.com").ok(), Mobile::field("+34612345678", None).ok());
    NewUser { email, mobile, profile, roles: vec!["user".into()], ..NewUser::default() }
}

#[test]
fn each_scope_tells_only_its_own_claims() {
    let cases = [
        ("openid", None, None, None),
        ("openid profile", Some("Ana Ruiz"), None, None),
        ("email", None, Some("ana@example.com"), None),
        ("phone emails", None, None, Some("+34612345678")),
    ];
    for (scope, name, email, phone) in cases {
        let claims = user(ana()).claims(scope);
        let told = (claims.name.as_deref(), claims.email.as_deref(), claims.phone_number.as_deref());
        assert_eq!(told, (name, email, phone), "{scope}");
    }
}

#[test]
fn inherited_roles_count_like_direct_ones() {
    let mut user = user(ana());
    assert!(!user.is_admin());
    user.inherited_roles = vec!["user".into(), "admin".into()];
    assert!(user.is_admin());
    assert_eq!(user.effective_roles(), ["admin", "user"]);
}

#[test]
fn a_backend_has_a_way_in_only_by_a_password_or_a_mobile_that_it_chose() {
    let cases = [
        ("a backend's mobile", NewUser { by_backend: true, ..ana() }, true),
        (
            "a backend's password",
            NewUser { by_backend: true, mobile: None, password_hash: Some("x".into()), ..ana() },
            true,
        ),
        ("a backend's email", NewUser { by_backend: true, mobile: None, ..ana() }, false),
        ("an administrator's mobile", ana(), false),
    ];
    for (case, new, expected) in cases {
        assert_eq!(user(new).backend_credentials, expected, "{case}");
    }
}

#[test]
fn an_erased_user_is_known_only_by_the_id() {
    let mut user = user(NewUser { password_hash: Some("x".into()), ..ana() });
    user.erase();
    assert_eq!((user.status, user.label()), (UserStatus::Deleted, user.user_id.as_str()));
    assert!(user.password_hash.is_none() && user.roles.is_empty() && user.profile.first_surname.is_none());
}

#[test]
fn a_locale_is_a_language_tag() {
    for (typed, expected) in [(" ar_SA ", Ok(Some("ar-SA"))), ("", Ok(None)), ("es;q=1", Err(()))] {
        let checked = Profile { preferred_locale: Some(typed.into()), ..Profile::default() }.checked();
        assert_eq!(
            checked.as_ref().map(|profile| profile.preferred_locale.as_deref()).map_err(drop),
            expected,
            "{typed}"
        );
    }
}

#[test]
fn a_search_tells_numbers_and_ids_from_words() {
    assert_eq!(spellings("0034 612").collect::<Vec<_>>(), ["0034 612", "34612"]);
    assert_eq!(spellings("612").collect::<Vec<_>>(), ["612"]);
    assert!(is_id(user(ana()).user_id.as_str()));
    assert!(!is_id("user_ana"));
}

#[test]
fn attributes_keep_to_their_limits() {
    for (case, patch, fits) in [
        ("2048 bytes", json!({ "a": "x".repeat(2040) }), true),
        ("2049 bytes", json!({ "a": "x".repeat(2041) }), false),
        ("four levels", json!({ "a": { "b": [{ "c": 1 }] } }), true),
        ("five levels", json!({ "a": { "b": [{ "c": [] }] } }), false),
        ("a long name", json!({ "ñ".repeat(64): 1 }), true),
        ("too long a name", json!({ "ñ".repeat(65): 1 }), false),
        ("an empty name", json!({ "": 1 }), false),
        ("a NUL in a name", json!({ "a": [{ "b\0": 1 }] }), false),
        ("a name that serde_json reads as its own", json!({ "$serde_json::private::RawValue": "x" }), false),
        ("text", json!("a"), false),
    ] {
        assert_eq!(attributes::Attributes::default().patched(&patch, false).is_ok(), fits, "{case}");
    }
}

#[test]
fn an_administrator_vouches_only_for_attributes_that_are_wholly_theirs() {
    let by_backend = attributes::Attributes::default().patched(&json!({ "a": 1, "b": { "x": 1 } }), false).unwrap();
    for (case, patch, kept) in [
        ("sent back", json!({ "a": 1 }), json!({})),
        ("changed", json!({ "a": 2 }), json!({ "a": 2 })),
        ("changed in part", json!({ "b": { "y": 2 } }), json!({})),
        ("added", json!({ "c": { "y": 2 } }), json!({ "c": { "y": 2 } })),
    ] {
        assert_eq!(json!(by_backend.patched(&patch, true).unwrap().only_entered().values), kept, "{case}");
    }
}
