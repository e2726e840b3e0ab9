//! Opaque tokens: what the engine believes of them, and how a gateway asks.

use std::sync::Arc;

use gatepass_extauthz::{Decision, Gateway};
use gatepass_tokens::OpaqueMark;
use gatepass_tokens::feed::{Message, Subject};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::task::JoinSet;

use crate::feed::{gatepass_issuer, log_out};
use crate::stand_in::StandIn;
use crate::support::*;

const INTROSPECT: &str = "/oauth2/introspect";

pub(crate) fn marked() -> String {
    OpaqueMark::new(OPAQUE_KEY).new_token().unwrap()
}

pub(crate) fn active(changes: Value) -> Value {
    with(user_claims(json!({"active": true})), changes)
}

/// A new token of which the rig's issuer has just said this.
fn answered(rig: &Rig, reply: Value) -> Call {
    let token = marked();
    rig.introspected(&token, &reply);
    bearing(&token)
}

fn must_ask(rig: &Rig, call: &Call) -> bool {
    matches!(rig.engine.decide(&call.request(), rig.now), Decision::Fetch(_))
}

/// A new token that the stand-in calls active.
fn issued(issuer: &StandIn) -> Call {
    let token = marked();
    issuer.served().introspections.insert(token.clone(), active(json!({"iss": issuer.url})));
    bearing(&token)
}

async fn ready(settings: &str) -> Arc<Gateway> {
    let gateway = Gateway::start(load(settings)).unwrap();
    eventually("the gateway is ready", || gateway.is_ready()).await;
    gateway
}

fn all_at_once(gateway: &Arc<Gateway>, calls: impl Iterator<Item = Call>) -> JoinSet<&'static str> {
    let spawn = |call: Call| {
        let gateway = gateway.clone();
        async move { call.through(&gateway).await }
    };
    calls.map(spawn).collect()
}

#[test]
fn a_token_without_the_issuers_mark_is_refused_without_asking() {
    let (rig, good) = (Rig::new("", ""), marked());
    let foreign = OpaqueMark::new("another issuer's key").new_token().unwrap();
    for junk in [&foreign, &format!("at_{}", "A".repeat(64)), &format!("at_{}", "!".repeat(64)), &good[..60], "at_"] {
        assert_eq!((must_ask(&rig, &bearing(junk)), rig.outcome(&bearing(junk))), (false, "malformed_token"), "{junk}");
    }
    assert!(must_ask(&rig, &bearing(&good)));
    let mut unfed = Rig::unfed("", "");
    assert_eq!(unfed.outcome(&bearing(&good)), "not_ready");
    unfed.hear(CA.trust(&[&KEY]));
    assert_eq!(unfed.outcome(&answered(&unfed, active(json!({})))), "not_ready", "the revocations have not come");
}

#[test]
fn an_opaque_token_meets_every_check_that_a_jwt_does() {
    let rig = Rig::new("routes = [{path = '/', scopes = ['read']}]", "tenants = ['wallet']\naudiences = ['api']");
    let call = |changes| answered(&rig, with(active(json!({"aud": "api"})), changes));
    assert_eq!(rig.headers(&call(json!({}))), rig.headers(&bearing(&user(json!({"aud": "api"})))));
    rig.expect([
        ("another issuer's", call(json!({"iss": "https://other.example.com"})), "unknown_issuer"),
        ("no access token", call(json!({"token_use": "id"})), "wrong_token_type"),
        ("another audience", call(json!({"aud": "other"})), "wrong_audience"),
        ("another tenant", call(json!({"tenant_id": "transit"})), "wrong_tenant"),
        ("no expiry", call(json!({"exp": null})), "missing_claim"),
        ("without the scope", call(json!({"scope": "write"})), "insufficient_scope"),
        (
            "held to ranges",
            call(json!({"allowed_addresses": ["10.0.0.0/8"]})).address("192.0.2.1"),
            "caller_not_allowed",
        ),
        ("bound", call(json!({"cnf": {"x5t#S256": base64url([0; 32])}})), "certificate_mismatch"),
        ("inactive", call(json!({"active": false})), "revoked"),
        ("expired", call(json!({"active": false, "reason": "expired"})), "expired"),
    ]);
}

#[test]
fn a_key_that_outlives_its_exp_is_asked_about_again() {
    let (mut rig, key) = (Rig::with_routes("{path = '/', when = 'claims.attributes.tier == 1'}"), marked());
    for round in 1..3 {
        let exp = *NOW + seconds(10 * round);
        rig.introspected(&key, &active(json!({"exp": exp.seconds(), "sid": null, "attributes": {"tier": 1}})));
        assert_eq!((must_ask(&rig, &bearing(&key)), rig.outcome(&bearing(&key))), (false, "allow"));
        rig.now = exp;
        assert!(must_ask(&rig, &bearing(&key)));
    }
    let without = answered(&rig, active(json!({"attributes": {"tier": 2}})));
    assert_eq!(rig.outcome(&without), "condition_failed");
}

#[test]
fn a_key_is_asked_about_once_more_when_its_client_changes_and_never_when_it_is_blocked() {
    let (mut rig, key) = (Rig::new("", ""), marked());
    let call = bearing(&key);
    let said =
        |rig: &Rig, millis| rig.introspected(&key, &active(json!({"sid": null, "iat_ms": NOW.millis() + millis})));
    said(&rig, 0);
    assert_eq!(rig.outcome(&call), "allow");
    rig.revoke(revocation(Subject::Client, "cli_1", *NOW, false));
    assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (true, "revoked"));
    said(&rig, 0);
    assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (false, "revoked"));
    said(&rig, 1);
    assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (false, "allow"));
    rig.revoke(revocation(Subject::Token, "jti_1", *NOW, true));
    assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (false, "revoked"));
}

#[test]
fn an_answer_is_believed_for_its_time_and_no_longer() {
    for (setting, ttl) in [("", 30), ("introspection_ttl = '5s'", 5)] {
        for (reply, wanted) in [(active(json!({})), "allow"), (json!({"active": false}), "revoked")] {
            let mut rig = Rig::new("", setting);
            let call = answered(&rig, reply);
            rig.now = *NOW + seconds(ttl - 1);
            assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (false, wanted));
            rig.now = *NOW + seconds(ttl);
            assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (true, "issuer_unavailable"));
        }
    }
}

#[test]
fn a_cached_opaque_token_ends_at_its_expiry_with_no_skew() {
    let mut rig = Rig::new("", "");
    let call = answered(&rig, active(json!({"exp": NOW.seconds() + 10})));
    assert_eq!(rig.outcome(&call), "allow");
    rig.now = *NOW + seconds(10);
    assert_eq!((must_ask(&rig, &call), rig.outcome(&call)), (false, "expired"));
}

#[test]
fn a_cached_opaque_token_obeys_the_feed() {
    let mut rig = Rig::new("max_staleness = '5s'", "");
    let (first, second) = (answered(&rig, active(json!({}))), answered(&rig, active(json!({"jti": "jti_2"}))));
    assert_eq!([rig.outcome(&first), rig.outcome(&second)], ["allow", "allow"]);
    rig.revoke(revocation(Subject::Token, "jti_1", *NOW, false));
    assert_eq!([rig.outcome(&first), rig.outcome(&second)], ["revoked", "allow"]);
    rig.now = *NOW + seconds(6);
    assert_eq!(rig.outcome(&second), "stale_trust");

    let Message::Trust(mut trust) = CA.trust(&[&KEY]) else { unreachable!() };
    trust.opaque_key = Some("a new key".into());
    rig.hear(Message::Trust(trust));
    assert_eq!(rig.outcome(&second), "malformed_token");
}

#[tokio::test]
async fn many_requests_share_one_introspection_even_with_the_cache_off() {
    for cache in ["", "cache_size = 0"] {
        let issuer = gatepass_issuer().await;
        let (gateway, call) = (ready(&format!("{cache}\n{}", issuer_table(&issuer.url, ""))).await, issued(&issuer));
        for (round, (call, wanted)) in [(&call, "allow"), (&bearing(&marked()), "revoked")].into_iter().enumerate() {
            assert_eq!(all_at_once(&gateway, std::iter::repeat_n(call.clone(), 200)).join_all().await, [wanted; 200]);
            assert_eq!((call.through(&gateway).await, issuer.requests(INTROSPECT)), (wanted, round + 1));
        }
        log_out(&issuer, "ses_1");
        call.comes_to(&gateway, "revoked").await;
    }
}

#[tokio::test]
async fn an_issuer_that_cannot_tell_gives_503_and_is_not_asked_again_at_once() {
    let issuer = gatepass_issuer().await;
    let gateway = ready(&issuer_table(&issuer.url, "")).await;
    for reply in [json!({"active": "true"}), json!({}), json!("yes")] {
        let token = marked();
        issuer.served().introspections.insert(token.clone(), reply);
        assert_eq!(bearing(&token).through(&gateway).await, "issuer_unavailable");
    }
    let (cached, call) = (issued(&issuer), issued(&issuer));
    assert_eq!(cached.through(&gateway).await, "allow");
    issuer.served().down = true;
    for _ in 0..20 {
        assert_eq!([cached.through(&gateway).await, call.through(&gateway).await], ["allow", "issuer_unavailable"]);
    }
    assert!(issuer.requests(INTROSPECT) < 10);
    issuer.served().down = false;
    call.comes_to(&gateway, "allow").await;
}

#[tokio::test]
async fn a_gateway_whose_own_token_is_refused_tries_once_with_a_new_one() {
    let issuer = gatepass_issuer().await;
    let gateway = ready(&issuer_table(&issuer.url, "")).await;
    issuer.served().unauthorized = 1;
    assert_eq!((issued(&issuer).through(&gateway).await, issuer.requests(INTROSPECT)), ("allow", 2));
    issuer.served().unauthorized = 100;
    assert_eq!(issued(&issuer).through(&gateway).await, "issuer_unavailable", "never 401 for the gateway's own fault");
    assert!(issuer.requests(INTROSPECT) <= 4);
}

#[tokio::test]
async fn a_slow_issuer_gets_64_questions_at_once_and_a_full_queue_refuses() {
    let issuer = gatepass_issuer().await;
    let (gateway, first) = (ready(&issuer_table(&issuer.url, "")).await, issued(&issuer));
    let closed = issuer.gate().write_owned().await;
    let calls: Vec<_> = [first.clone()].into_iter().chain((1..1024).map(|_| bearing(&marked()))).collect();
    let waiting = all_at_once(&gateway, calls.into_iter());
    eventually("the issuer is busy", || issuer.requests(INTROSPECT) >= 64).await;

    let one_more = issued(&issuer);
    let without_waiting = tokio::time::timeout(seconds(0), one_more.through(&gateway)).await;
    assert_eq!(without_waiting, Ok("issuer_unavailable"));
    assert_eq!(waiting.join_all().await, ["issuer_unavailable"; 1024]);
    assert_eq!(issuer.requests(INTROSPECT), 64);

    drop(closed);
    first.comes_to(&gateway, "allow").await;
    one_more.comes_to(&gateway, "allow").await;
    assert_eq!(issuer.requests(INTROSPECT), 65, "a late answer counts, and what nobody waits for is not asked");
}

#[tokio::test]
async fn a_reload_fails_no_request_that_waits_for_an_introspection() {
    let (issuer, folder) = (gatepass_issuer().await, TempDir::new().unwrap());
    let (settings, path) = (issuer_table(&issuer.url, ""), folder.path().join("gateway.toml"));
    std::fs::write(&path, &settings).unwrap();
    let (gateway, closed) = (ready(&settings).await, issuer.gate().write_owned().await);
    let waiting = all_at_once(&gateway, [issued(&issuer)].into_iter());
    eventually("the issuer is asked", || issuer.requests(INTROSPECT) == 1).await;
    gateway.reload(Some(&path));
    eventually("it is asked again", || issuer.requests(INTROSPECT) == 2).await;
    drop(closed);
    assert_eq!(waiting.join_all().await, ["allow"]);
}

#[tokio::test]
async fn restarted_while_the_issuer_is_down_it_still_tells_opaque_tokens_from_junk() {
    let (issuer, folder) = (gatepass_issuer().await, TempDir::new().unwrap());
    let settings = format!("state_dir = {:?}\n{}", folder.path(), issuer_table(&issuer.url, ""));
    ready(&settings).await.stop();
    issuer.served().down = true;
    let gateway = ready(&settings).await;
    assert_eq!(issued(&issuer).through(&gateway).await, "issuer_unavailable");
    assert_eq!(bearing(&format!("at_{}", "A".repeat(64))).through(&gateway).await, "malformed_token");
}

#[tokio::test]
async fn explain_asks_the_issuer_and_shows_neither_the_token_nor_the_key() {
    let issuer = gatepass_issuer().await;
    let call = issued(&issuer);
    let (steps, verdict) = Gateway::explain(load(&issuer_table(&issuer.url, "")), &call.request()).await.unwrap();
    assert_eq!(outcome(&verdict), "allow");
    assert!(steps.iter().any(|step| step.name == "introspection"), "{steps:?}");
    assert!(["at_", OPAQUE_KEY].iter().all(|secret| !format!("{steps:?}").contains(secret)), "{steps:?}");
}
