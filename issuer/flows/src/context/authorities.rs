//! The device CAs as this replica holds them.

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use arc_swap::ArcSwap;
use gatepass_certs::{Authority, Certificate, DeviceVerifier};
use gatepass_platform::{Fault, Result, Settings};
use gatepass_store::ca::{self, StoredAuthority};
use gatepass_store::instance::{self, Entry};
use gatepass_store::{Db, vault};
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::DeviceTrust;

use super::App;
use super::crl_cache::CrlCache;

/// How long the mTLS listener stays under an old root, so that devices learn of the new one at a renewal first.
const ROOT_HANDOVER: Duration = Duration::from_secs(365 * 24 * 3600);

pub(crate) struct Authorities {
    pub(crate) trust_domain: String,
    current: ArcSwap<Cas>,
    reloading: tokio::sync::Mutex<()>,
    pub(crate) lists: tokio::sync::Mutex<CrlCache>,
}

#[derive(Default)]
pub struct Cas {
    /// Those that have not expired.
    pub(crate) published: DeviceTrust,
    /// Knows the expired ones too, for a device that comes back after a long time.
    pub(crate) verifier: DeviceVerifier,
    /// In the order that they start to sign.
    intermediates: Vec<Arc<Intermediate>>,
}

pub struct Intermediate {
    pub authority: Authority,
    pub(crate) root: Certificate,
    root_added_at: Timestamp,
    signs_from: Timestamp,
}

impl Authorities {
    /// The trust domain is fixed at the first start, since every device's certificate names it.
    pub(crate) async fn open(db: &Db, settings: &Settings) -> anyhow::Result<Self> {
        let host = url::Url::parse(&settings.url)?
            .host_str()
            .map(str::to_owned)
            .filter(|host| gatepass_certs::is_trust_domain(host));
        let set = settings.devices.trust_domain.as_ref();
        let first = set.cloned().or(host).unwrap_or_else(|| "gatepass.local".to_owned());
        instance::set_once(db, Entry::TrustDomain, &first).await?;
        let trust_domain = instance::get(db, Entry::TrustDomain).await?.unwrap_or(first);
        ensure!(
            set.is_none_or(|set| *set == trust_domain),
            "devices.trust_domain is fixed as {trust_domain} in this database"
        );
        Ok(Self { trust_domain, current: ArcSwap::default(), reloading: Default::default(), lists: Default::default() })
    }

    pub(crate) fn current(&self) -> Arc<Cas> {
        self.current.load_full()
    }

    pub(crate) async fn reload(&self, app: &App) -> Result<Arc<Cas>> {
        let _turn = self.reloading.lock().await;
        let (known, stored) = (self.current(), ca::all(&app.db).await?);
        let mut intermediates = Vec::new();
        for row in &stored {
            let root = stored.iter().find(|root| Some(&root.fingerprint) == row.root.as_ref());
            let Some(root) = root else { continue };
            let held =
                known.intermediates.iter().find(|held| held.authority.certificate().fingerprint() == row.fingerprint);
            intermediates.push(match held {
                Some(held) => held.clone(),
                None => Arc::new(Intermediate {
                    authority: app.unseal_authority(row).await?,
                    root: Certificate::from_pem(root.certificate.as_bytes())?,
                    root_added_at: root.created_at,
                    signs_from: row.signs_from,
                }),
            });
        }
        let trust = |since: Timestamp| {
            let live = || intermediates.iter().filter(move |each| each.authority.certificate().not_after() > since);
            let mut roots: Vec<String> = live().map(|each| each.root.pem()).collect();
            roots.dedup();
            let intermediates = live().map(|each| each.authority.certificate().pem()).collect();
            DeviceTrust { trust_domain: self.trust_domain.clone(), roots, intermediates }
        };
        let (published, verifier) = (trust(app.clock.now()), DeviceVerifier::new(&trust(Timestamp::EPOCH))?);
        let cas = Arc::new(Cas { published, verifier, intermediates });
        self.current.store(cas.clone());
        Ok(cas)
    }
}

impl Cas {
    pub(crate) fn signer(&self, now: Timestamp) -> Result<&Intermediate> {
        let newest = self.live(now).rfind(|each| each.signs_from <= now).or_else(|| self.live(now).next());
        newest.ok_or_else(|| Fault::unavailable("the device CA has expired", "supply a new intermediate in [devices]"))
    }

    /// The intermediate that signs the mTLS listener's own certificate.
    pub fn for_servers(&self, now: Timestamp) -> Result<&Intermediate> {
        let signer = self.signer(now)?;
        let older = self.live(now).rfind(|each| each.root_added_at < signer.root_added_at);
        Ok(older.filter(|_| now < signer.root_added_at + ROOT_HANDOVER).unwrap_or(signer))
    }

    pub(crate) fn live(&self, now: Timestamp) -> impl DoubleEndedIterator<Item = &Intermediate> {
        self.intermediates.iter().map(|each| &**each).filter(move |each| each.authority.certificate().not_after() > now)
    }

    pub fn last_expiry(&self) -> Option<Timestamp> {
        self.intermediates.iter().map(|each| each.authority.certificate().not_after()).max()
    }

    /// The roots, then the intermediates, as PEM.
    pub fn bundle(&self) -> String {
        [self.published.roots.concat(), self.published.intermediates.concat()].concat()
    }
}

impl App {
    /// For a CA whose key is here.
    pub(crate) async fn unseal_authority(&self, row: &StoredAuthority) -> Result<Authority> {
        let sealed = row.private_key.as_ref().ok_or_else(|| Fault::internal("the CA's key is not stored"))?;
        vault::ensure_unchanged(&self.db, &self.vault).await?;
        let key = String::from_utf8(self.vault.unseal_key(sealed).await?).map_err(Fault::internal)?;
        Ok(Authority::from_pem(&row.certificate, &key)?)
    }
}
