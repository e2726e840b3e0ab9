//! How requests are read: spellings, limits, paging, and errors that name the field.

use serde_json::{Value, json};

use crate::support::{PASSWORD, World, field_names};

#[tokio::test]
async fn bad_input_names_the_field_and_changes_nothing() {
    let w = World::start().await;
    let (admin, platform) = (w.token(&w.wallet.admin).await, w.token(&w.platform).await);
    let tables = "SELECT * FROM tenants; SELECT * FROM clients; SELECT * FROM users; SELECT * FROM pairings";
    let (before, long) = (w.sql(tables).await, "x".repeat(300));
    let cases = [
        ("POST /v1/tenants", json!({}), "tenant_id"),
        ("POST /v1/tenants", json!({ "tenant_id": 7 }), "tenant_id"),
        ("POST /v1/tenants", json!({ "tenant_id": "t", "auth_methods": ["fax"] }), "auth_methods"),
        ("POST /v1/tenants", json!({ "tenant_id": "t", "audit_enabled": "yes" }), "audit_enabled"),
        ("POST /v1/tenants", json!({ "tenant_id": "t", "audit_enable": true }), "audit_enable"),
        ("POST /v1/tenants", json!({ "tenant_id": "t", "hosts": ["https://a.example/"] }), "hosts"),
        ("POST /v1/tenants", json!({ "tenant_id": "t", "hosts": ["*.example.com"] }), "hosts"),
        ("PATCH /v1/tenants/wallet", json!({ "name": " " }), "name"),
        ("PATCH /v1/tenants/wallet", json!({ "name": "Fine", "access_token_ttl": 0 }), "access_token_ttl"),
        ("PATCH /v1/tenants/wallet", json!({ "access_token_ttl": -1 }), "access_token_ttl"),
        ("PATCH /v1/tenants/wallet", json!({ "certificate_ttl": { "pos": 1e12 } }), "certificate_ttl.pos"),
        ("PATCH /v1/tenants/wallet", json!({ "certificate_ttl": { "drone": 60 } }), "certificate_ttl.drone"),
        ("PATCH /v1/tenants/wallet", json!({ "certificate_ttl": [] }), "certificate_ttl"),
        ("PATCH /v1/tenants/wallet", json!({ "phone_region": "Mars" }), "phone_region"),
        ("POST /v1/clients", json!({}), "name"),
        ("POST /v1/clients", json!({ "name": long }), "name"),
        ("POST /v1/clients", json!({ "name": "a\u{0}b" }), "name"),
        ("POST /v1/clients", json!({ "name": "a\nb" }), "name"),
        ("POST /v1/clients", json!({ "name": "a", "grant_types": [] }), "grant_types"),
        ("POST /v1/clients", json!({ "name": "a", "grant_types": ["implicit"] }), "grant_types"),
        ("POST /v1/clients", json!({ "name": "a", "grant_types": ["otp"], "grantTypes": [] }), "grant_types"),
        ("POST /v1/clients", json!({ "name": "a", "public": true }), "grant_types"),
        ("POST /v1/clients", json!({ "name": "a", "scopes": ["read write"] }), "scopes"),
        ("POST /v1/clients", json!({ "name": "a", "scopes": ["gateway"] }), "scopes"),
        ("POST /v1/clients", json!({ "name": "a", "public": true, "scopes": ["admin"] }), "scopes"),
        ("POST /v1/auth/token", json!({}), "grant_type"),
        ("POST /v1/auth/token", json!({ "grant_type": "password", "email": "a@example.com" }), "password"),
        ("POST /v1/auth/token", json!({ "grant_type": "client_credentials", "client_id": 1 }), "client_id"),
        ("POST /v1/auth/token", json!({ "grant_type": "refresh_token" }), "refresh_token"),
        ("POST /v1/auth/register", json!({ "email": "nobody", "password": PASSWORD }), "email"),
        ("POST /v1/auth/register", json!({ "email": "a@example.com", "password": "short" }), "password"),
        ("POST /v1/auth/register", json!([]), "body"),
        ("POST /v1/pairings", json!({}), "device_type"),
        ("POST /v1/pairings", json!({ "device_type": "drone" }), "device_type"),
        ("POST /v1/pairings", json!({ "device_type": "pos", "max_uses": 0 }), "max_uses"),
        ("POST /v1/pairings", json!({ "device_type": "pos", "max_use": 2 }), "max_use"),
        ("POST /v1/pairings", json!({ "device_type": "pos", "expires_in": 100_000_000 }), "expires_in"),
        ("POST /v1/pairings", json!({ "device_type": "pos", "user_id": "user_1" }), "user_id"),
        ("POST /v1/pairings", json!({ "device_type": "scanner" }), "user_id"),
        ("POST /v1/pairings", json!({ "device_type": "scanner", "user_id": "absent" }), "user_id"),
        ("POST /v1/devices/pair", json!({ "code": "12345", "csr": "" }), "code"),
        ("POST /v1/devices/pair", json!({ "code": "12345-67890" }), "csr"),
        ("GET /v1/clients?limit=0", json!({}), "limit"),
        ("GET /v1/clients?limit=many", json!({}), "limit"),
        ("GET /v1/clients?cursor=made-up", json!({}), "cursor"),
        ("GET /v1/devices?status=lost", json!({}), "status"),
        ("GET /v1/devices?site=%00", json!({}), "site"),
        ("GET /v1/devices?expires_before=soon", json!({}), "expires_before"),
    ];
    let mut misread = Vec::new();
    for (route, body, field) in cases {
        let (method, path) = route.split_once(' ').unwrap();
        let token = if path == "/v1/tenants" { &platform } else { &admin };
        let reply = w.request(method, path).json(&body).bearer(token).await;
        if reply.status != 400 || !reply.text("error_description").starts_with(field) {
            misread.push(format!("{route} {body}: {reply:?}"));
        }
    }
    assert!(misread.is_empty(), "{misread:#?}");
    assert_eq!(w.sql(tables).await, before);

    w.request("POST", "/v1/auth/token").body("application/json", "{\"grant").await.refused(400, "body");
    w.request("POST", "/v1/auth/token").body("multipart/form-data", "--").await.refused(415, "JSON");
    w.form("/oauth2/token", &[("grant_type", "otp"), ("grant_type", "password")]).await.refused(400, "grant_type");
    w.get("/v1/clients/%00").bearer(&admin).await.refused(404, "not_found");
    w.get("/v1/auth/token").await.refused(405, "method");
    assert_eq!(field_names(&w.get("/absent").await.expect(404).json), "error error_description");
}

#[tokio::test]
async fn a_body_may_have_64_kib_and_a_token_16() {
    let w = World::start().await;
    let client = &w.wallet.backend;
    let form = format!("grant_type=client_credentials&client_id={}&client_secret={}&pad=", client.id, client.secret);
    let of_size = async |size: usize| {
        let body = form.clone() + &"x".repeat(size - form.len());
        w.request("POST", "/v1/auth/token").body("application/x-www-form-urlencoded", body).await
    };
    of_size(64 * 1024).await.expect(200);
    of_size(64 * 1024 + 1).await.refused(413, "64 KiB");

    let token = w.token(client).await;
    let padded = token.replacen('.', &format!(".{}", "A".repeat(16 * 1024)), 1);
    w.get("/v1/users").bearer(&padded).await.refused(401, "16 KiB");
}

#[tokio::test]
async fn camel_case_forms_and_unlabelled_json_are_all_read() {
    let w = World::start().await;
    let fields = json!({ "tenantId": "transit", "auditEnabled": false, "passwordPolicy": { "minLength": 12 } });
    let made = w.post("/v1/tenants", fields).by(&w.platform).await.expect(201);
    assert_eq!(made["audit_enabled"], false);
    assert_eq!(made["password_policy"], json!({ "min_length": 12, "refuse_common": true }));

    let (id, secret) = (&*w.wallet.backend.id, &*w.wallet.backend.secret);
    let camel = json!({ "grantType": "client_credentials", "clientId": id, "clientSecret": secret });
    for path in ["/v1/auth/token", "/oauth2/token"] {
        let raw = |kind: &str, body: String| w.request("POST", path).body(kind, body);
        for (case, request) in [
            ("camelCase", w.post(path, camel.clone())),
            (
                "a form",
                w.form(path, &[("grant_type", "client_credentials"), ("client_id", id), ("client_secret", secret)]),
            ),
            ("as curl -d sends it", raw("application/x-www-form-urlencoded", camel.to_string())),
            ("after a byte order mark", raw("application/json; charset=utf-8", format!("\u{feff}{camel}"))),
        ] {
            assert_eq!(request.await.status, 200, "{path}: {case}");
        }
    }
}

#[tokio::test]
async fn a_list_is_paged_newest_first_with_nothing_lost_or_repeated() {
    let w = World::start().await;
    let mut expected = vec![w.wallet.admin.id.clone(), w.wallet.backend.id.clone()];
    for _ in 0..7 {
        expected.push(w.client("wallet", json!({ "name": "Client" })).await.id);
    }
    expected.reverse();
    // Rows made in one millisecond must page as well as any.
    w.sql(&format!("UPDATE clients SET created_at = 1 WHERE client_id <= '{}'", expected[2])).await;

    let (mut seen, mut cursor, mut pages) = (Vec::<Value>::new(), Some(String::new()), 0);
    while let Some(from) = cursor {
        let page = w.get(&format!("/v1/clients?limit=3&cursor={from}")).by(&w.wallet.admin).await.expect(200);
        assert_eq!(field_names(&page.json), "items next_cursor");
        seen.extend(page.items().iter().map(|client| client["client_id"].clone()));
        (cursor, pages) = (page["next_cursor"].as_str().map(str::to_owned), pages + 1);
        w.client("wallet", json!({ "name": "Made between pages" })).await;
    }
    assert_eq!((json!(seen), pages), (json!(expected), 3));
}

#[tokio::test]
async fn a_mistyped_filter_or_option_is_an_error_and_not_the_default() {
    let w = World::start().await;
    let revoke = format!("/v1/clients/{}?revoke_token=true", w.wallet.backend.id);
    for (request, typo) in [
        (w.get("/v1/users?emial=a@example.com"), "emial"),
        (w.get("/v1/devices?limit=5&stie=north"), "stie"),
        (w.get("/v1/audit?evnt=logout"), "evnt"),
        (w.delete(&revoke), "revoke_token"),
    ] {
        let reply = request.by(&w.wallet.admin).await.expect(400);
        assert!(reply["error_description"].as_str().unwrap().contains(typo), "{typo}");
    }
    let backend = w.get(&format!("/v1/clients/{}", w.wallet.backend.id)).by(&w.wallet.admin).await.expect(200);
    assert_eq!(backend["status"], "active");
}
