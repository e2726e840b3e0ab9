use serde_json::Value;

use super::{copy_of, recorded_issuer};
use crate::support::{gatepass, output};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_released_devices_folder_shows_its_status_and_renews() {
    let folder = copy_of("device");
    let (issuer, till) = (recorded_issuer(folder.path()).await, folder.path().join("till"));
    let read = |name: &str| std::fs::read_to_string(till.join(name)).unwrap();
    let device = |command: &str| output(gatepass(&["device", command, "--dir"]).arg(&till));

    // Only the port differs from that of the recording.
    let facts: Value = serde_json::from_str(&read("current/device.json")).unwrap();
    let moved = read("current/device.json").replace(facts["mtls_url"].as_str().unwrap(), issuer.mtls_url().unwrap());
    std::fs::write(till.join("current/device.json"), moved).unwrap();

    let assert_active = || {
        let (code, said) = device("status");
        let shown = [facts["device_id"].as_str().unwrap(), "wallet", "Till", "active"];
        assert!(code == 0 && shown.iter().all(|fact| said.contains(fact)), "{said}");
    };
    assert_active();
    let before = ["key.pem", "cert.pem", "ca.pem"].map(read);
    let (code, said) = device("renew");
    assert_eq!(code, 0, "{said}");
    assert!(read("key.pem") != before[0] && read("cert.pem") != before[1] && read("ca.pem") == before[2]);
    assert_active();
    issuer.stop().await;
}
