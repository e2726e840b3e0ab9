//! Revocations and a silent feed, as cached credentials meet them.

use std::time::Duration;

use gatepass_tokens::feed::{Message, Revocation, Subject};
use serde_json::json;

use crate::support::*;

const MILLISECOND: Duration = Duration::from_millis(1);

#[test]
fn each_subject_ends_the_cached_credentials_that_it_names() {
    let pos = CA.issue("wallet", "pos/dev_1");
    let (token, device) = (bearing(&user(json!({}))), get("/").certificate(&pos));
    let scanner = get("/").certificate(&CA.issue("wallet", "scanner/dev_2/user/usr_1"));
    let cases = [
        (Subject::Session, "ses_1", &token),
        (Subject::User, "usr_1", &token),
        (Subject::Token, "jti_1", &token),
        (Subject::Client, "cli_1", &token),
        (Subject::Client, "cli_1", &bearing(&client(json!({})))),
        (Subject::Tenant, "wallet", &token),
        (Subject::Key, KEY.kid(), &token),
        (Subject::Device, "dev_1", &device),
        (Subject::Device, "dev_1", &bearing(&client(json!({"device_id": "dev_1"})))),
        (Subject::Tenant, "wallet", &device),
        (Subject::User, "usr_1", &scanner),
    ];
    for (subject, id, call) in cases {
        let mut rig = Rig::new("", "");
        let other_subject = if subject == Subject::Session { Subject::User } else { Subject::Session };
        rig.revoke(revocation(subject, "someone_else", *NOW, true));
        rig.revoke(revocation(other_subject, id, *NOW, true));
        rig.revoke(revocation(Subject::Unknown, id, *NOW, true));
        assert_eq!(rig.outcome(call), "allow", "{subject:?}");
        rig.revoke(revocation(subject, id, *NOW, true));
        assert_eq!(rig.outcome(call), "revoked", "{subject:?}");
    }
}

#[test]
fn logging_out_everywhere_spares_a_sign_in_of_the_same_second_and_the_scanner() {
    let mut rig = Rig::new("", "");
    rig.revoke(revocation(Subject::User, "usr_1", *NOW, false));
    rig.expect([
        ("issued in that millisecond", bearing(&user(json!({}))), "revoked"),
        ("issued in the next", bearing(&user(json!({"iat_ms": NOW.millis() + 1}))), "allow"),
        ("of unknown age", bearing(&user(json!({"iat_ms": null}))), "revoked"),
        ("the scanner", get("/").certificate(&CA.issue("wallet", "scanner/d/user/usr_1")), "allow"),
    ]);
}

#[test]
fn a_revoked_key_signs_nothing_whatever_time_it_claims() {
    let mut rig = Rig::new("", "");
    rig.revoke(revocation(Subject::Key, KEY.kid(), *NOW, false));
    assert_eq!(rig.outcome(&bearing(&user(json!({"iat_ms": NOW.millis() + 1})))), "revoked");
}

#[test]
fn the_later_entry_holds_in_whichever_order_they_arrive() {
    let block = revocation(Subject::User, "usr_1", *NOW, true);
    let lift = revocation(Subject::User, "usr_1", *NOW + MILLISECOND, false);
    for entries in [[block.clone(), lift.clone()], [lift, block]] {
        let mut rig = Rig::new("", "");
        entries.into_iter().for_each(|entry| rig.revoke(entry));
        rig.expect([
            ("an old token stays dead", bearing(&user(json!({}))), "revoked"),
            ("a new token", bearing(&user(json!({"iat_ms": NOW.millis() + 2}))), "allow"),
            ("the scanner", get("/").certificate(&CA.issue("wallet", "scanner/d/user/usr_1")), "allow"),
        ]);
    }
}

#[test]
fn a_disabled_tenant_takes_no_visitors() {
    let mut rig = Rig::with_routes("{path = '/{tenant}'}");
    let calls = ["/wallet", "/transit"].map(|path| get(path).token(&user(json!({}))));
    assert_eq!(calls.each_ref().map(|call| rig.outcome(call)), ["allow", "allow"]);
    rig.revoke(revocation(Subject::Tenant, "transit", *NOW, true));
    assert_eq!(calls.each_ref().map(|call| rig.outcome(call)), ["allow", "wrong_tenant"]);
}

#[test]
fn a_new_epoch_forgets_no_revocation() {
    let mut rig = Rig::new("", "");
    rig.revoke(revocation(Subject::Session, "ses_1", *NOW, false));
    rig.hear(Message::Snapshot { epoch: "restored".into() });
    rig.hear(CA.trust(&[&KEY]));
    rig.hear(Message::Current { cursor: "restored-0".into() });
    assert_eq!(rig.outcome(&bearing(&user(json!({})))), "revoked");
}

#[test]
fn an_entry_lasts_until_its_expiry_and_no_longer() {
    let (mut rig, call) = (Rig::new("", ""), bearing(&user(json!({}))));
    let expires_at = *NOW + seconds(10) + MILLISECOND * 999;
    rig.revoke(Revocation { expires_at, ..revocation(Subject::Session, "ses_1", *NOW, false) });
    for (now, wanted) in [(expires_at, "revoked"), (expires_at + seconds(1), "allow")] {
        rig.now = now;
        assert_eq!(rig.outcome(&call), wanted);
    }
}

#[test]
fn a_snapshot_that_is_merged_in_pieces_loses_no_entry() {
    let mut rig = Rig::new("", "");
    for start in (0..70_000).step_by(10_000) {
        let entry = |number| revocation(Subject::Session, &format!("s{number}"), *NOW, false);
        rig.hear(Message::Revocations { items: (start..start + 10_000).map(entry).collect() });
    }
    rig.revoke(revocation(Subject::Session, "s70000", *NOW, false));
    for (number, wanted) in [(0, "revoked"), (65_536, "revoked"), (70_000, "revoked"), (70_001, "allow")] {
        assert_eq!(rig.outcome(&bearing(&user(json!({"sid": format!("s{number}")})))), wanted);
    }
}

#[test]
fn a_silent_feed_refuses_only_where_max_staleness_says_so() {
    let routes = "routes = [{path = '/'}, {path = '/pay', max_staleness = '5s'}]";
    let (mut lax, mut strict) = (Rig::new(routes, ""), Rig::new(&format!("max_staleness = '1m'\n{routes}"), ""));
    let calls = [bearing(&user(json!({}))), get("/pay").certificate(&CA.issue("wallet", "pos/dev_1"))];
    let outcomes = |rig: &mut Rig, silence| {
        rig.now = *NOW + seconds(silence);
        calls.each_ref().map(|call| rig.outcome(call))
    };
    assert_eq!(outcomes(&mut strict, 5), ["allow", "allow"]);
    assert_eq!(outcomes(&mut strict, 6), ["allow", "stale_trust"]);
    assert_eq!(outcomes(&mut strict, 61), ["stale_trust", "stale_trust"]);
    assert_eq!(outcomes(&mut lax, 3000), ["allow", "stale_trust"]);
    strict.heartbeat();
    assert_eq!(outcomes(&mut strict, 61), ["allow", "allow"]);
}
