//! `gatepass device renew`.

use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use gatepass_certs::{Certificate, DeviceKey};
use gatepass_tokens::Timestamp;
use serde_json::json;

use super::{Folder, Identity, Store, standing};
use crate::api::{self, Refused};
use crate::{say, stop_signal};

/// The daemon asks the issuer for the time at least this often, since the device's own clock may jump or stall.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
const LONGEST_BACKOFF: Duration = Duration::from_secs(900);
const EXEC_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Args)]
#[command(after_help = "Example: gatepass device renew --daemon --exec 'systemctl reload pos-app'")]
pub(crate) struct Options {
    /// Keep running, and renew at two thirds of each certificate's life
    #[arg(long)]
    daemon: bool,
    /// Renew only if two thirds of the life are over, as from cron
    #[arg(long, conflicts_with = "daemon")]
    if_due: bool,
    /// A shell command to run after each renewal
    #[arg(long, value_name = "CMD")]
    exec: Option<String>,
    /// Keep the key. By default each certificate has a new one
    #[arg(long)]
    keep_key: bool,
    #[command(flatten)]
    folder: Folder,
}

pub(super) async fn run(options: Options) -> anyhow::Result<()> {
    let store = Store::at(&options.folder.dir);
    let identity = store.load()?;
    identity.server()?;
    if options.daemon {
        let stop = stop_signal()?;
        return tokio::select! {
            outcome = keep_renewing(&store, &options) => outcome,
            () = stop => Ok(()),
        };
    }
    if options.if_due && !until_due(&identity).await?.is_zero() {
        say(format_args!("Not due until {}.", identity.facts.renew_after));
        return Ok(());
    }
    renew(&store, &options).await?;
    notify(&options).await
}

/// Returns only if the device has been revoked.
async fn keep_renewing(store: &Store, options: &Options) -> anyhow::Result<()> {
    let mut backoff = Duration::from_secs(1);
    loop {
        let round = async {
            let wait = until_due(&store.load()?).await?;
            if wait.is_zero() {
                renew(store, options).await?;
                notify(options).await.unwrap_or_else(|error| tracing::warn!("{error:#}"));
            }
            anyhow::Ok(wait.clamp(Duration::from_millis(200), LONGEST_SLEEP))
        };
        let pause = match round.await {
            Ok(pause) => {
                backoff = Duration::from_secs(1);
                pause
            }
            Err(error) if Refused::code(&error) == Some("revoked") => return Err(error),
            Err(error) => {
                let pause = backoff.mul_f64(0.5 + f64::from(Timestamp::now().millis() as u8) / 512.0);
                tracing::warn!("{error:#}; trying again in {:.1} s", pause.as_secs_f64());
                backoff = (backoff * 2).min(LONGEST_BACKOFF);
                pause
            }
        };
        tokio::time::sleep(pause).await;
    }
}

/// By the issuer's clock. The certificate's hash adds up to a quarter of the last third, so that a fleet which was
/// paired on one day does not renew in one minute.
async fn until_due(identity: &Identity) -> anyhow::Result<Duration> {
    let now = match standing(identity).await {
        Err(error) if Refused::code(&error) == Some("expired") => return Ok(Duration::ZERO),
        standing => standing.context("cannot ask the issuer")?.server_time,
    };
    let (facts, hash) = (&identity.facts, Certificate::from_pem(identity.certificate.as_bytes())?.sha256());
    let share = f64::from(u16::from_be_bytes([hash[0], hash[1]])) / f64::from(u16::MAX) / 4.0;
    Ok((facts.renew_after + facts.expires_at.since(facts.renew_after).mul_f64(share)).since(now))
}

async fn renew(store: &Store, options: &Options) -> anyhow::Result<()> {
    let _lock = store.lock()?;
    let old = store.load()?;
    let key = if options.keep_key { DeviceKey::from_pem(&old.key)? } else { store.pending_key()? };
    let request = old.client()?.post(format!("{}/v1/device/renew", old.server()?)).json(&json!({ "csr": key.csr()? }));
    let new = store.save(&key, api::json(request).await.context("cannot renew")?)?;
    say(format_args!("Renewed until {}.", new.facts.expires_at));
    // Once the issuer has seen the new key in use, the old one can no longer recover the device.
    let _ = standing(&new).await;
    Ok(())
}

async fn notify(options: &Options) -> anyhow::Result<()> {
    let Some(command) = &options.exec else { return Ok(()) };
    let running = tokio::process::Command::new("sh").arg("-c").arg(command).kill_on_drop(true).status();
    let status =
        tokio::time::timeout(EXEC_TIMEOUT, running).await.context("the --exec command ran for five minutes")??;
    ensure!(status.success(), "the certificate is renewed, but the --exec command failed: {status}");
    Ok(())
}
