//! Holding a client to address ranges and to a certificate.

use serde_json::json;

use super::{introspect, log_in, partner, path, refresh};
use crate::rights::steps::{admin, verdict};
use crate::support::steps::{EMAIL, read, reasons};
use crate::support::{Api, DAY, Device, Gateway, PASSWORD, World, claims};

/// A self-signed certificate that lasts a day, and its thumbprint as OpenSSL prints it.
async fn certificate(w: &World) -> (Device, String) {
    let script = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=partner \
        -keyout key.pem -out leaf.pem 2>/dev/null; openssl x509 -in leaf.pem -noout -fingerprint -sha256";
    let printed = w.site.shell(script).await.unwrap();
    let (leaf, ca) = (w.site.read("leaf.pem"), w.get("/v1/ca/bundle.pem").await.body);
    (Device { id: String::new(), key: w.site.read("key.pem"), chain: leaf.clone(), leaf, ca }, printed)
}

/// The issuer as a caller at `address` reaches it through the proxy on loopback.
fn from(w: &World, address: &str) -> Api {
    let header = [("x-forwarded-for".parse().unwrap(), address.parse().unwrap())];
    Api::new(&w.url, Api::client().tls_certs_only([]).default_headers(header.into_iter().collect()))
}

#[tokio::test]
async fn a_client_and_its_tokens_work_only_from_its_ranges_on_every_grant() {
    let w = World::with("trusted_proxies = ['127.0.0.1']").await;
    let typed = ["192.0.2.77/24", "2001:DB8::/32", "::ffff:198.51.100.7"];
    let client = partner(&w, json!({ "allowed_addresses": typed })).await;
    let stored = read(&w, &path(&client)).await["allowed_addresses"].clone();
    assert_eq!(stored, json!(["192.0.2.0/24", "2001:db8::/32", "198.51.100.7/32"]));
    for inside in ["192.0.2.0", "192.0.2.255", "::ffff:192.0.2.1", "198.51.100.7", "2001:db8:ffff::1"] {
        assert_eq!(claims(&from(&w, inside).token(&client).await)["allowed_addresses"], stored);
    }
    for outside in ["192.0.3.0", "198.51.100.8", "2001:db9::1", "192.0.2.1, 203.0.113.1"] {
        from(&w, outside).ask_token(&client).await.refused(401, "from this address");
    }
    assert_eq!(reasons(&w, "client_auth_failed").await, ["address_not_allowed"; 4]);

    w.register("wallet", EMAIL).await;
    let (inside, outside) = (from(&w, "2001:db8::1"), from(&w, "2001:db9::1"));
    let (tokens, own) = (log_in(&inside, &client).await, inside.token(&client).await);
    for (api, status, with_token) in [(&outside, 401, 403), (&inside, 200, 200)] {
        log_in(api, &client).await.expect(status);
        refresh(api, &client, &tokens.text("refresh_token")).await.expect(status);
        introspect(api, &client, &own).await.expect(status);
        api.form("/oauth2/introspect", &[("token", &own)]).bearer(&own).await.expect(with_token);
    }

    let direct = w.replica("").await;
    let claimed = direct.form("/oauth2/token", &[("grant_type", "client_credentials")]);
    claimed.header("x-forwarded-for", "192.0.2.1").basic(&client.id, &client.secret).await.expect(401);
}

#[tokio::test]
async fn confining_a_client_further_ends_its_tokens_and_loosening_does_not() {
    let w = World::start().await;
    let client = partner(&w, json!({})).await;
    for (change, lives) in [
        (json!({ "name": "Renamed" }), true),
        (json!({ "allowed_addresses": ["127.0.0.1"] }), false),
        (json!({ "allowed_addresses": ["127.0.0.1", "::1"] }), true),
        (json!({ "allowed_addresses": ["127.0.0.1"] }), false),
        (json!({ "audience": "api" }), false),
        (json!({ "certificate_bound_tokens": true }), false),
    ] {
        let token = w.token(&client).await;
        admin(&w, "PATCH", &path(&client), change.clone()).await.expect(200);
        assert_eq!(introspect(&w, &w.gateway, &token).await["active"], lives, "{change}");
    }
}

#[tokio::test]
async fn a_client_with_a_certificate_needs_it_and_its_secret_and_gets_bound_tokens() {
    let w = World::start().await;
    let ((own, printed), (other, _)) = (certificate(&w).await, certificate(&w).await);
    let client = partner(&w, json!({ "certificates": [own.leaf] })).await;
    let thumbprints = read(&w, &path(&client)).await["certificates"].clone();
    let by_hex = partner(&w, json!({ "certificates": [printed] })).await;
    assert_eq!(read(&w, &path(&by_hex)).await["certificates"], thumbprints);

    w.register("wallet", EMAIL).await;
    let (with_own, with_other) = (own.at(&w), other.at(&w));
    let password = [("grant_type", "password"), ("email", EMAIL), ("password", PASSWORD)];
    let tokens = with_own.form("/oauth2/token", &password).basic(&client.id, &client.secret).await.expect(200);
    let (token, renewal) = (with_own.token(&client).await, tokens.text("refresh_token"));
    for grant in [
        &password[..],
        &[("grant_type", "client_credentials")],
        &[("grant_type", "refresh_token"), ("refresh_token", &renewal)],
    ] {
        let ask = |api: &Api, secret: &str| api.form("/oauth2/token", grant).basic(&client.id, secret);
        ask(&w, &client.secret).await.refused(401, "must present its certificate");
        ask(&with_other, &client.secret).await.refused(401, "not one of the client's");
        ask(&with_own, "wrong").await.refused(401, "secret is wrong");
        let bound = ask(&with_own, &client.secret).await.text("access_token");
        assert_eq!(claims(&bound)["cnf"]["x5t#S256"], thumbprints[0]);
    }
    let logged = ["certificate_missing", "certificate_mismatch", "invalid_credentials"].repeat(3);
    assert_eq!(reasons(&w, "client_auth_failed").await, logged);
    let no_secret = [("grant_type", "client_credentials"), ("client_id", &client.id)];
    with_own.form("/oauth2/token", &no_secret).await.expect(401);

    let gateway = Gateway::of(&w).await;
    assert_eq!(gateway.decide(Some(&token), Some(&own.leaf)), "allowed");
    assert_eq!(
        [gateway.decide(Some(&token), Some(&other.leaf)), gateway.on_token(&token)],
        ["certificate_mismatch"; 2]
    );
    for (api, status) in [(&with_own, 200), (&with_other, 401), (&**w, 401)] {
        api.form("/oauth2/introspect", &[("token", &token)]).bearer(&token).await.expect(status);
    }
    admin(&w, "PATCH", &path(&client), json!({ "certificates": [other.leaf] })).await.expect(200);
    assert_eq!(verdict(&w, &token).await, "revoked");
    with_other.ask_token(&client).await.expect(200);
    w.advance(2 * DAY);
    with_other.ask_token(&client).await.refused(401, "certificate has expired");
}

#[tokio::test]
async fn bound_tokens_take_whichever_certificate_is_shown_and_others_none() {
    let w = World::start().await;
    let ((first, _), (second, _)) = (certificate(&w).await, certificate(&w).await);
    let client = partner(&w, json!({ "certificate_bound_tokens": true })).await;
    w.ask_token(&client).await.refused(401, "must present its certificate");
    let gateway = Gateway::of(&w).await;
    for (own, other) in [(&first, &second), (&second, &first)] {
        let token = own.at(&w).token(&client).await;
        assert_eq!(gateway.decide(Some(&token), Some(&own.leaf)), "allowed");
        assert_eq!(gateway.decide(Some(&token), Some(&other.leaf)), "certificate_mismatch");
    }
    assert!(claims(&first.at(&w).token(&w.wallet.backend).await)["cnf"].is_null());
}
