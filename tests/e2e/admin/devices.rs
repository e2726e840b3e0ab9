//! `gatepass pairing` and `gatepass devices`.

use serde_json::{Value, json};

use super::{Shell, ended, shown, text};
use crate::support::{Device, Send, Stack, eventually};

async fn until_status(stack: &Stack, device: &Device, status: u16) {
    eventually("the gateway follows", async || stack.get_as(device, "/wallet/a").reply().await.status == status).await;
}

/// The dark modules of a QR that is drawn in light half blocks, less its margin.
fn modules(output: &str) -> Vec<bool> {
    let lines = output.lines().filter(|line| line.starts_with('█') || line.starts_with('▀'));
    let half = |line: &str, light: char| line.chars().map(|block| block != '█' && block != light).collect::<Vec<_>>();
    let rows: Vec<_> = lines.flat_map(|line| [half(line, '▀'), half(line, '▄')]).collect();
    let width = rows[0].len();
    assert!(width <= 80, "{width}");
    rows[4..width - 4].iter().flat_map(|row| row[4..width - 4].to_vec()).collect()
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_pairing_shows_its_qr_and_waits_and_the_device_is_then_suspended_and_revoked() {
    let stack = Stack::in_mode("sidecar").await;
    let (shell, till) = (Shell::dev(&stack), Shell::new());
    let mut waiting = shell.start("pairing create --type POS --name 'Till 1' --site Airport --wait");
    eventually("it waits", async || waiting.log().contains("Waiting")).await;
    let paste = shown(&waiting.log(), "gatepass");
    let expected = qrcode::QrCode::with_error_correction_level(paste.split('\'').nth(1).unwrap(), qrcode::EcLevel::L);
    let expected: Vec<_> = expected.unwrap().into_colors().iter().map(|colour| colour.select(true, false)).collect();
    assert_eq!(modules(&waiting.log()), expected);
    assert!(waiting.exited().is_none());

    till.ok(&paste);
    let (code, said) = ended(&mut waiting).await;
    let (pairing, read) = (shown(&said, "pairing_id"), |name| {
        std::fs::read_to_string(till.home.path().join("gatepass-device/current").join(name)).unwrap()
    });
    let id = text(&serde_json::from_str::<Value>(&read("device.json")).unwrap()["device_id"]);
    assert!(code == 0 && shown(&said, &id).contains("Till 1"), "{said}");
    assert_eq!(shown(&shell.ok(&format!("pairing show {pairing}")), "status"), "used");
    assert_eq!(shell.listed(&format!("pairing wait {pairing}"), "device_id"), [id.as_str()]);
    assert!(!shell.ok("pairing list").contains(&shown(&said, "code")));

    let owner = stack.user("wallet").await;
    let scanner = stack.device("scanner", Some(&owner)).await.id;
    for (filter, expected) in [
        ("--site Airport --type pos --status active --expires-within 31d".to_owned(), vec![id.as_str()]),
        (format!("--pairing {pairing}"), vec![&id]),
        (format!("--owner {}", owner.email), vec![&scanner]),
        ("--expires-within 7d".to_owned(), vec![]),
        ("--type gate".to_owned(), vec![]),
    ] {
        assert_eq!(shell.listed(&format!("devices list {filter}"), "device_id"), expected, "{filter}");
    }
    assert!(shown(&shell.ok("devices list"), &scanner).contains(&owner.id));
    assert!(shell.ok("pairing list").contains(&owner.id));
    shell.fails(&format!("devices suspend {scanner}"), 8, &owner.id);
    shell.ok(&format!("devices update {id} --name 'Till 2' --site ''"));
    let moved = shell.json(&format!("devices show {id}"));
    assert_eq!((&moved["name"], &moved["site"]), (&json!("Till 2"), &json!(null)));
    shell.fails(&format!("devices show {id} --tenant transit"), 5, "no such device in the tenant transit");

    let device = Device { id: id.clone(), key: read("key.pem"), chain: read("cert.pem") };
    shell.fails(&format!("devices suspend {id}"), 8, "(Till 2)");
    shell.fails(&format!("devices revoke {id}"), 8, "cannot be undone");
    until_status(&stack, &device, 200).await;
    for (line, status) in [("suspend --yes", 401), ("resume", 200), ("revoke --yes", 401)] {
        shell.ok(&format!("devices {line} {id}"));
        until_status(&stack, &device, status).await;
    }
    shell.fails(&format!("devices resume {id}"), 6, "revoked");

    shell.fails(&format!("devices revoke-unlisted {scanner} --tenant wallet --yes"), 6, "listed in wallet");
    let lost = format!("devices revoke-unlisted dev_{} --tenant wallet", "0".repeat(32));
    shell.fails(&lost, 8, "cannot be undone");
    assert_eq!(shell.json(&format!("{lost} --yes"))["status"], "revoked");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_devices_own_code_is_entered_and_a_wait_ends_with_its_pairing() {
    let stack = Stack::in_mode("sidecar").await;
    let (shell, gate) = (Shell::dev(&stack), Shell::new());
    let mut showing = gate.start(&format!("device pair --server {} --type gate", stack.url("issuer_url", "")));
    eventually("it shows a code", async || showing.log().contains('\n')).await;
    let typed = showing.log().trim().rsplit(' ').next().unwrap().to_lowercase().replace('-', " ");
    shell.fails(&format!("pairing claim {typed} --type pos"), 2, "says that it is a gate");
    let claimed = shell.json(&format!("pairing claim {typed} --name 'North gate'"));
    shell.fails(&format!("pairing enter {typed}"), 2, "no device is waiting");

    let owner = stack.user("wallet").await;
    assert_eq!(shell.json(&format!("pairing create --type scanner --owner {}", owner.email))["user_id"], owner.id);
    let batch = shell.json("pairing create --type gate --max-uses 3 --expires-in 7d");
    assert_eq!((&batch["max_uses"], &batch["expires_in"]), (&json!(3), &json!(7 * 24 * 3600)));
    let id = text(&batch["pairing_id"]);
    Shell::new().ok(&format!("device pair '{}'", text(&batch["uri"])));
    shell.fails(&format!("pairing wait {id} --timeout 0"), 9, "1 of 3 paired; the code is still open");
    shell.fails(&format!("pairing cancel {id}"), 8, "add --yes");
    assert_eq!(shell.json(&format!("pairing cancel {id} --yes"))["status"], "cancelled");
    shell.fails(&format!("pairing wait {id}"), 9, "cancelled");

    let expired = shell.run("pairing create --type kiosk --expires-in 1 --no-qr --wait");
    assert!(expired.code == 9 && expired.err.contains("has expired") && !expired.out.contains('█'), "{expired:?}");
    let (code, said) = ended(&mut showing).await;
    assert!(code == 0 && said.contains(&text(&claimed["device_id"])), "{said}");
}
