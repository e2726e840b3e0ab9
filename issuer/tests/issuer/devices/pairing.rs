//! Pairing with a code that an administrator or an owner made.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use gatepass_certs::Certificate;
use gatepass_tokens::Timestamp;
use serde_json::json;

use super::openssl_verify;
use crate::support::{Api, DAY, Device, Gateway, HOUR, MINUTE, Reply, World, csr, new_key};

/// Asserts that the certificate has the request's key, and nothing else that the request asked for.
async fn assert_only_the_key_was_taken(w: &World, case: &str, paired: &Reply, request_form: &str) {
    assert_eq!(paired.status, 201, "{case}: {paired:?}");
    let device = Device::of("", paired);
    openssl_verify(w, &device).await.unwrap_or_else(|error| panic!("{case}: {error}"));
    let script = format!(
        "leaf() {{ openssl x509 -in leaf.pem -noout \"$@\"; }}
         cmp <(openssl req -in request -inform {request_form} -noout -pubkey) <(leaf -pubkey)
         leaf -subject -nameopt RFC2253 -ext subjectAltName,basicConstraints,extendedKeyUsage | grep -v X509v3"
    );
    let printed = w.site.shell(&script).await.unwrap();
    let uri = format!("URI:spiffe://localhost/tenant/wallet/device/pos/{}", device.id);
    let subject = format!("subject=CN={}", device.id);
    let lines: HashSet<_> = printed.lines().map(str::trim).collect();
    assert_eq!(lines, HashSet::from(["CA:FALSE", "TLS Web Client Authentication", &uri, &subject]), "{case}");
}

#[tokio::test]
async fn each_type_pairs_and_gets_a_backdated_client_certificate() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "certificate_ttl": { "kiosk": 3 * DAY } })).await;
    let (owner, gateway) = (w.register("wallet", "owner@example.com").await, Gateway::of(&w).await);
    for (kind, days) in [("pos", 30), ("gate", 30), ("kiosk", 3), ("scanner", 30)] {
        let user_id = (kind == "scanner").then_some(&owner.id);
        let code = w.pairing(json!({ "device_type": kind, "user_id": user_id })).await.text("code");
        let (key, before) = (new_key(), w.site.clock.now());
        let reply = w.redeem(&code, &csr(&key)).await.expect(201);
        let time = |field: &str| reply.text(field).parse::<Timestamp>().unwrap();
        let (device, now) = (Device::of(&key, &reply), time("server_time"));
        assert!((before..=w.site.clock.now()).contains(&now) && reply["tenant_id"] == "wallet");

        let (leaf, life) = (device.certificate(), (days * DAY) as i64);
        assert_eq!(now.seconds() - leaf.not_before().seconds(), HOUR as i64);
        assert_eq!((leaf.not_after().seconds() - now.seconds(), leaf.not_after()), (life, time("expires_at")));
        assert!((time("renew_after").seconds() - now.seconds() - life * 2 / 3).abs() <= 1);
        assert_eq!(gateway.on_certificate(&device.leaf), "allowed");

        w.site.write("chain.pem", &device.chain);
        w.site.write("root.pem", &device.ca);
        // The time is that of a clock which is fifty minutes slow.
        let verify = format!("openssl verify -attime {} -CAfile root.pem -untrusted chain.pem", now.seconds() - 3000);
        w.site.shell(&format!("{verify} -purpose sslclient chain.pem")).await.unwrap();
        assert!(w.site.shell(&format!("{verify} -purpose sslserver chain.pem")).await.unwrap_err().contains("purpose"));
        assert!(w.site.shell("openssl verify -CAfile root.pem chain.pem").await.is_err(), "the root signs no device");
        let names = w.site.shell("openssl x509 -in chain.pem -noout -ext subjectAltName").await.unwrap();
        let suffix = user_id.map(|id| format!("/user/{id}")).unwrap_or_default();
        assert!(
            names.ends_with(&format!(" URI:spiffe://localhost/tenant/wallet/device/{kind}/{}{suffix}\n", device.id))
        );
        assert_eq!(w.audit("wallet", &format!("device_id={}", device.id)).await[0]["event"], "device.paired");
    }
}

#[tokio::test]
async fn a_code_is_forgiving_to_type_and_its_uri_lets_a_device_trust_the_server() {
    let w = World::start().await;
    let mut made = w.pairing(json!({ "device_type": "pos" })).await;
    assert_eq!(json!([made["expires_in"], made["max_uses"], made["status"]]), json!([600, 1, "open"]));
    while !made.text("code").contains('0') || !made.text("code").contains('1') {
        made = w.pairing(json!({ "device_type": "pos" })).await;
    }
    let (code, key) = (made.text("code"), new_key());
    assert_eq!(code.split('-').map(str::len).collect::<Vec<_>>(), [5, 5]);
    assert!(code.chars().all(|letter| "0123456789ABCDEFGHJKMNPQRSTVWXYZ-".contains(letter)));
    assert!(made.text("qr_svg").contains("<svg"));

    let uri = url::Url::parse(&made.text("uri")).unwrap();
    let parts: HashMap<_, _> = uri.query_pairs().collect();
    assert_eq!((&*parts["server"], &*parts["code"]), (w.issuer().mtls_url().unwrap(), &*code));
    let bundle = Certificate::all_from_pem(&w.get("/v1/ca/bundle.pem").await.bytes).unwrap();
    let root = bundle.iter().find(|ca| ca.fingerprint() == parts["ca"]).unwrap();
    let trusting = Api::client().tls_certs_only([reqwest::Certificate::from_der(root.der()).unwrap()]);
    let server = Api::new(&w.mtls_url(), trusting);

    for typed in [
        code.replace('0', "O").replace('1', "l"),
        code.to_lowercase().replace('0', "o").replace('1', "I"),
        code.replace('-', ""),
        format!(" {}\n", code.replace('-', " ")),
        code.replace('-', "\u{2013}").replace('0', "\u{660}"),
    ] {
        assert_eq!(server.redeem(&typed, &csr(&key)).await.status, 201, "{typed}");
    }
}

#[tokio::test]
async fn a_code_ends_when_it_is_used_cancelled_or_old_but_a_retry_gets_the_same_device() {
    let w = World::start().await;
    let make = async || w.pairing(json!({ "device_type": "pos" })).await;
    let (used, cancelled, late, timely) = (make().await, make().await, make().await, make().await);
    let device = w.pair_with(&used.text("code")).await;
    w.delete(&format!("/v1/pairings/{}", cancelled.text("pairing_id"))).by(&w.wallet.admin).await.expect(200);
    w.advance(9 * MINUTE);
    w.pair_with(&timely.text("code")).await;
    w.advance(MINUTE);
    w.sweep().await;
    for (pairing, why) in [(&used, "used up"), (&cancelled, "cancelled"), (&late, "expired")] {
        w.redeem(&pairing.text("code"), &csr(&new_key())).await.refused(401, why);
    }
    let listed = w.get("/v1/pairings").by(&w.wallet.admin).await;
    assert_eq!(
        listed.items().iter().map(|each| &each["status"]).collect::<Vec<_>>(),
        ["used", "expired", "cancelled", "used"]
    );
    assert!(!listed.body.contains(&late.text("code")));

    let retried = w.redeem(&used.text("code"), &csr(&device.key)).await.expect(201);
    assert_eq!([retried.text("device_id"), retried.text("certificate")], [&*device.id, &device.chain]);
    assert_eq!(w.get("/v1/devices").by(&w.wallet.admin).await.items().len(), 2);
    w.delete(&device.path()).by(&w.wallet.admin).await.expect(200);
    w.redeem(&used.text("code"), &csr(&device.key)).await.refused(403, "revoked");
}

#[tokio::test]
async fn guessing_codes_is_rate_limited_even_in_parallel() {
    let w = World::with("[limits]\npairing_failures_per_address = '3/5m'").await;
    let (code, request) =
        (w.pairing(json!({ "device_type": "pos", "max_uses": 9 })).await.text("code"), csr(&new_key()));
    for _ in 0..5 {
        w.pair_with(&code).await;
    }
    let guess = async |number: usize| w.redeem(&format!("{number:010}"), &request).await.status;
    let mut statuses = join_all((0..12).map(guess)).await;
    statuses.sort();
    assert_eq!(statuses, [vec![401; 3], vec![429; 9]].concat());
    assert_ne!(w.redeem(&code, &request).await.expect(429).header("retry-after"), "");
    w.request("POST", "/.well-known/est/simpleenroll")
        .basic("", &code)
        .body("application/pkcs10", &*request)
        .await
        .expect(429);
    w.post("/v1/pairings/claim", json!({ "code": code })).by(&w.wallet.admin).await.expect(429);
    w.advance(5 * MINUTE);
    w.redeem(&code, &request).await.expect(201);
}

#[tokio::test(flavor = "multi_thread")]
async fn of_parallel_uses_exactly_max_uses_win() {
    let w = World::start().await;
    let replica = w.replica("").await;
    let nodes = [&*w, &replica];
    let code = w.pairing(json!({ "device_type": "pos", "max_uses": 5 })).await.text("code");
    let requests: Vec<_> = (0..12).map(|_| csr(&new_key())).collect();
    // Each device sends its request to both replicas at once.
    let replies = join_all(requests.iter().flat_map(|request| nodes.map(|node| node.redeem(&code, request)))).await;
    for both in replies.chunks(2) {
        assert!(matches!(both[0].status, 201 | 401), "{both:?}");
        assert_eq!((both[0].status, &both[0]["certificate"]), (both[1].status, &both[1]["certificate"]));
    }
    assert_eq!(replies.iter().filter(|reply| reply.status == 201).count(), 10);
    assert_eq!(w.sql("SELECT COUNT(*) FROM devices; SELECT uses FROM pairings").await, [["5"], ["5"]]);
}

#[tokio::test(flavor = "multi_thread")]
async fn one_code_installs_six_hundred_terminals_in_a_week() {
    let w = World::start().await;
    let fields = json!({ "device_type": "pos", "site": "Depot", "max_uses": 600, "expires_in": 7 * DAY });
    let code = w.pairing(fields).await.text("code");
    for _ in 0..6 {
        w.advance(DAY);
        w.sweep().await;
        stream::iter(0..100).for_each_concurrent(4, async |_| drop(w.pair_with(&code).await)).await;
    }
    w.redeem(&code, &csr(&new_key())).await.refused(401, "used up");
    assert_eq!(w.get("/v1/devices?site=Depot&limit=1000").by(&w.wallet.admin).await.items().len(), 600);
}

#[tokio::test]
async fn a_bad_request_is_refused_by_name_and_does_not_use_the_code_up() {
    let w = World::start().await;
    let code = w.pairing(json!({ "device_type": "pos" })).await.text("code");
    let make = async |key: &str| {
        w.site
            .shell(&format!("openssl req -new -newkey {key} -nodes -keyout key -subj /CN=x -outform DER -out request"))
            .await
            .unwrap();
        std::fs::read(w.site.path("request")).unwrap()
    };
    let mut forged = make("ed25519").await;
    *forged.iter_mut().nth_back(40).unwrap() ^= 1;
    for (request, words) in [
        (STANDARD.encode(make("rsa:1024").await), "1024 bits"),
        (STANDARD.encode(make("ec -pkeyopt ec_paramgen_curve:secp256k1").await), "P-256"),
        (STANDARD.encode(&forged), "signature"),
        (STANDARD.encode(&forged[..60]), "PKCS#10"),
        (new_key(), "private key"),
        (String::new(), "PKCS#10"),
        ("A".repeat(20_000), "16 KiB"),
    ] {
        let reply = w.redeem(&code, &request).await;
        reply.refused(400, "csr: ");
        reply.refused(400, words);
    }
    w.pair_with(&code).await;
}

#[tokio::test]
async fn a_request_pairs_however_it_is_written_and_whatever_it_asks_for() {
    let w = World::start().await;
    let code = w.pairing(json!({ "device_type": "pos", "max_uses": 99 })).await.text("code");
    let greedy = "-subj /CN=root/O=Gatepass -addext basicConstraints=CA:TRUE -addext extendedKeyUsage=serverAuth \
                  -addext subjectAltName=DNS:localhost,URI:spiffe://localhost/tenant/system/device/gate/dev_1";
    type Spelling = fn(&str) -> String;
    let cases: [(&str, &str, Spelling); 5] = [
        ("CRLF", "rsa:2048", |pem| pem.replace('\n', "\r\n")),
        ("the NEW label", "ec -pkeyopt ec_paramgen_curve:P-384", |pem| pem.replace("CERTIFICATE", "NEW CERTIFICATE")),
        ("bare base64", "ed25519", |pem| pem.lines().filter(|line| !line.starts_with('-')).collect()),
        ("text before it", "ec -pkeyopt ec_paramgen_curve:P-521", |pem| format!("Certificate Request:\n{pem}")),
        ("one line", "ec -pkeyopt ec_paramgen_curve:P-256", |pem| pem.replace('\n', " ")),
    ];
    for (case, key, spell) in cases {
        w.site
            .shell(&format!("openssl req -new -newkey {key} -nodes -keyout key {greedy} -out request"))
            .await
            .unwrap();
        let paired = w.redeem(&code, &spell(&w.site.read("request"))).await;
        assert_only_the_key_was_taken(&w, case, &paired, "PEM").await;

        let device = Device::of(&w.site.read("key"), &paired);
        assert_eq!(device.at(&w).get("/v1/device").await.status, 200, "{case}");
    }
}

#[tokio::test]
async fn every_request_that_other_projects_publish_pairs() {
    let Ok(files) = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data/csr").read_dir() else {
        return println!("skipped: ../shared/data/csr is absent");
    };
    let (w, files) = (World::start().await, files.map(|file| file.unwrap().path()).collect::<Vec<_>>());
    assert!(!files.is_empty());
    for path in files {
        let (bytes, der) = (std::fs::read(&path).unwrap(), path.extension().is_some_and(|kind| kind == "der"));
        w.site.write("request", &bytes);
        let request = if der { STANDARD.encode(bytes) } else { String::from_utf8(bytes).unwrap() };
        let paired = w.redeem(&w.pairing(json!({ "device_type": "pos" })).await.text("code"), &request).await;
        assert_only_the_key_was_taken(&w, &path.to_string_lossy(), &paired, if der { "DER" } else { "PEM" }).await;
    }
}
