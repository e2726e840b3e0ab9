//! Outside issuers' tokens, shaped as each provider shapes them.

use std::sync::Arc;

use gatepass_extauthz::Gateway;
use gatepass_tokens::SigningKey;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::outside::{file_table, ready, signed};
use crate::stand_in::jwks;
use crate::support::*;

const ACME: &str = "audiences = ['api']\ntenant = 'acme'";
const ROUTES: &str =
    "routes = [{path = '/'}, {path = '/users', allow = ['user']}, {path = '/clients', allow = ['client']}]";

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
