//! The device's files.
//!
//! Each certificate has a folder of its own with its key, and `current` links to one of them. `key.pem`, `cert.pem` and
//! `ca.pem` lead through that link, so one rename replaces all three and a power cut cannot leave them mismatched.

use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::{DirBuilderExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use gatepass_certs::{Certificate, DeviceKey};
use gatepass_settings::{read_text, write_private, write_public};
use gatepass_tokens::{DeviceId, DeviceType, TenantId, Timestamp};
use serde::{Deserialize, Serialize};

const LINKED: [&str; 3] = ["key.pem", "cert.pem", "ca.pem"];
const PENDING_KEY: &str = "pending-key.pem";
const GENERATION: &str = "issued-";

pub(crate) struct Store(PathBuf);

pub(crate) struct Identity {
    pub(super) key: String,
    pub(super) certificate: String,
    pub(super) ca: String,
    pub(super) facts: Facts,
}

/// The issuer's reply to a pairing or a renewal, less the certificates.
#[derive(Serialize, Deserialize)]
pub(super) struct Facts {
    pub(super) device_id: DeviceId,
    pub(super) tenant_id: TenantId,
    pub(super) device_type: DeviceType,
    pub(super) expires_at: Timestamp,
    pub(super) renew_after: Timestamp,
    pub(super) mtls_url: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Enrolment {
    certificate: String,
    ca: String,
    #[serde(flatten)]
    facts: Facts,
}

impl Store {
    pub(crate) fn at(folder: &Path) -> Self {
        Self(folder.to_owned())
    }

    pub(super) fn folder(&self) -> &Path {
        &self.0
    }

    pub(super) fn is_paired(&self) -> bool {
        self.0.join("current").exists()
    }

    pub(crate) fn load(&self) -> anyhow::Result<Identity> {
        let folder = self.0.join("current").canonicalize();
        let folder = folder
            .with_context(|| format!("{} holds no device; run `gatepass device pair` first", self.0.display()))?;
        let read = |name| {
            read_text(&folder.join(name)).with_context(|| format!("cannot read {}", folder.join(name).display()))
        };
        let facts = serde_json::from_str(&read("device.json")?).context("device.json is damaged")?;
        Ok(Identity { key: read("key.pem")?, certificate: read("cert.pem")?, ca: read("ca.pem")?, facts })
    }

    /// Keeps other `gatepass device` commands out until the result is dropped.
    pub(super) fn lock(&self) -> anyhow::Result<File> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&self.0).and_then(|()| File::open(&self.0));
        let folder = made.with_context(|| format!("cannot use {}", self.0.display()))?;
        folder.try_lock().ok().with_context(|| format!("another command is working in {}", self.0.display()))?;
        Ok(folder)
    }

    /// The key to ask with. It is saved first, so that after a lost reply the next run asks with the same one.
    pub(super) fn pending_key(&self) -> anyhow::Result<DeviceKey> {
        let path = self.0.join(PENDING_KEY);
        if let Some(key) = read_text(&path).ok().and_then(|pem| DeviceKey::from_pem(&pem).ok()) {
            return Ok(key);
        }
        let key = DeviceKey::generate()?;
        write_private(&path, key.to_pem())?;
        Ok(key)
    }

    pub(super) fn save(&self, key: &DeviceKey, enrolment: Enrolment) -> anyhow::Result<Identity> {
        let Enrolment { certificate, ca, facts } = enrolment;
        let leaf = Certificate::from_pem(certificate.as_bytes()).context("the issuer's certificate cannot be read")?;
        ensure!(leaf.key_fingerprint()? == key.fingerprint(), "the issuer's certificate is for another key");

        let name = format!("{GENERATION}{}", leaf.serial());
        let folder = self.0.join(&name);
        fs::create_dir_all(&folder)?;
        write_private(&folder.join("key.pem"), key.to_pem())?;
        write_public(&folder.join("cert.pem"), &certificate)?;
        write_public(&folder.join("ca.pem"), &ca)?;
        write_public(&folder.join("device.json"), serde_json::to_string_pretty(&facts)?)?;
        File::open(&self.0)?.sync_all()?;
        for file in LINKED {
            self.link(file, &format!("current/{file}"))?;
        }
        self.link("current", &name)?;
        File::open(&self.0)?.sync_all()?;

        let _ = fs::remove_file(self.0.join(PENDING_KEY));
        for entry in fs::read_dir(&self.0)?.flatten() {
            if entry.file_name().to_str().is_some_and(|other| other.starts_with(GENERATION) && other != name) {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        Ok(Identity { key: key.to_pem(), certificate, ca, facts })
    }

    /// Fails if a file of the user's own is where one of the links belongs.
    pub(super) fn ensure_room(&self) -> anyhow::Result<()> {
        let taken = LINKED
            .iter()
            .chain(&["current"])
            .map(|name| self.0.join(name))
            .find(|path| path.exists() && !path.is_symlink());
        taken.map_or(Ok(()), |path| {
            Err(anyhow::anyhow!("{} is in the way; move it, or choose another --dir", path.display()))
        })
    }

    fn link(&self, name: &str, target: &str) -> std::io::Result<()> {
        let fresh = self.0.join(".link");
        let _ = fs::remove_file(&fresh);
        symlink(target, &fresh)?;
        fs::rename(fresh, self.0.join(name))
    }
}
