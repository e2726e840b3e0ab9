//! Changing the settings of a running gateway.

use std::path::PathBuf;
use std::sync::Arc;

use gatepass_extauthz::Gateway;
use serde_json::json;
use tempfile::TempDir;

use crate::feed::{gatepass_issuer, log_out, session};
use crate::outside::{file_table, signed};
use crate::stand_in::jwks;
use crate::support::*;

const ACME: &str = "audiences = ['api']\ntenant = 'acme'";

fn write(folder: &TempDir, text: &str) -> PathBuf {
    let path = folder.path().join("gateway.toml");
    std::fs::write(&path, text).unwrap();
    path
}

/// A gateway for the issuer `a`, and a call that it has cached.
async fn running(folder: &TempDir) -> (Arc<Gateway>, Call) {
    let gateway = Gateway::start(load(&file_table(folder, "a", &jwks(&[&KEY]), ACME))).unwrap();
    let call = bearing(&signed(&KEY, "a", json!({})));
    for _ in 0..3 {
        assert_eq!(call.through(&gateway).await, "allow");
    }
    (gateway, call)
}

#[tokio::test]
async fn nothing_cached_outlives_the_rule_that_allowed_it() {
    let cases = [
        ("a", "audiences = ['other']\ntenant = 'acme'", "wrong_audience"),
        ("a", "audiences = ['api']\ntenant = 'beta'", "tenant-id=beta|user-id=ext_1"),
        ("a", &format!("{ACME}\nuser_claim = 'oid'"), "missing_claim"),
        ("a", &format!("{ACME}\nheaders = {{x-aud = 'aud'}}"), "aud=api|tenant-id=acme|user-id=ext_1"),
        ("a", &format!("{ACME}\n[[routes]]\npath = '/'\nroles = ['admin']"), "missing_role"),
        ("a", &format!("{ACME}\nwhen = 'claims.sub != \"ext_1\"'"), "condition_failed"),
        ("a", &format!("{ACME}\n[[routes]]\npath = '/'\nwhen = '!has(claims.aud)'"), "condition_failed"),
        ("a", &format!("{ACME}\n[[routes]]\npath = '/'\naudiences = ['api']"), "tenant-id=acme|user-id=ext_1"),
        ("b", ACME, "unknown_issuer"),
    ];
    for (issuer, rules, wanted) in cases {
        let folder = TempDir::new().unwrap();
        let (gateway, call) = running(&folder).await;
        gateway.reload(Some(&write(&folder, &file_table(&folder, issuer, &jwks(&[&KEY]), rules))));
        assert_eq!(summary(&gateway.check(&call.request()).await), wanted);
    }
}

#[tokio::test]
async fn a_bad_file_leaves_the_old_settings_in_force() {
    let folder = TempDir::new().unwrap();
    let (gateway, call) = running(&folder).await;
    let half_good = file_table(&folder, "b", &jwks(&[&KEY]), &format!("{ACME}\n[[routes]]\npath = 'no-slash'"));
    for text in ["", "[[issuers", "rotes = []", &half_good] {
        gateway.reload(Some(&write(&folder, text)));
        assert_eq!((call.through(&gateway).await, gateway.is_ready()), ("allow", true), "{text}");
    }
    gateway.reload(Some(&folder.path().join("absent.toml")));
    assert_eq!(call.through(&gateway).await, "allow");
}

#[tokio::test]
async fn an_issuer_added_by_a_reload_fails_no_request() {
    let (folder, key) = (TempDir::new().unwrap(), new_key());
    let (gateway, call) = running(&folder).await;
    let both = file_table(&folder, "b", &jwks(&[&key]), ACME) + &file_table(&folder, "a", &jwks(&[&KEY]), ACME);
    gateway.reload(Some(&write(&folder, &both)));
    assert!(gateway.is_ready());
    assert_eq!(call.through(&gateway).await, "allow");
    assert_eq!(bearing(&signed(&key, "b", json!({}))).through(&gateway).await, "allow");
}

#[tokio::test]
async fn a_reload_keeps_the_revocations_and_goes_on_following() {
    let (issuer, folder) = (gatepass_issuer().await, TempDir::new().unwrap());
    let gateway = Gateway::start(load(&issuer_table(&issuer.url, ""))).unwrap();
    let [ended, live] = ["ended", "live"].map(|id| session(&issuer, &KEY, id));
    log_out(&issuer, "ended");
    ended.comes_to(&gateway, "revoked").await;
    issuer.served().down = true;
    gateway.reload(Some(&write(&folder, &issuer_table(&issuer.url, "clock_skew = 5"))));
    assert_eq!([ended.through(&gateway).await, live.through(&gateway).await], ["revoked", "allow"]);
    issuer.served().down = false;
    log_out(&issuer, "live");
    live.comes_to(&gateway, "revoked").await;
}

#[tokio::test]
async fn a_watched_file_is_reloaded_when_it_changes() {
    let folder = TempDir::new().unwrap();
    let (gateway, call) = running(&folder).await;
    let text = file_table(&folder, "a", &jwks(&[&KEY]), ACME);
    tokio::spawn(gateway.clone().watch(write(&folder, &text), text.clone()));
    write(&folder, &format!("{text}[[routes]]\npath = '/other'"));
    call.comes_to(&gateway, "no_route").await;
}
