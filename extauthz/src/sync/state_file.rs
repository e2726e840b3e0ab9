//! One issuer's trust state on disk, so that a gateway can start while the issuer is down.
//!
//! The file is [`MAGIC`], a line of JSON, the revocations at 29 bytes each, and the SHA-256 of all that. It holds
//! secrets, so only its owner may read it.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use aws_lc_rs::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use data_encoding::HEXLOWER;
use gatepass_tokens::feed::DeviceTrust;
use gatepass_tokens::{Jwk, KeySet, Timestamp};
use serde::{Deserialize, Serialize};

use crate::settings::{IssuerRules, KeySource};
use crate::trust::{DeviceCas, Entry, IssuerHandle, Revocations, TrustStore};

const MAGIC: &[u8] = b"gatepass trust state 1\n";

#[derive(Clone)]
pub(crate) struct StateFile(PathBuf);

#[derive(Serialize, Deserialize)]
struct Header {
    issuer: String,
    heard: Timestamp,
    cursor: Option<Arc<str>>,
    keys: Vec<Jwk>,
    devices: Option<DeviceTrust>,
    /// Without it, a gateway that starts while the issuer is down would take good opaque tokens for junk.
    opaque_key: Option<String>,
    digest_key: [u8; 16],
}

impl StateFile {
    /// `None` for keys that are in a file already.
    pub(crate) fn of(folder: &Path, rules: &IssuerRules) -> Option<Self> {
        let source = match &rules.keys {
            KeySource::File(_) => return None,
            KeySource::Feed => "feed",
            KeySource::Discovery => "discovery",
            KeySource::Url(url) => url,
        };
        let hash = digest(&SHA256, format!("{}\n{source}", rules.url).as_bytes());
        let name = HEXLOWER.encode(&hash.as_ref()[..12]);
        Some(Self(folder.join(format!("{name}.trust"))))
    }

    pub(super) fn restore(&self, store: &TrustStore, handle: &Arc<IssuerHandle>) {
        let outcome = match std::fs::read(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return,
            bytes => bytes.map_err(anyhow::Error::from).and_then(|bytes| load(&bytes, store, handle)),
        };
        match outcome {
            Ok(()) => tracing::info!("loaded {}, last current at {}", self.0.display(), handle.synced_at()),
            Err(error) => tracing::error!("ignoring the damaged state file {}: {error:#}", self.0.display()),
        }
    }

    /// Saves after every change, spending at most a fifth of the time on it.
    pub(super) async fn keep(self, store: Arc<TrustStore>, handle: Arc<IssuerHandle>) {
        let mut changes = handle.changed.subscribe();
        let mut failing = false;
        loop {
            let (started, heard) = (Instant::now(), handle.synced_at());
            let (file, store, saved) = (self.clone(), store.clone(), handle.clone());
            let outcome = tokio::task::spawn_blocking(move || file.save(&store, &saved)).await;
            let outcome = outcome.unwrap_or_else(|error| Err(error.into()));
            if let (Err(error), false) = (&outcome, failing) {
                tracing::error!("cannot save the trust state: {error:#}");
            }
            failing = outcome.is_err();
            let cost = started.elapsed();
            tokio::time::sleep(cost * 4).await;

            // The time of the last heartbeat is worth a write only now and then.
            let idle = (cost * 1000).max(Duration::from_secs(10));
            while tokio::time::timeout(idle, changes.changed()).await.is_err()
                && handle.synced_at() == heard
                && !failing
            {}
        }
    }

    pub(crate) fn save(&self, store: &TrustStore, handle: &Arc<IssuerHandle>) -> anyhow::Result<()> {
        // Saves take turns, so that an older state never lands on a newer one.
        static SAVING: Mutex<()> = Mutex::new(());
        let _turn = SAVING.lock().unwrap_or_else(PoisonError::into_inner);

        let heard = handle.synced_at();
        let Some(issuer) = store.issuer(handle).filter(|issuer| issuer.is_loaded()) else { return Ok(()) };
        let header = Header {
            issuer: issuer.rules.url.clone(),
            heard,
            opaque_key: issuer.opaque_key().map(str::to_owned),
            cursor: issuer.cursor,
            keys: issuer.keys.iter().flat_map(|keys| keys.jwks()).cloned().collect(),
            devices: issuer.devices.map(|devices| devices.published.clone()),
            digest_key: issuer.revocations.secret(),
        };
        let mut bytes = [MAGIC, &serde_json::to_vec(&header)?, b"\n"].concat();
        bytes.reserve_exact(issuer.revocations.len() * Entry::BYTES + SHA256_OUTPUT_LEN);
        issuer.revocations.entries().for_each(|entry| entry.write(&mut bytes));
        bytes.extend(digest(&SHA256, &bytes).as_ref());
        Ok(gatepass_settings::write_private(&self.0, bytes)?)
    }
}

fn load(bytes: &[u8], store: &TrustStore, handle: &Arc<IssuerHandle>) -> anyhow::Result<()> {
    let (body, checksum) = bytes.split_last_chunk::<SHA256_OUTPUT_LEN>().context("it is cut short")?;
    ensure!(digest(&SHA256, body).as_ref() == checksum, "its checksum is wrong");
    let body = body.strip_prefix(MAGIC).context("its format is not known to this release")?;
    let (header, entries) = body.split_at(body.iter().position(|byte| *byte == b'\n').context("it has no header")? + 1);
    let header: Header = serde_json::from_slice(header)?;
    ensure!(store.issuer(handle).is_some_and(|issuer| issuer.rules.url == header.issuer), "it is another issuer's");

    let entries = entries.as_chunks().0.iter().map(Entry::read).collect();
    let revocations = Revocations::new(header.digest_key).merged(entries, Timestamp::now());
    let devices = header.devices.map(DeviceCas::new).transpose()?;
    handle.set_synced_at(header.heard);
    store.update(handle, |issuer| {
        issuer.set_keys(KeySet::new(header.keys));
        devices.into_iter().for_each(|devices| issuer.set_devices(devices));
        issuer.set_opaque_key(header.opaque_key.as_deref());
        (issuer.revocations, issuer.cursor) = (Arc::new(revocations), header.cursor);
    });
    Ok(())
}
