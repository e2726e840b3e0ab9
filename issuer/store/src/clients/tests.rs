use gatepass_tokens::TenantId;
use serde_json::{Value, json};

use super::ClientSettings;

fn settings(mut fields: Value) -> ClientSettings {
    fields["name"] = "App".into();
    serde_json::from_value(fields).unwrap()
}

#[test]
fn contradictory_settings_are_refused_at_the_field() {
    let shop: TenantId = "shop".parse().unwrap();
    for (case, fields, field) in [
        ("a backend", json!({}), None),
        ("no grant", json!({ "grant_types": [] }), Some("grant_types")),
        ("the feed outside system", json!({ "scopes": ["gateway"] }), Some("scopes")),
        ("a partner as administrator", json!({ "external": true, "scopes": ["admin"] }), Some("scopes")),
        ("a public backend", json!({ "public": true }), Some("grant_types")),
        ("cross-tenant outside system", json!({ "cross_tenant": true }), Some("cross_tenant")),
        ("codes with nowhere to go", json!({ "grant_types": ["authorization_code"] }), Some("redirect_uris")),
        ("a script as redirect", json!({ "redirect_uris": ["javascript:alert(1)"] }), Some("redirect_uris")),
        ("plain HTTP", json!({ "redirect_uris": ["http://app.example.com/"] }), Some("redirect_uris")),
        ("plain HTTP on loopback", json!({ "redirect_uris": ["http://127.0.0.1/"] }), None),
    ] {
        let refusal = settings(fields).checked(&shop, true).err();
        assert_eq!(refusal.as_ref().and_then(|invalid| invalid.field()), field, "{case}");
    }
}

#[test]
fn only_a_loopback_redirect_may_pick_its_port() {
    let client = settings(json!({ "redirect_uris": ["https://app.example.com/back", "http://127.0.0.1/back"] }));
    for (uri, allowed) in [
        ("https://app.example.com/back", true),
        ("https://app.example.com:8443/back", false),
        ("https://app.example.com/back/", false),
        ("http://127.0.0.1:49152/back", true),
        ("http://127.0.0.1:49152/other", false),
        ("http://127.0.0.1.example.com/back", false),
        ("http://127.0.0.1:80@example.com/back", false),
    ] {
        assert_eq!(client.redirects_to(uri), allowed, "{uri}");
    }
}

#[test]
fn only_narrower_settings_confine_more() {
    let from = |ranges: &[&str]| json!({ "allowed_addresses": ranges });
    for (case, old, new, confines) in [
        ("a first range", from(&[]), from(&["10.0.0.0/8"]), true),
        ("another range", from(&["10.0.0.0/8"]), from(&["10.0.0.0/8", "192.0.2.0/24"]), false),
        ("a range less", from(&["10.0.0.0/8", "192.0.2.0/24"]), from(&["10.0.0.0/8"]), true),
        ("no range any more", from(&["10.0.0.0/8"]), from(&[]), false),
        ("becomes external", json!({}), json!({ "external": true }), true),
        ("gets an audience", json!({}), json!({ "audience": "api" }), true),
        ("loses a scope", json!({ "scopes": ["read"] }), json!({}), false),
    ] {
        assert_eq!(settings(new).confines_more_than(&settings(old)), confines, "{case}");
    }
}
