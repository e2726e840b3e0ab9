//! EST, with clients that are no part of this project.

use serde_json::json;

use crate::support::{Gateway, World};

/// What an installer has: the root, and the variables `est` and `code`.
async fn prepare(w: &World) -> String {
    let root = w.get("/v1/ca").by(&w.platform).await.items().into_iter().find(|ca| ca["status"] == "root");
    w.site.write("root.pem", root.unwrap()["certificate"].as_str().unwrap());
    format!("est={}; code={}", w.mtls_url(), w.pairing(json!({ "device_type": "gate" })).await.text("code"))
}

/// Asserts that `first.pem` and `second.pem` are one device's, and revokes it.
async fn assert_one_device_and_revoke(w: &World) {
    let (mut gateway, certificates) = (Gateway::of(w).await, ["first.pem", "second.pem"].map(|name| w.site.read(name)));
    assert_ne!(certificates[0], certificates[1]);
    assert_eq!(certificates.each_ref().map(|pem| gateway.on_certificate(pem)), ["allowed"; 2]);
    let id = w.sql("SELECT device_id FROM devices").await.concat().concat();
    w.delete(&format!("/v1/devices/{id}")).by(&w.wallet.admin).await.expect(200);
    gateway.catch_up(w).await;
    assert_eq!(certificates.each_ref().map(|pem| gateway.on_certificate(pem)), ["revoked"; 2]);
}

#[tokio::test]
#[ignore = "needs strongSwan"]
async fn strongswan_fetches_the_cas_enrols_and_enrols_again() {
    let w = World::start().await;
    let variables = prepare(&w).await;
    let run = async |script: &str| w.site.shell(&format!("{variables}\n{script}")).await;
    let fetch = "pki --estca --url $est --cacert root.pem --caout ca.pem --outform pem
        for name in first second; do
          pki --gen --type ecdsa --size 256 --outform pem > $name.key
          pki --req --in $name.key --dn CN=gate > $name.csr
        done";
    run(fetch).await.unwrap();
    assert_eq!(w.site.read("ca.pem") + &w.site.read("ca-1.pem"), w.get("/v1/ca/bundle.pem").await.body);

    let est = "pki --est --url $est --cacert ca.pem --cacert ca-1.pem --outform pem";
    let wrong = run(&format!("{est} --in first.csr --userpass gate:00000-00000")).await.unwrap_err();
    assert!(wrong.contains("401"), "{wrong}");
    run(&format!("{est} --in first.csr --userpass gate:$code > first.pem")).await.unwrap();
    let again = format!("{est} --in second.csr --cert first.pem --key first.key");
    run(&format!("{again} > second.pem")).await.unwrap();
    assert_one_device_and_revoke(&w).await;
    assert!(run(&again).await.unwrap_err().contains("401"));
}

#[tokio::test]
#[ignore = "needs curl"]
async fn openssl_and_curl_enrol_and_enrol_again() {
    let w = World::start().await;
    let variables = prepare(&w).await;
    let functions = r#"
        call() { curl --noproxy '*' -sS --fail-with-body --cacert root.pem "$est/.well-known/est/$1" "${@:2}"; }
        send() { call "$1" -H 'Content-Type: application/pkcs10' --data-binary "@$2" "${@:3}"; }
        unpack() { openssl base64 -d | openssl pkcs7 -inform DER -print_certs | sed -n '/BEGIN/,/END/p'; }"#;
    let run = async |script: &str| w.site.shell(&format!("{variables}\n{functions}\n{script}")).await;
    let requests = "for name in first second; do
          openssl req -new -newkey rsa:2048 -nodes -keyout $name.key -subj /CN=gate -outform DER -out $name.der
          openssl base64 -in $name.der -out $name.b64
        done";
    run(requests).await.unwrap();
    let (cas, bundle) = (run("call cacerts | unpack").await.unwrap(), w.get("/v1/ca/bundle.pem").await.body);
    assert!(cas.len() == bundle.len() && cas.contains(&w.site.read("root.pem")));

    assert!(run("send simpleenroll first.b64").await.unwrap_err().contains("401"));
    assert!(run("send simpleenroll root.pem -u :$code").await.unwrap_err().contains("csr: "));
    // With --anyauth, curl sends the password only once it has been challenged.
    run("send simpleenroll first.b64 --anyauth -u gate:$code | unpack > first.pem").await.unwrap();
    assert_eq!(run("send simpleenroll first.der -u :$code | unpack").await.unwrap(), w.site.read("first.pem"));
    assert!(run("send simpleenroll second.b64 -u :$code").await.unwrap_err().contains("used up"));

    assert!(run("send simplereenroll second.b64").await.unwrap_err().contains("missing_credentials"));
    let again = "send simplereenroll second.b64 --tls-max 1.2 --cert first.pem --key first.key";
    run(&format!("{again} | unpack > second.pem")).await.unwrap();
    assert_one_device_and_revoke(&w).await;
    assert!(run(again).await.unwrap_err().contains("revoked"));
}
