//! Tenants: their IDs and settings, and which one a public request means.

use serde_json::{Value, json};

use crate::support::{PASSWORD, World, claims};

#[tokio::test]
async fn an_id_that_is_taken_or_that_a_route_would_misread_is_refused() {
    let w = World::start().await;
    let create = async |id: &str| w.post("/v1/tenants", json!({ "tenant_id": id })).by(&w.platform).await;
    for id in ["public", "v1", "v2", "console", "oauth2", "api"] {
        create(id).await.refused(400, "reserved");
    }
    for id in ["", "Public", "a/b", "a b", "..", ".well-known", "caf\u{e9}", &"x".repeat(64)] {
        create(id).await.refused(400, "tenant_id");
    }
    for id in ["wallet", "system"] {
        create(id).await.refused(409, "tenant_id");
    }
    let made = create("visa").await.expect(201);
    assert_eq!(
        json!([made["tenant_id"], made["auth_methods"], made["phone_region"]]),
        json!(["visa", ["password"], null])
    );
    let listed = w.get("/v1/tenants").by(&w.platform).await.items();
    assert_eq!(listed.iter().map(|tenant| &tenant["tenant_id"]).collect::<Vec<_>>(), ["visa", "wallet", "system"]);
}

#[tokio::test]
async fn a_request_names_its_tenant_by_client_then_field_then_host_then_default() {
    let mut w = World::start().await;
    w.tenant("transit", json!({ "hosts": ["ID.Transit.example."] })).await;
    w.tenant("shop", json!({})).await;
    let app = w.client("shop", json!({ "name": "App", "public": true, "grant_types": ["password"] })).await;
    let register = async |w: &World, name: &str, host: &str, mut body: Value| {
        (body["email"], body["password"]) = (json!(format!("{name}@example.com")), json!(PASSWORD));
        w.post("/v1/auth/register", body).header("host", host).await
    };
    for (case, host, body, tenant) in [
        ("client", "id.transit.example", json!({ "client_id": app.id }), "shop"),
        ("field", "id.transit.example", json!({ "tenant_id": "shop" }), "shop"),
        ("host", "id.TRANSIT.example:8443", json!({}), "transit"),
        ("default", "other.example", json!({}), "wallet"),
    ] {
        let token = register(&w, case, host, body).await.expect(201).text("access_token");
        assert_eq!(claims(&token)["tenant_id"], tenant, "{case}");
    }
    for body in [json!({ "client_id": app.id, "tenant_id": "wallet" }), json!({ "tenant_id": "absent" })] {
        register(&w, "refused", "other.example", body).await.refused(400, "tenant_id");
    }
    register(&w, "refused", "other.example", json!({ "tenant_id": "system" })).await.refused(403, "new users");

    let taken = json!({ "tenant_id": "rival", "hosts": ["id.transit.example"] });
    w.post("/v1/tenants", taken).by(&w.platform).await.refused(409, "hosts");
    w.get("/v1/tenants/rival").by(&w.platform).await.expect(404);
    w.restart("default_tenant = 'absent'").await;
    register(&w, "refused", "other.example", json!({})).await.refused(400, "tenant_id");
}

#[tokio::test]
async fn a_tenant_admin_sets_methods_and_audit_but_not_status_or_hosts() {
    let w = World::start().await;
    let change = async |fields: Value| w.patch("/v1/tenants/wallet", fields).by(&w.wallet.admin).await;
    change(json!({ "status": "disabled" })).await.refused(403, "platform administrator");
    change(json!({ "hosts": ["id.bank.example"] })).await.refused(403, "platform administrator");
    for fields in [json!({ "status": "disabled" }), json!({ "allow_signup": true })] {
        w.patch("/v1/tenants/system", fields).by(&w.platform).await.refused(400, "system tenant");
    }
    let read = w.get("/v1/tenants/wallet").by(&w.wallet.admin).await.expect(200);
    assert_eq!(change(read.json.clone()).await.expect(200).json, read.json, "what was read can be sent back");

    change(json!({ "audit_enabled": false })).await.expect(200);
    let before = w.audit("wallet", "").await;
    assert_eq!(json!([before[0]["event"], before[0]["actor"]]), json!(["tenant.updated", w.wallet.admin.id]));
    let user = w.register("wallet", "user@example.com").await;
    w.client("wallet", json!({ "name": "Unrecorded" })).await;
    assert_eq!(w.audit("wallet", "").await, before);
    let admin = w.client("wallet", json!({ "name": "Recorded", "scopes": ["admin"] })).await;
    assert_eq!(w.audit("wallet", "").await[0]["client_id"], admin.id);

    change(json!({ "auth_methods": ["otp"] })).await.expect(200);
    let body = json!({ "grant_type": "password", "email": user.email, "password": PASSWORD });
    for path in ["/v1/auth/token", "/v1/auth/register"] {
        w.post(path, body.clone()).await.refused(400, "Password auth not enabled");
    }
}
