use gatepass_store::clients::Client;
use gatepass_tokens::Timestamp;
use serde_json::{Value, json};

use super::manage::ensure_free;
use super::{ClientCredentials, scopes};

fn client(settings: Value) -> Client {
    let now = Timestamp::now();
    let row = json!({
        "client_id": "app", "tenant_id": "shop", "settings": settings, "status": "active", "source": "api",
        "token_floor": now, "created_at": now,
    });
    serde_json::from_value(row).unwrap()
}

#[test]
fn a_users_token_gets_only_what_its_client_may_ask_for() {
    for (case, settings, asked, granted) in [
        ("all by default, less the reserved", json!({ "scopes": ["read", "admin"] }), None, Some("read")),
        ("a reserved one", json!({ "scopes": ["admin"] }), Some("admin"), None),
        ("unlisted standard ones, each once", json!({}), Some("email openid email"), Some("email openid")),
        ("held to the standard ones that it lists", json!({ "scopes": ["profile"] }), Some("email"), None),
        ("a partner without consent", json!({ "external": true }), Some("email"), None),
        ("a partner with consent", json!({ "external": true, "require_consent": true }), Some("email"), Some("email")),
    ] {
        assert_eq!(scopes::for_user(Some(&client(settings)), asked).ok().as_deref(), granted, "{case}");
    }
}

#[test]
fn a_refresh_drops_what_the_client_has_lost_and_adds_nothing() {
    let app = client(json!({ "scopes": ["read", "pay"] }));
    assert_eq!(scopes::narrowed("read write", Some(&app), None).unwrap(), "read");
    assert!(scopes::narrowed("read write", Some(&app), Some("pay")).is_err());
}

#[test]
fn credentials_are_read_from_the_body_or_from_basic() {
    for (case, body, basic, read) in [
        ("none", json!({}), None, Ok(vec![])),
        ("a public client", json!({ "client_id": " app " }), None, Ok(vec!["app"])),
        ("a secret alone", json!({ "client_secret": "s" }), None, Err(())),
        ("Basic, encoded or not", json!({}), Some(("app", "a+b")), Ok(vec!["app", "a b", "a+b"])),
        ("Basic with no password", json!({}), Some(("app", "")), Ok(vec!["app"])),
        ("two clients", json!({ "client_id": "other" }), Some(("app", "s")), Err(())),
        ("two secrets", json!({ "client_secret": "other" }), Some(("app", "s")), Err(())),
    ] {
        let basic = basic.map(|(id, secret): (&str, &str)| (id.to_owned(), secret.to_owned()));
        let readings = ClientCredentials { fields: serde_json::from_value(body).unwrap(), basic }.readings();
        let flat = readings.map(|found| found.map(|(id, secrets)| [vec![id], secrets].concat()).unwrap_or_default());
        assert_eq!(flat.map(|parts| parts.join(",")).map_err(drop), read.map(|parts| parts.join(",")), "{case}");
    }
}

#[test]
fn a_chosen_id_cannot_pass_for_one_of_the_issuers() {
    let generated = format!("user_{}", "0a".repeat(16));
    for (id, free) in [("shop_web", true), (&generated, false), ("gatepass", false), ("gatepass-cli", false)] {
        assert_eq!(ensure_free(&id.parse().unwrap(), &[]).is_ok(), free, "{id}");
    }
}
