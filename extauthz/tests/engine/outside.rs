//! Outside issuers: their keys, their outages, and the tenants that they may speak for.

use std::sync::Arc;

use gatepass_extauthz::Gateway;
use gatepass_tokens::SigningKey;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::task::JoinSet;

use crate::stand_in::{StandIn, jwks, outside_claims};
use crate::support::*;

/// A table for the issuer `name`, whose keys are in a file.
pub(crate) fn file_table(folder: &TempDir, name: &str, keys: &str, more: &str) -> String {
    let path = folder.path().join(format!("{name}.json"));
    std::fs::write(&path, keys).unwrap();
    format!("[[issuers]]\nurl = '{name}'\njwks_file = '{}'\n{more}\n", path.display())
}

pub(crate) fn signed(key: &SigningKey, issuer: &str, changes: Value) -> String {
    key.sign("JWT", &outside_claims(issuer, changes)).unwrap()
}

pub(crate) async fn ready(settings: &str) -> Arc<Gateway> {
    let gateway = Gateway::start(load(settings)).unwrap();
    eventually("the gateway is ready", || gateway.is_ready()).await;
    gateway
}

#[tokio::test]
async fn each_issuer_has_its_own_keys_audiences_claims_and_skew() {
    let (folder, a, b) = (TempDir::new().unwrap(), new_key(), new_key());
    let second = "audiences = ['web']\ntenant = 'beta'\nclock_skew = 0\nuser_claim = 'oid'\n\
                  roles_claim = ['realm', 'roles']\nscopes_claim = 'permissions'";
    let first = file_table(&folder, "a", &jwks(&[&a]), "audiences = ['api']\ntenant = 'acme'");
    let gateway = ready(&(first + &file_table(&folder, "b", &jwks(&[&b]), second))).await;
    let of_b = |changes| signed(&b, "b", with(json!({"aud": "web", "oid": 7}), changes));
    let just_expired = json!({"exp": gatepass_tokens::Timestamp::now().seconds() - 1});
    let ours_alone = json!({"tenant_id": "wallet", "device_id": "d", "device_type": "pos", "workspace_id": "w"});
    let cases = [
        (
            signed(&a, "a", json!({"azp": "app", "scp": ["x", "y"], "roles": "boss"})),
            "client-id=app|roles=boss|scopes=x y|tenant-id=acme|user-id=ext_1",
        ),
        (
            of_b(json!({"realm": {"roles": ["r"]}, "permissions": ["p"], "roles": ["no"], "scope": "no"})),
            "roles=r|scopes=p|tenant-id=beta|user-id=7",
        ),
        (signed(&a, "a", ours_alone), "tenant-id=acme|user-id=ext_1"),
        (signed(&a, "a", json!({"sub": "a|b\né"})), "tenant-id=acme|user-id=a|b%0A%C3%A9"),
        (signed(&a, "a", json!({"sub": null, "client_id": "job"})), "client-id=job|tenant-id=acme"),
        (signed(&a, "a", just_expired.clone()), "tenant-id=acme|user-id=ext_1"),
        (of_b(just_expired), "expired"),
        (signed(&b, "b", json!({"aud": "web", "azp": "app"})), "missing_claim"),
        (signed(&a, "a", json!({"aud": "web"})), "wrong_audience"),
        (signed(&a, "a", json!({"token_use": "id"})), "wrong_token_type"),
        (signed(&a, "b", json!({"aud": "web", "oid": 7})), "unknown_key"),
    ];
    for (token, wanted) in cases {
        assert_eq!(summary(&gateway.check(&bearing(&token).request()).await), wanted);
    }
}

#[tokio::test]
async fn an_outside_issuer_speaks_only_for_its_tenants_and_never_for_system() {
    let (folder, key) = (TempDir::new().unwrap(), new_key());
    let table = |name, tenants| {
        let more = format!("audiences = ['*']\ntenant_claim = 'https://example.org/tenant'\ntenants = {tenants}");
        file_table(&folder, name, &jwks(&[&key]), &more)
    };
    let tables = [table("listed", "['acme', 'beta']"), table("any", "['*']")].concat();
    let gateway = ready(&format!("routes = [{{path = '/'}}, {{path = '/{{tenant}}'}}]\n{tables}")).await;
    let cases = [
        ("listed", json!("acme"), "/acme", "allow"),
        ("listed", json!("wallet"), "/", "wrong_tenant"),
        ("listed", json!("acme"), "/beta", "wrong_tenant"),
        ("listed", json!(null), "/", "missing_claim"),
        ("listed", json!(true), "/", "malformed_token"),
        ("any", json!("wallet"), "/wallet", "allow"),
        ("any", json!("system"), "/", "wrong_tenant"),
        ("any", json!("System"), "/", "wrong_tenant"),
        ("any", json!("system "), "/", "wrong_tenant"),
        ("any", json!("acme"), "/system", "wrong_tenant"),
    ];
    for (issuer, tenant, path, wanted) in cases {
        let claims = json!({"https://example.org/tenant": tenant, "allowed_tenants": ["beta", "system"], "aud": null});
        let call = get(path).token(&signed(&key, issuer, claims));
        assert_eq!(call.through(&gateway).await, wanted, "{issuer} for {tenant} at {path}");
    }
}

#[tokio::test]
async fn a_changed_jwks_file_takes_effect_and_ends_cached_tokens() {
    let (folder, old, new) = (TempDir::new().unwrap(), new_key(), new_key());
    let gateway = ready(&file_table(&folder, "a", &jwks(&[&old]), "audiences = ['api']\ntenant = 'acme'")).await;
    let [old_call, new_call] = [&old, &new].map(|key| bearing(&signed(key, "a", json!({}))));
    assert_eq!(old_call.through(&gateway).await, "allow");
    file_table(&folder, "a", &jwks(&[&new]), "");
    old_call.comes_to(&gateway, "unknown_key").await;
    assert_eq!(new_call.through(&gateway).await, "allow");
}

#[tokio::test]
async fn a_key_published_a_moment_ago_passes_after_one_shared_fetch() {
    let (old, new) = (new_key(), new_key());
    let issuer = StandIn::start(&[&old]).await;
    let gateway = ready(&issuer.table("")).await;
    issuer.served().jwks = jwks(&[&old, &new]);
    let mut calls = JoinSet::new();
    for _ in 0..20 {
        let (call, gateway) = (bearing(&issuer.token(&new)), gateway.clone());
        calls.spawn(async move { call.through(&gateway).await });
    }
    assert_eq!(calls.join_all().await, ["allow"; 20]);
    assert_eq!([issuer.requests("openid-configuration"), issuer.requests("jwks")], [1, 2]);
}

#[tokio::test]
async fn a_flood_of_unknown_kids_causes_few_fetches_and_valid_callers_pass() {
    let key = new_key();
    let issuer = StandIn::start(&[&key]).await;
    let gateway = ready(&issuer.table("")).await;
    let (valid, started) = (bearing(&issuer.token(&key)), std::time::Instant::now());
    for _ in 0..300 {
        assert_eq!(bearing(&issuer.token(&new_key())).through(&gateway).await, "unknown_key");
        assert!(
            matches!(gateway.check_now(&valid.request(), &|| None, started), Ok(Ok(_))),
            "a valid caller had to wait"
        );
    }
    // One at the start, a burst of three, then one a second.
    assert!(issuer.requests("jwks") as u64 <= 5 + started.elapsed().as_secs(), "{}", issuer.requests("jwks"));
}

#[tokio::test]
async fn a_token_without_a_kid_is_tried_against_the_keys_that_fit() {
    let (others, key) = ([new_key(), new_key()], aws_lc_rs::signature::Ed25519KeyPair::generate().unwrap());
    let issuer = StandIn::start(&[&KEY, &others[0]]).await;
    let gateway = ready(&issuer.table("")).await;
    let claims = outside_claims(&issuer.url, json!({})).to_string();
    let text = format!("{}.{}", base64url(r#"{"alg":"EdDSA"}"#), base64url(claims));
    let call = bearing(&format!("{text}.{}", base64url(key.sign(text.as_bytes()))));
    assert_eq!(call.through(&gateway).await, "bad_signature");
    let key = SigningKey::from_pkcs8(key.to_pkcs8v1().unwrap().as_ref()).unwrap();
    issuer.served().jwks = jwks(&[&KEY, &others[1], &key]);
    assert_eq!(call.through(&gateway).await, "allow");
}

#[tokio::test]
async fn keys_that_are_missing_at_start_mean_503_until_they_come_unaided() {
    let key = new_key();
    for (down, document) in [(true, ""), (false, ""), (false, "<html>"), (false, r#"{"keys": []}"#)] {
        let issuer = StandIn::start(&[]).await;
        issuer.served().down = down;
        issuer.served().jwks = document.into();
        let gateway = Gateway::start(load(&issuer.table(&format!("jwks_url = '{}'", issuer.served().jwks_uri))));
        let (gateway, call) = (gateway.unwrap(), bearing(&issuer.token(&key)));
        assert_eq!((call.through(&gateway).await, gateway.is_ready()), ("not_ready", false), "{document:?}");
        issuer.served().down = false;
        issuer.served().jwks = jwks(&[&key]);
        eventually("the gateway is ready", || gateway.is_ready()).await;
        assert_eq!(call.through(&gateway).await, "allow");
    }
}

#[tokio::test]
async fn the_last_good_keys_work_while_the_jwks_is_down() {
    let key = new_key();
    let issuer = StandIn::start(&[&key]).await;
    let gateway = ready(&issuer.table("")).await;
    issuer.served().down = true;
    assert_eq!(bearing(&issuer.token(&new_key())).through(&gateway).await, "issuer_unavailable");
    assert_eq!(bearing(&issuer.token(&key)).through(&gateway).await, "allow");
    assert!(gateway.is_ready());
}

#[tokio::test]
async fn one_issuer_being_down_affects_only_its_own_tokens() {
    let key = new_key();
    let (up, down) = (StandIn::start(&[&key]).await, StandIn::start(&[&key]).await);
    down.served().down = true;
    let gateway = ready(&(down.table("") + &up.table(""))).await;
    assert_eq!(bearing(&up.token(&key)).through(&gateway).await, "allow");
    assert_eq!(bearing(&down.token(&key)).through(&gateway).await, "issuer_unavailable");
}

#[tokio::test]
async fn a_scheduled_refresh_drops_a_withdrawn_key() {
    let key = new_key();
    let issuer = StandIn::start(&[&key]).await;
    let (gateway, call) = (ready(&issuer.table("jwks_refresh = '1s'")).await, bearing(&issuer.token(&key)));
    assert_eq!(call.through(&gateway).await, "allow");
    issuer.served().jwks = jwks(&[]);
    call.comes_to(&gateway, "unknown_key").await;
}

#[tokio::test]
async fn discovery_that_names_another_issuer_is_not_believed() {
    let key = new_key();
    let issuer = StandIn::start(&[&key]).await;
    issuer.served().issuer = "someone-else".into();
    let gateway = Gateway::start(load(&issuer.table(""))).unwrap();
    assert_eq!(bearing(&issuer.token(&key)).through(&gateway).await, "not_ready");
    assert_eq!([issuer.requests("openid-configuration").min(1), issuer.requests("jwks")], [1, 0]);
}

#[tokio::test]
async fn a_jwks_over_one_mebibyte_is_not_read() {
    let key = new_key();
    let issuer = StandIn::start(&[&key]).await;
    issuer.served().jwks += &" ".repeat(1 << 20);
    let gateway = Gateway::start(load(&issuer.table(""))).unwrap();
    assert_eq!(bearing(&issuer.token(&key)).through(&gateway).await, "not_ready");
}
