use std::fmt::Display;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use gatepass_issuer::{
    Administrator, ClientCredentials, Clock, Issuer, Settings, SetupOutcome, back_up, move_to_postgres, restore, run,
    setup,
};
use gatepass_settings::Source;
use gatepass_tokens::{ClientId, Timestamp};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::sendable;

implements!(Issuer: Sized);
implements!(Settings: Display);
implements!(Clock: Clone + Default);
implements!(SetupOutcome: Serialize + DeserializeOwned);
implements!(Administrator, ClientCredentials: Clone + Serialize + DeserializeOwned);

const SETTINGS: &str = r#"
    url = "https://id.example.com"
    master_secret = "a master secret for a test"
    bcrypt_cost = 4
    drain_delay = 0
    keys.algorithm = "EdDSA"
    listen = { http = "127.0.0.1:0", admin = "127.0.0.1:0" }
"#;

#[tokio::test]
async fn an_issuer_is_set_up_run_backed_up_and_restored() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let (file, backup) = (folder.path().join("issuer.toml"), folder.path().join("backup.db"));
    std::fs::write(&file, SETTINGS)?;
    let settings = || -> anyhow::Result<Settings> { Settings::load(&Source::open(Some(&file))?) };

    let mut printed = Value::Null;
    let keep = |outcome: &SetupOutcome| {
        let SetupOutcome { administrator, platform_admin, gateway, .. } = outcome;
        let Some(Administrator { email, password, .. }) = administrator else { panic!("no administrator") };
        let _: (&String, &Option<String>) = (email, password);
        for ClientCredentials { client_id, client_secret, .. } in [platform_admin, gateway] {
            assert_ne!(ClientId::as_str(client_id), String::as_str(client_secret));
        }
        printed = json!(outcome);
        Ok(())
    };
    sendable(setup(settings()?, Some("admin@example.com"), None::<&str>, keep)).await?;
    for field in
        ["/administrator/email", "/administrator/password", "/gateway/client_id", "/platform_admin/client_secret"]
    {
        assert!(printed.pointer(field).is_some_and(Value::is_string), "{field}");
    }

    let clock = Clock::default();
    let issuer: Issuer = sendable(Issuer::start(settings()?, clock.clone())).await?;
    let addresses: (SocketAddr, Option<SocketAddr>) = (issuer.address(), issuer.admin_address());
    assert_ne!(Some(addresses.0), addresses.1);
    assert_eq!(issuer.mtls_url(), None::<&str>);
    let now = Timestamp::now();
    clock.set(now);
    clock.advance(Duration::from_secs(60));
    assert!(clock.now() >= now + Duration::from_secs(59));
    let () = sendable(issuer.sweep()).await?;
    let () = sendable(back_up(&settings()?, &backup)).await?;
    let () = sendable(issuer.stop()).await;

    let replaced: Option<PathBuf> = sendable(restore(&settings()?, &backup)).await?;
    assert!(replaced.unwrap().exists());
    Ok(())
}

#[expect(dead_code, reason = "it has to compile; the end-to-end tests run both")]
async fn move_and_serve(settings: &Settings, path: &Path) -> anyhow::Result<()> {
    let () = sendable(move_to_postgres(settings, path)).await?;
    sendable(run(Some(path))).await
}
