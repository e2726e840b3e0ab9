//! The device CA: rotation, and an operator's own root.

use gatepass_certs::Certificate;
use serde_json::json;

use super::openssl_verify;
use crate::support::{DAY, Device, Gateway, MINUTE, Site, World, eventually};

fn signer(device: &Device) -> String {
    Certificate::all_from_pem(device.chain.as_bytes()).unwrap()[1].fingerprint()
}

/// Makes `NAME.pem` and `NAME.key`, signed by `root.pem` unless it is the root.
async fn make_ca(site: &Site, name: &str, key: &str, extensions: &str) {
    let parent = if name.ends_with("root") { "" } else { "-CA root.pem -CAkey root.key" };
    let request = format!("openssl req -x509 -config /dev/null -newkey {key} -nodes -days 900 {parent}");
    let files = format!("-subj '/C=SA/O=Example Bank/CN={name}' -keyout {name}.key -out {name}.pem");
    let extensions: String = extensions.split(' ').map(|extension| format!(" -addext {extension}")).collect();
    site.shell(&format!("{request} {files} {extensions}")).await.unwrap();
}

fn supplying(site: &Site, root: &str, certificate: &str, key: &str) -> String {
    let file = |name: &str, kind: &str| json!(site.path(&format!("{name}.{kind}")));
    format!(
        "[devices]\nca_overlap = '10m'\nroot_certificate_file = {}\n\
         intermediate_certificate_file = {}\nintermediate_key_file = {}",
        file(root, "pem"),
        file(certificate, "pem"),
        file(key, "key"),
    )
}

const P256: &str = "ec -pkeyopt ec_paramgen_curve:P-256";
const CA: &str = "basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign,cRLSign";

#[tokio::test]
async fn the_intermediate_rotates_with_overlap_and_no_device_is_refused() {
    let w = World::with("[devices]\nca_overlap = '10m'").await;
    let (replica, mut gateway) = (w.replica("").await, Gateway::of(&w).await);
    let (before, stolen) = (w.pair("pos").await, w.pair("pos").await);
    let next = w.request("POST", "/v1/ca/rotate").by(&w.platform).await.expect(201);
    assert_eq!(next["status"], "next");
    let publishes =
        async || replica.get("/v1/ca/bundle.pem").await.body.contains(&next.text("certificate")).then_some(());
    eventually("the replica to publish the intermediate", publishes).await;
    gateway.catch_up(&w).await;
    let during = w.pair("pos").await;

    w.advance(10 * MINUTE);
    let after = before.renew(&replica, &before.key).await;
    assert_eq!([signer(&during), signer(&after)], [signer(&before), next.text("fingerprint")]);
    assert_eq!(after.ca, before.ca);
    for device in [&before, &during, &after] {
        assert_eq!(gateway.on_certificate(&device.leaf), "allowed");
        device.at(&w).get("/v1/device").await.expect(200);
        openssl_verify(&w, device).await.unwrap();
    }
    let listed = w.get("/v1/ca").by(&w.platform).await.items();
    assert_eq!(
        listed.iter().map(|ca| &ca["status"]).filter(|status| *status != "root").collect::<Vec<_>>(),
        ["signing", "retiring"]
    );

    w.delete(&stolen.path()).by(&w.wallet.admin).await.expect(200);
    assert!(openssl_verify(&w, &stolen).await.unwrap_err().contains("certificate revoked"));
    for (ca, lists_it) in [(signer(&before), true), (signer(&after), false)] {
        w.site.write("one.crl", &w.get(&format!("/v1/ca/{ca}/crl")).await.expect(200).bytes);
        let printed =
            w.site.shell("openssl crl -inform DER -in one.crl -CAfile bundle.pem -noout -text").await.unwrap();
        assert!(printed.contains("verify OK"));
        assert_eq!(printed.contains(&stolen.certificate().serial().to_uppercase()), lists_it);
    }
    w.get("/v1/ca/absent/crl").await.expect(404);
}

#[tokio::test]
async fn an_ageing_intermediate_is_replaced_unasked() {
    let w = World::start().await;
    let (first, mut gateway) = (w.pair("pos").await, Gateway::of(&w).await);
    for _ in 0..2 {
        w.advance(2 * 365 * DAY);
        w.sweep().await;
        w.advance(DAY);
        let device = w.pair("pos").await;
        assert_ne!(signer(&device), signer(&first));
        assert_eq!(device.ca, first.ca);
        gateway.catch_up(&w).await;
        assert_eq!(gateway.on_certificate(&device.leaf), "allowed");
        openssl_verify(&w, &device).await.unwrap();
    }
    let bundle = Certificate::all_from_pem(&w.get("/v1/ca/bundle.pem").await.bytes).unwrap();
    assert!(bundle.iter().all(|ca| ca.fingerprint() != signer(&first)), "the expired one is withdrawn");
}

#[tokio::test]
async fn an_operator_supplies_intermediates_under_an_offline_root() {
    let files = Site::new().await;
    make_ca(&files, "root", "rsa:2048", CA).await;
    make_ca(&files, "first", "rsa:2048", CA).await;
    make_ca(&files, "second", P256, CA).await;
    // The older form of a key, which `openssl ecparam -genkey` writes.
    files.shell("openssl ec -in second.key -out second.key").await.unwrap();
    let mut w = World::with(&supplying(&files, "root", "first", "first")).await;
    let (old, mut gateway) = (w.pair("pos").await, Gateway::of(&w).await);
    assert_eq!([&old.ca, &old.chain], [&files.read("root.pem"), &(old.leaf.clone() + &files.read("first.pem"))]);
    w.request("POST", "/v1/ca/rotate").by(&w.platform).await.refused(409, "offline");

    w.restart(&supplying(&files, "root", "second", "second")).await;
    gateway.catch_up(&w).await;
    w.advance(10 * MINUTE);
    let new = old.renew(&w, &old.key).await;
    assert!(new.chain.ends_with(&files.read("second.pem")));
    w.site.write("bundle.pem", w.get("/v1/ca/bundle.pem").await.body);
    let verify = "openssl verify -purpose sslclient -crl_check -CAfile bundle.pem -CRLfile crl.pem leaf.pem";
    for revoked in [false, true] {
        w.site.write("crl.pem", w.get("/v1/ca/crl.pem").await.expect(200).body);
        for device in [&old, &new] {
            w.site.write("leaf.pem", &device.leaf);
            let printed = w.site.shell(verify).await.unwrap_or_else(|printed| printed);
            assert!(printed.contains(if revoked { "certificate revoked" } else { "OK" }), "{printed}");
            assert_eq!(gateway.on_certificate(&device.leaf), if revoked { "revoked" } else { "allowed" });
        }
        w.delete(&old.path()).by(&w.wallet.admin).await.expect(200);
        gateway.catch_up(&w).await;
    }
}

#[tokio::test]
async fn devices_survive_the_move_to_an_operators_root() {
    let mut w = World::start().await;
    let (old, mut gateway) = (w.pair("pos").await, Gateway::of(&w).await);
    make_ca(&w.site, "root", P256, CA).await;
    make_ca(&w.site, "own", P256, CA).await;
    w.restart(&supplying(&w.site, "root", "own", "own")).await;
    gateway.catch_up(&w).await;
    w.advance(10 * MINUTE);
    let new = old.renew(&w, &old.key).await;
    assert!(new.chain.ends_with(&w.site.read("own.pem")));
    assert_eq!(new.ca, old.ca.clone() + &w.site.read("root.pem"));
    for device in [&old, &new, &w.pair("gate").await] {
        assert_eq!(gateway.on_certificate(&device.leaf), "allowed");
        device.at(&w).get("/v1/device").await.expect(200);
    }
}

#[tokio::test]
async fn an_intermediate_that_could_not_do_its_job_is_refused_at_the_start() {
    let site = Site::new().await;
    for (name, extensions) in [
        ("root", CA),
        ("other-root", CA),
        ("good", CA),
        ("leaf", "basicConstraints=CA:FALSE"),
        ("servers", &format!("{CA} extendedKeyUsage=serverAuth")),
        ("clients", &format!("{CA} extendedKeyUsage=clientAuth")),
        ("no-lists", "basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign"),
    ] {
        make_ca(&site, name, P256, extensions).await;
    }
    site.settings(&supplying(&site, "root", "good", "good")).unwrap();
    for (root, certificate, key, words) in [
        ("other-root", "good", "good", "signed by devices.root_certificate"),
        ("root", "good", "root", "does not belong"),
        ("root", "leaf", "leaf", "not that of a CA"),
        ("root", "servers", "servers", "client authentication"),
        ("root", "clients", "clients", "server authentication"),
        ("root", "no-lists", "no-lists", "cRLSign"),
    ] {
        let error = site.settings(&supplying(&site, root, certificate, key)).err().map(|error| format!("{error:#}"));
        assert!(error.as_ref().is_some_and(|error| error.contains(words)), "{certificate}: {error:?}");
    }
}
