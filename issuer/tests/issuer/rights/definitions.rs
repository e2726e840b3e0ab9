//! The roles, scopes and resources that a tenant has registered, and those that it starts with.

use serde_json::json;

use super::steps::*;
use crate::support::steps::{assert_has, read};
use crate::support::{ADMINISTRATOR, World, claims};

#[tokio::test]
async fn setup_and_each_new_tenant_start_with_the_defaults() {
    let w = World::start().await;
    let standard = "offline_access openid phone profile read role write";
    for (list, of_system, of_wallet) in [
        ("roles", "admin user", "admin user"),
        ("scopes", &*format!("admin email gateway {standard}"), &*format!("admin email {standard}")),
        ("resources", "api", "api"),
        ("groups", "TenantOwners", "TenantOwners"),
        ("providers", "google microsoft", ""),
        ("clients", "Gatepass command line Gateways Platform administrator", "Admin Backend"),
    ] {
        assert_eq!(names(&w.get(&format!("/v1/{list}")).by(&w.platform).await), of_system);
        assert_eq!(names(&read(&w, &format!("/v1/{list}")).await), of_wallet);
    }
    let root = w.sign_in("system", ADMINISTRATOR).await;
    assert_has(&claims(&root.token), json!({ "role": ["admin"], "allowed_tenants": ["system"] }));
    let held = w.get(&format!("/v1/users/{}/roles", root.id)).bearer(&root.token).await;
    assert_eq!(held["groups"][0]["name"], "TenantOwners");
    let providers = w.get("/v1/providers").bearer(&root.token).await.items();
    assert!(providers.iter().all(|provider| provider["enabled"] == false));

    let again = gatepass_issuer::setup(w.site.settings("").unwrap(), Some("other@example.com"), None, |_| Ok(())).await;
    assert!(again.unwrap_err().to_string().contains("has run already"));
}

#[tokio::test]
async fn a_name_is_registered_once_by_hand_or_by_use_and_is_then_fixed() {
    let w = World::start().await;
    for kind in ["role", "scope", "resource"] {
        let (all, one) = (format!("/v1/{kind}s"), format!("/v1/{kind}s/billing"));
        admin(&w, "POST", &all, json!({ "name": "two words" })).await.refused(400, "name");
        admin(&w, "POST", &all, json!({ "name": "billing" })).await.expect(201);
        admin(&w, "POST", &all, json!({ "name": "billing" })).await.refused(409, "already");
        admin(&w, "PATCH", &one, json!({ "name": "other" })).await.refused(400, "fixed");
        assert_eq!(admin(&w, "PATCH", &one, json!({ "description": "Bills" })).await["description"], "Bills");
        admin(&w, "DELETE", &one, json!({})).await.expect(204);
        admin(&w, "GET", &one, json!({})).await.expect(404);
        assert_eq!(events(&w, "wallet", &format!("{kind}.")).await, "created updated deleted");
    }
    new_group(&w, "Tellers", &["teller"]).await;
    w.client("wallet", json!({ "name": "Ledger", "scopes": ["refund"], "audience": "https://ledger.example" })).await;
    assert_eq!(names(&read(&w, "/v1/roles").await), "admin teller user");
    assert_eq!(names(&read(&w, "/v1/scopes?search=ref").await), "refund");
    assert_eq!(names(&read(&w, "/v1/resources").await), "api https://ledger.example");
    for built_in in ["/v1/roles/admin", "/v1/scopes/openid"] {
        admin(&w, "DELETE", built_in, json!({})).await.refused(409, "built in");
    }
}

#[tokio::test]
async fn removing_a_role_leaves_those_with_like_names_and_other_tenants_alone() {
    let w = World::start().await;
    let transit = w.tenant("transit", json!({})).await;
    let body = json!({ "name": "Staff", "roles": ["a", "tell", "teller", "teller.head", "z"] });
    let ours = format!("/v1/groups/{}", admin(&w, "POST", "/v1/groups", body.clone()).await.text("group_id"));
    let theirs = w.post("/v1/groups", body.clone()).by(&transit.admin).await.text("group_id");
    for role in ["teller", "a", "z"] {
        admin(&w, "DELETE", &format!("/v1/roles/{role}"), json!({})).await.expect(204);
    }
    assert_eq!(read(&w, &ours).await["roles"], json!(["tell", "teller.head"]));
    assert_eq!(w.get(&format!("/v1/groups/{theirs}")).by(&transit.admin).await["roles"], body["roles"]);
}

#[tokio::test]
async fn a_resource_bounds_the_scopes_of_its_clients_and_neither_goes_while_in_use() {
    let w = World::start().await;
    let (resource, scope) = ("/v1/resources/billing", "/v1/scopes/refund");
    admin(&w, "POST", "/v1/resources", json!({ "name": "billing", "scopes": ["refund", "read"] })).await.expect(201);
    let client = |scopes| json!({ "name": "Till", "audience": "billing", "scopes": scopes });
    admin(&w, "POST", "/v1/clients", client(["write"])).await.refused(400, "does not have `write`");
    let till = format!("/v1/clients/{}", w.client("wallet", client(["refund"])).await.id);
    admin(&w, "PATCH", &till, client(["write"])).await.refused(400, "does not have `write`");

    admin(&w, "PATCH", resource, json!({ "scopes": ["read"] })).await.refused(409, "has `refund`");
    for path in [scope, resource] {
        admin(&w, "DELETE", path, json!({})).await.refused(409, "the client");
    }
    admin(&w, "DELETE", &till, json!({})).await.expect(200);
    admin(&w, "DELETE", scope, json!({})).await.refused(409, "the resource billing");
    for path in [resource, scope] {
        admin(&w, "DELETE", path, json!({})).await.expect(204);
    }
}
