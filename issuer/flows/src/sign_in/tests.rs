use gatepass_store::tenants::{Tenant, TenantSettings};
use gatepass_store::users::{ConsentStatus, KycStatus, NewUser, Profile, User};
use gatepass_tokens::{Payload, TenantId, Timestamp};
use serde_json::{Value, json};

use super::Identity;
use super::mailbox::drop_what_others_entered;
use super::password::must_verify_email;
use super::signup::{is_owned, sign_up_again};
use crate::provisioning::Entered;

/// An active user with an email that is not proven, unless `changes` say otherwise.
fn user(changes: &Value) -> User {
    let then = Timestamp::default();
    let mut fields = json!({
        "user_id": "user_1", "tenant_id": "system", "status": "active", "email": "ana@example.com",
        "email_verified": false, "roles": [], "second_factor": false, "backend_credentials": false, "profile": {},
        "token_clock": then, "created_at": then, "updated_at": then,
    });
    fields.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(fields).unwrap()
}

#[test]
fn an_email_is_vouched_for_by_each_providers_own_rule() {
    let cases = [
        ("verified", json!({ "email_verified": true }), [true, false, false]),
        ("verified, as text", json!({ "email_verified": "true" }), [true, false, false]),
        ("Workspace", json!({ "email_verified": true, "hd": "example.com" }), [true, true, false]),
        ("Workspace, unverified", json!({ "hd": "example.com" }), [false; 3]),
        ("Gmail", json!({ "email": "ana@gmail.com" }), [false, true, false]),
        ("Gmail, denied", json!({ "email": "ana@gmail.com", "email_verified": false }), [false; 3]),
        ("a directory's own domain", json!({ "xms_edov": "1" }), [false, false, true]),
    ];
    for (case, mut claims, expected) in cases {
        claims["sub"] = "1".into();
        claims.as_object_mut().unwrap().entry("email").or_insert("ana@example.com".into());
        let text = claims.to_string();
        let claims = Payload::parse(text.as_bytes()).unwrap();
        let read = || Identity::of(&claims).unwrap();
        let by_rule = [read(), read().by_googles_rule(&claims), read().by_microsofts_rule(&claims)];
        assert_eq!(by_rule.map(|identity| identity.vouched), expected, "{case}");
    }
}

#[test]
fn an_unproven_email_stops_a_sign_in_only_where_it_must() {
    let cases = [
        ("signed up", json!({ "status": "created" }), false, true),
        ("not required", json!({}), false, false),
        ("required", json!({}), true, true),
        ("proven", json!({ "email_verified": true }), true, false),
        ("no email", json!({ "email": null }), true, false),
    ];
    for (case, changes, require_verified_email, expected) in cases {
        let (settings, then) = (TenantSettings { require_verified_email, ..Default::default() }, Timestamp::default());
        let tenant = Tenant { tenant_id: TenantId::system(), settings, token_floor: then, created_at: then };
        assert_eq!(must_verify_email(&tenant, &user(&changes)), expected, "{case}");
    }
}

#[test]
fn a_sign_up_leaves_an_account_alone_once_it_has_an_owner() {
    let cases = [
        ("unproven", json!({}), false),
        ("proven", json!({ "email_verified": true }), true),
        ("suspended", json!({ "status": "suspended" }), true),
        ("given a role", json!({ "roles": ["user"] }), true),
        ("invited with a role", json!({ "roles": ["user"], "status": "awaiting_password" }), false),
    ];
    for (case, changes, expected) in cases {
        assert_eq!(is_owned(&user(&changes)), expected, "{case}");
    }
}

#[test]
fn the_first_proof_keeps_only_refusals_and_an_administrators_entries() {
    let profile = json!({ "kyc_status": "verified", "consent_status": "withdrawn" });
    let held = user(&json!({ "mobile": "+34612345678", "username": "ana", "profile": profile }));
    let cases = [("a stranger's", Entered::default(), false), ("an administrator's", Entered::all(&held), true)];
    for (case, entered, kept) in cases {
        let mut user = held.clone();
        drop_what_others_entered(&mut user, &entered);
        let left = [user.mobile.is_some(), user.username.is_some(), user.profile.kyc_status == KycStatus::Verified];
        assert_eq!((left, user.profile.consent_status), ([kept; 3], ConsentStatus::Withdrawn), "{case}");
    }
}

#[test]
fn a_second_sign_up_replaces_the_name_unless_an_administrator_changed_it() {
    let (before, held) = (user(&json!({})), user(&json!({ "profile": { "name": "Ana" } })));
    let new = NewUser { profile: Profile { name: Some("Eva".into()), ..Profile::default() }, ..NewUser::default() };
    for (case, from, expected) in [("changed", &before, "Ana"), ("only sent back", &held, "Eva")] {
        let mut user = held.clone();
        sign_up_again(&mut user, &new, &Entered::default().with_edit(from, &held));
        assert_eq!(user.profile.name.as_deref(), Some(expected), "{case}");
    }
}
