//! Outside issuers' tokens, shaped as each provider shapes them.

use std::sync::Arc;

use gatepass_extauthz::Gateway;
use gatepass_tokens::SigningKey;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::outside::{file_table, ready, signed};
use crate::stand_in::{StandIn, jwks};
use crate::support::*;

const ACME: &str = "audiences = ['api']\ntenant = 'acme'";
const ROUTES: &str = "routes = [{path = '/'}, {path = '/t/{tenant}'}, {path = '/users', allow = ['user']}, {path = '/clients', allow = ['client']}]";

/// A gateway that trusts the issuer `a`.
struct Provider {
    gateway: Arc<Gateway>,
    key: SigningKey,
    _folder: TempDir,
}

impl Provider {
    async fn new(more: &str) -> Self {
        let (folder, key) = (TempDir::new().unwrap(), new_key());
        let gateway = ready(&format!("{ROUTES}\n{}", file_table(&folder, "a", &jwks(&[&key]), more))).await;
        Self { gateway, key, _folder: folder }
    }

    /// The headers, or the refusal's reason.
    async fn answer(&self, path: &str, claims: &Value) -> String {
        let call = get(path).token(&signed(&self.key, "a", claims.clone()));
        summary(&self.gateway.check(&call.request()).await)
    }

    async fn assert_client(&self, claims: &Value, id: &str) {
        assert_eq!(self.answer("/clients", claims).await, format!("client-id={id}|tenant-id=acme"), "{claims}");
        assert_eq!(self.answer("/users", claims).await, "caller_not_allowed", "{claims}");
    }

    async fn assert_user(&self, claims: &Value) {
        assert!(self.answer("/users", claims).await.contains("user-id="), "{claims}");
        assert_eq!(self.answer("/clients", claims).await, "caller_not_allowed", "{claims}");
    }
}

#[tokio::test]
async fn a_machines_token_is_a_client_and_names_no_user() {
    let provider = Provider::new(ACME).await;
    let machines = [
        json!({"sub": "job", "client_id": "job", "token_use": "access"}),
        json!({"sub": "job", "cid": "job", "ver": 1, "jti": "AT.1"}),
        json!({"sub": "job@clients", "azp": "job"}),
        json!({"azp": "job", "gty": "client-credentials"}),
        json!({"azp": "job", "idtyp": "app", "oid": "o", "tid": "t", "ver": "2.0"}),
        json!({"appid": "job", "sub": "o", "oid": "o", "tid": "t", "ver": "1.0"}),
        json!({"client_id": "job", "preferred_username": "service-account-job", "typ": "Bearer", "sid": "s"}),
        json!({"azp": "job", "clientId": "job", "preferred_username": "service-account-job", "typ": "Bearer"}),
    ];
    for claims in &machines {
        provider.assert_client(claims, "job").await;
    }
    for subject in ["repo:acme/pay:ref:refs/heads/main", "system:serviceaccount:pay:job", "spiffe://acme/job"] {
        provider.assert_client(&json!({"sub": subject, "repository": "acme/pay"}), subject).await;
    }
}

#[tokio::test]
async fn a_machine_keeps_the_roles_that_its_issuer_gave_it() {
    let claims = json!({"azp": "job", "idtyp": "app", "roles": ["Orders.Read"]});
    let answer = Provider::new(ACME).await.answer("/", &claims).await;
    assert_eq!(answer, "client-id=job|roles=Orders.Read|tenant-id=acme");
}

#[tokio::test]
async fn a_person_who_resembles_a_machine_stays_a_user() {
    let provider = Provider::new(ACME).await;
    let people = [
        json!({"client_id": "app"}),
        json!({"sub": "samlp|corp|ana@clients", "azp": "app", "gty": "password"}),
        json!({"azp": "app", "sub": "o", "oid": "o", "scp": "read"}),
        json!({"azp": "app", "sub": "o", "oid": "o", "idtyp": "user"}),
        json!({"azp": "app", "preferred_username": "service-account-app", "typ": "Bearer"}),
        json!({"client_id": "app", "preferred_username": "service-account-app", "auth_time": 1}),
    ];
    for claims in &people {
        provider.assert_user(claims).await;
    }
}

#[tokio::test]
async fn machine_when_replaces_the_known_marks() {
    let provider = Provider::new(&format!("{ACME}\nmachine_when = 'has(claims.kind) && claims.kind > 1'")).await;
    provider.assert_client(&json!({"kind": 2}), "ext_1").await;
    provider.assert_user(&json!({"kind": 1})).await;
    provider.assert_user(&json!({"sub": "job", "client_id": "job"})).await;
    assert_eq!(provider.answer("/", &json!({"kind": "robot"})).await, "missing_claim");
}

#[tokio::test]
async fn a_token_that_says_it_is_no_access_token_is_refused() {
    let provider = Provider::new(ACME).await;
    let others = [
        json!({"typ": "ID"}),
        json!({"typ": "Refresh"}),
        json!({"typ": "Offline"}),
        json!({"typ": "Logout"}),
        json!({"typ": "reset-credentials"}),
        json!({"token_type": "refresh"}),
        json!({"tokenName": "id_token"}),
        json!({"events": {"http://schemas.openid.net/event/backchannel-logout": {}}}),
        json!({"tid": "t", "ver": "2.0", "oid": "o", "nonce": "n"}),
        json!({"ver": 1, "jti": "ID.1"}),
    ];
    for claims in &others {
        assert_eq!(provider.answer("/", claims).await, "wrong_token_type", "{claims}");
    }
    for claims in [json!({"typ": "Bearer"}), json!({"token_type": "Bearer"}), json!({"type": "staff", "events": 3})] {
        provider.assert_user(&claims).await;
    }
}

#[tokio::test]
async fn roles_may_be_an_objects_keys() {
    let roles = json!({"roles": {"admin": {"1001": "acme.example"}, "editor": true, "owner": false}});
    let answer = Provider::new(ACME).await.answer("/", &roles).await;
    assert_eq!(answer, "roles=admin,editor|tenant-id=acme|user-id=ext_1");
}

#[tokio::test]
async fn the_tenant_may_be_the_one_key_or_item_and_may_have_capitals() {
    let provider = Provider::new("audiences = ['api']\ntenant_claim = 'org'\ntenants = ['*']").await;
    let cases = [
        (json!({"acme": {}}), "/t/acme", "tenant-id=acme|user-id=ext_1"),
        (json!(["acme"]), "/", "tenant-id=acme|user-id=ext_1"),
        (json!("org_7Kq2mX9d4RtB"), "/t/org_7Kq2mX9d4RtB", "tenant-id=org_7Kq2mX9d4RtB|user-id=ext_1"),
        (json!("org_7Kq2mX9d4RtB"), "/t/org_7kq2mx9d4rtb", "wrong_tenant"),
        (json!({"SYSTEM": {}}), "/", "wrong_tenant"),
        (json!("\u{17f}ystem"), "/", "wrong_tenant"),
        (json!({}), "/", "missing_claim"),
    ];
    for (tenant, path, wanted) in cases {
        assert_eq!(provider.answer(path, &json!({"org": tenant})).await, wanted, "{tenant}");
    }
    let several = bearing(&signed(&provider.key, "a", json!({"org": {"acme": {}, "beta": {}}})));
    let refusal = provider.gateway.check(&several.request()).await.err().unwrap();
    assert!(refusal.description().contains("several tenants"), "{refusal:?}");

    let listed = "audiences = ['api']\ntenant_claim = 'org'\ntenants = ['org_A']";
    let provider = Provider::new(listed).await;
    assert_eq!(provider.answer("/", &json!({"org": "org_A"})).await, "tenant-id=org_A|user-id=ext_1");
    assert_eq!(provider.answer("/", &json!({"org": "org_a"})).await, "wrong_tenant");
}

#[tokio::test]
async fn the_audience_may_be_in_another_claim() {
    let provider = Provider::new(&format!("{ACME}\naudience_claim = 'client_id'")).await;
    provider.assert_user(&json!({"aud": null, "client_id": "api"})).await;
    for claims in [json!({"client_id": "other"}), json!({})] {
        assert_eq!(provider.answer("/", &claims).await, "wrong_audience", "{claims}");
    }
}

#[tokio::test]
async fn an_issuers_when_says_whose_tokens_pass() {
    let provider = Provider::new(&format!("{ACME}\nwhen = 'claims.repository_owner == \"acme\"'")).await;
    provider.assert_user(&json!({"repository_owner": "acme"})).await;
    for claims in [json!({"repository_owner": "evil"}), json!({})] {
        assert_eq!(provider.answer("/", &claims).await, "condition_failed", "{claims}");
    }
}

#[tokio::test]
async fn a_url_with_tenantid_takes_each_directory_with_the_keys_that_are_for_it() {
    let (shared, own) = (new_key(), new_key());
    let issuer = StandIn::start(&[]).await;
    let url = |directory: &str| format!("{}/{directory}/v2.0", issuer.url);
    let published = [(&shared, "{tenantid}"), (&own, "2222")]
        .map(|(key, directory)| with(json!(key.jwk()), json!({"issuer": url(directory)})));
    issuer.served().jwks = json!({"keys": published}).to_string();
    issuer.served().issuer = url("{tenantid}");
    let table = format!("url = '{}'\naudiences = ['api']\ntenant_claim = 'tid'\ntenants = ['*']", url("{tenantid}"));
    let gateway = ready(&format!("[[issuers]]\n{table}")).await;
    assert_eq!(issuer.requests("/common/v2.0/.well-known/openid-configuration"), 1);
    let cases = [
        (&shared, "1111", json!("1111"), "allow"),
        (&own, "2222", json!("2222"), "allow"),
        (&own, "1111", json!("1111"), "bad_signature"),
        (&shared, "1111", json!("2222"), "unknown_issuer"),
        (&shared, "1111", json!(null), "unknown_issuer"),
        (&shared, "1/1", json!("1/1"), "unknown_issuer"),
        (&shared, "{tenantid}", json!("{tenantid}"), "unknown_issuer"),
    ];
    for (key, directory, tid, wanted) in cases {
        let call = bearing(&signed(key, &url(directory), json!({"tid": tid})));
        assert_eq!(call.through(&gateway).await, wanted, "{directory} with the tid {tid}");
    }
}
