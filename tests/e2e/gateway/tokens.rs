use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Connection, Send, Stack};

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_token_reaches_the_service_as_identity_headers() {
    let stack = Stack::start().await;
    let user = stack.user("wallet").await;
    let reply = stack.get("/wallet/balance?currency=SAR").bearer_auth(&user.token).reply().await;
    assert_eq!(reply.json["path"], "/balance?currency=SAR");
    assert_eq!(reply.identity(), ["x-tenant-id=wallet".to_owned(), format!("x-user-id={}", user.id)]);

    let client = &stack.dev["tenants"]["transit"]["client"];
    let reply =
        stack.get("/transit/trips").header("authorization", format!("bearer {}", stack.client_token(client).await));
    let client_id = format!("x-client-id={}", client["client_id"].as_str().unwrap());
    assert_eq!(reply.reply().await.identity(), ["x-tenant-id=transit", &client_id, "x-scopes=read write"]);

    stack.admin(Method::POST, "/v1/tenants", json!({ "tenant_id": "acme" })).await;
    let member = stack.user("acme").await;
    let reply = stack.get("/acme/v1/things").bearer_auth(&member.token).reply().await;
    assert_eq!(reply.json["path"], "/acme/v1/things");
    assert_eq!(reply.identity()[0], "x-tenant-id=acme");
    assert_eq!(stack.verdict("/acme/v1/things", &user.token).await, "403 wrong_tenant");

    let upload = stack.http.post(stack.url("gateway_url", "/wallet/files")).body(vec![7; 1 << 20]);
    assert_eq!(upload.bearer_auth(&user.token).reply().await.ok()["body_bytes"], 1 << 20);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_bad_token_is_refused_with_its_reason() {
    let stack = Stack::start().await;
    let (user, stranger) = (stack.user("wallet").await, stack.user("transit").await);
    let [header, payload, signature] = user.token.split('.').collect::<Vec<_>>()[..] else { panic!("not a JWS") };
    let encode = |value: Value| URL_SAFE_NO_PAD.encode(value.to_string());
    let mut claims: Value = serde_json::from_slice(&URL_SAFE_NO_PAD.decode(payload).unwrap()).unwrap();
    claims["sub"] = stranger.id.clone().into();
    let altered = format!("{header}.{}.{signature}", encode(claims.clone()));
    claims["iss"] = "https://elsewhere.example".into();

    let jwk = stack.issuer(Method::GET, "/.well-known/jwks.json").reply().await.ok()["keys"][0].clone();
    let signed = format!("{}.{payload}", encode(json!({ "alg": "HS256", "typ": "JWT", "kid": jwk["kid"] })));
    let modulus = URL_SAFE_NO_PAD.decode(jwk["n"].as_str().unwrap()).unwrap();
    let mac = URL_SAFE_NO_PAD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &modulus), signed.as_bytes()));

    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "assertion_audiences": ["bank"] })).await;
    let assertion =
        stack.admin(Method::POST, &format!("/v1/users/{}/assertions", user.id), json!({ "audience": "bank" })).await;

    for (case, token, verdict) in [
        ("altered", altered, "401 bad_signature"),
        ("alg none", format!("{}.{payload}.", encode(json!({ "alg": "none" }))), "401 bad_signature"),
        ("HS256 keyed with the public key", format!("{signed}.{mac}"), "401 bad_signature"),
        (
            "an unknown key",
            format!("{}.{payload}.{signature}", encode(json!({ "alg": "RS256", "kid": "x" }))),
            "401 unknown_key",
        ),
        ("another issuer", format!("{header}.{}.{signature}", encode(claims)), "401 unknown_issuer"),
        ("another tenant", stranger.token, "403 wrong_tenant"),
        ("a refresh token", user.refresh_token.clone(), "401 malformed_token"),
        ("an assertion", assertion["identity_assertion"].as_str().unwrap().to_owned(), "401 wrong_token_type"),
        ("over 16 KiB", "a".repeat(17 * 1024), "401 malformed_token"),
    ] {
        let reply = stack.get("/wallet/balance").bearer_auth(token).reply().await;
        assert_eq!(reply.verdict(), verdict, "{case}");
        assert_eq!(reply.headers["content-type"], "application/json", "{case}");
        assert!(reply.headers["www-authenticate"].to_str().unwrap().contains("error="), "{case}");
    }

    let anonymous = stack.http.post(stack.url("gateway_url", "/wallet/balance")).body("amount=1").reply().await;
    assert_eq!(anonymous.verdict(), "401 missing_credentials");
    assert_eq!(anonymous.headers["www-authenticate"], r#"Bearer realm="gatepass""#);
    assert_eq!(stack.verdict("/elsewhere", &user.token).await, "403 no_route");
    let twice = format!("Authorization: Bearer {0}\r\nAuthorization: Bearer {0}\r\n", user.token);
    assert_eq!(Connection::raw(stack.base, "/wallet/balance", &twice).verdict(), "401 malformed_token");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_token_that_has_passed_is_refused_once_it_expires() {
    let stack = Stack::start().await;
    stack.reload("ok", |text| text.replace("client_secret_file", "clock_skew = 0\nclient_secret_file")).await;
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "access_token_ttl": 5 })).await;
    let user = stack.user("wallet").await;
    assert_eq!(stack.verdict("/wallet/balance", &user.token).await, "200");
    stack.until("401 expired", "/wallet/balance", &user.token).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_callers_own_identity_headers_never_arrive() {
    let mut stack = Stack::start().await;
    let user = stack.user("wallet").await;
    let names = "tenant-id user-id client-id scopes roles device-id device-type workspace-id workspace-role agency-id agency-role";
    let forged: String = names
        .split(' ')
        .map(|name| {
            format!(
                "x-{name}: forged\r\nX-{}: forged\r\nx_{}: forged\r\nx_{name}: forged\r\n",
                name.to_uppercase(),
                name.replace('-', "_")
            )
        })
        .collect();
    let check = |stack: &Stack| {
        let with_token = format!("{forged}Authorization: Bearer {}\r\nx_other: kept\r\n", user.token);
        let reply = Connection::raw(stack.base, "/wallet/balance", &with_token);
        assert!(!reply.text.contains("forged") && reply.json["headers"]["x_other"] == "kept", "{}", reply.text);
        assert_eq!(reply.identity(), ["x-tenant-id=wallet".to_owned(), format!("x-user-id={}", user.id)]);
        let reply = Connection::raw(stack.base, "/public/page", &forged);
        assert!(reply.status == 200 && !reply.text.contains("forged"), "{}", reply.text);
    };
    check(&stack);

    // Gatepass must do it alone, too: the early mutation is only a second line.
    stack.restart(|stack| stack.edit_envoy(|yaml| yaml.replace("regex: x[-_]((", "regex: off(("))).await;
    check(&stack);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_path_that_could_mean_two_things_is_refused() {
    let stack = Stack::start().await;
    for (target, verdict) in [
        ("/public/x?next=/wallet/../admin", "200"),
        ("/public/caf%C3%A9", "200"),
        ("/public/../wallet/balance", "400 ambiguous_path"),
        ("/public/%2e%2e/wallet/balance", "400 ambiguous_path"),
        ("/public/..;/wallet/balance", "400 ambiguous_path"),
        ("/public/a%2Fb", "400 ambiguous_path"),
        ("/public/a\\b", "400 ambiguous_path"),
    ] {
        assert_eq!(Connection::raw(stack.base, target, "").verdict(), verdict, "{target}");
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_preflight_is_answered_without_a_token() {
    let stack = Stack::start().await;
    let request = || {
        stack
            .http
            .request(Method::OPTIONS, stack.url("gateway_url", "/wallet/balance"))
            .header("origin", "https://app.example")
    };
    let reply = request().header("access-control-request-method", "POST").reply().await;
    assert_eq!(reply.status, 200);
    assert_eq!(reply.headers["access-control-allow-origin"], "https://app.example");
    assert_eq!(request().reply().await.verdict(), "401 missing_credentials", "an OPTIONS that is no preflight");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn routes_hold_callers_to_their_rules() {
    let mut stack = Stack::start().await;
    let routes = r#"
        [[routes]]
        path = "/wallet/transfers"
        methods = ["GET"]
        scopes = ["write"]
        [[routes]]
        path = "/wallet/reports"
        roles = ["auditor"]
        [[routes]]
        path = "/wallet/trial"
        roles = ["auditor"]
        shadow = true
        [[routes]]
        name = "terminals"
        path = "/public/named"
        allow = ["device"]
    "#;
    stack.configure("", routes).await;
    let named = match stack.module {
        true => "metadata: { filter_metadata: { gatepass: { route: terminals } } }",
        false => concat!(
            r#"typed_per_filter_config: { envoy.filters.http.ext_authz: { "@type": "#,
            "type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute, ",
            "check_settings: { context_extensions: { route: terminals } } } }",
        ),
    };
    let route = format!(
        "- {{ match: {{ prefix: /public/name }}, route: {{ cluster: service }}, {named} }}\n{:24}- match: {{ prefix",
        ""
    );
    stack.restart(|stack| stack.edit_envoy(|yaml| yaml.replace("- match: { prefix", &route))).await;

    let (user, backend) =
        (stack.user("wallet").await, stack.client_token(&stack.dev["tenants"]["wallet"]["client"]).await);
    assert_eq!(stack.verdict("/wallet/transfers", &backend).await, "200");
    assert_eq!(stack.verdict("/wallet/transfers", &user.token).await, "403 insufficient_scope");
    let delete = stack.http.delete(stack.url("gateway_url", "/wallet/transfers")).bearer_auth(&backend);
    assert_eq!(delete.reply().await.verdict(), "403 no_route");
    assert_eq!(stack.verdict("/wallet/reports", &user.token).await, "403 missing_role");
    assert_eq!(stack.verdict("/public/name-only", &user.token).await, "403 caller_not_allowed");
    assert_eq!(Connection::raw(stack.base, "/public/%6eamed", "").verdict(), "400 ambiguous_path");

    assert!(stack.get("/wallet/trial").bearer_auth(&user.token).reply().await.identity().is_empty());
    assert_eq!(stack.metric(r#"gatepass_decisions_total{outcome="shadow",reason="missing_role"}"#).await, 1.0);

    stack.admin(Method::PATCH, &format!("/v1/users/{}", user.id), json!({ "roles": ["auditor", "clerk"] })).await;
    let auditor = stack.log_in(&user).await;
    assert_eq!(
        stack.get("/wallet/reports").bearer_auth(&auditor.token).reply().await.identity()[2],
        "x-roles=auditor,clerk"
    );
}
