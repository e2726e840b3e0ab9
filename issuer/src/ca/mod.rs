//! The device CA: a root, and intermediates that take turns at signing.

mod crl;
mod download;
mod routes;
mod supplied;

use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use arc_swap::ArcSwap;
use gatepass_certs::{Authority, Certificate, DeviceVerifier};
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::DeviceTrust;
pub(crate) use routes::{public_routes, routes};
use serde::Deserialize;
pub(crate) use supplied::{check_for_devices, check_for_server};

use crate::app::App;
use crate::audit::Event;
use crate::change::Change;
use crate::db::{Db, On, sql};
use crate::error::{Error, Result};
use crate::http::Call;
use crate::{Settings, feed};

const YEAR: u64 = 365 * 24 * 3600;
const ROOT_LIFE: Duration = Duration::from_secs(20 * YEAR);
const INTERMEDIATE_LIFE: Duration = Duration::from_secs(3 * YEAR);
/// An intermediate gets a successor while it can still sign a certificate of the longest life.
const RENEW_WITH_LEFT: Duration = Duration::from_secs(YEAR + 30 * 24 * 3600);
/// How long the mTLS listener stays under an old root, so that devices learn of the new one at a renewal first.
const ROOT_HANDOVER: Duration = Duration::from_secs(YEAR);

pub(crate) struct Authorities {
    pub(crate) trust_domain: String,
    current: ArcSwap<Cas>,
    reloading: tokio::sync::Mutex<()>,
    lists: crl::Cache,
}

#[derive(Default)]
pub(crate) struct Cas {
    /// Those that have not expired.
    pub(crate) published: DeviceTrust,
    /// Knows the expired ones too, for a device that comes back after a long time.
    pub(crate) verifier: DeviceVerifier,
    /// In the order that they start to sign.
    intermediates: Vec<Arc<Intermediate>>,
}

pub(crate) struct Intermediate {
    pub(crate) authority: Authority,
    pub(crate) root: Certificate,
    root_added_at: Timestamp,
    signs_from: Timestamp,
}

#[derive(Deserialize)]
struct Stored {
    fingerprint: String,
    root: Option<String>,
    certificate: String,
    private_key: Option<String>,
    signs_from: Timestamp,
    expires_at: Timestamp,
    created_at: Timestamp,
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
        sql!("INSERT INTO instance VALUES ('trust_domain', $1) ON CONFLICT DO NOTHING", first).run(db).await?;
        let (trust_domain,): (String,) = sql!("SELECT value FROM instance WHERE name = 'trust_domain'").one(db).await?;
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
        let (known, stored) = (self.current(), stored(&app.db).await?);
        let mut intermediates = Vec::new();
        for row in &stored {
            let root = stored.iter().find(|root| Some(&root.fingerprint) == row.root.as_ref());
            let Some(root) = root else { continue };
            let held =
                known.intermediates.iter().find(|held| held.authority.certificate().fingerprint() == row.fingerprint);
            intermediates.push(match held {
                Some(held) => held.clone(),
                None => Arc::new(Intermediate {
                    authority: row.authority(app).await?,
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
        newest.ok_or_else(|| Error::unavailable("the device CA has expired", "supply a new intermediate in [devices]"))
    }

    /// The intermediate that signs the mTLS listener's own certificate.
    pub(crate) fn for_servers(&self, now: Timestamp) -> Result<&Intermediate> {
        let signer = self.signer(now)?;
        let older = self.live(now).rfind(|each| each.root_added_at < signer.root_added_at);
        Ok(older.filter(|_| now < signer.root_added_at + ROOT_HANDOVER).unwrap_or(signer))
    }

    fn live(&self, now: Timestamp) -> impl DoubleEndedIterator<Item = &Intermediate> {
        self.intermediates.iter().map(|each| &**each).filter(move |each| each.authority.certificate().not_after() > now)
    }

    pub(crate) fn last_expiry(&self) -> Option<Timestamp> {
        self.intermediates.iter().map(|each| each.authority.certificate().not_after()).max()
    }

    /// The roots, then the intermediates, as PEM.
    pub(crate) fn bundle(&self) -> String {
        [self.published.roots.concat(), self.published.intermediates.concat()].concat()
    }
}

impl Stored {
    async fn authority(&self, app: &App) -> Result<Authority> {
        let sealed = self
            .private_key
            .clone()
            .ok_or_else(|| Error::conflict("the root is offline; supply an intermediate in [devices]"))?;
        app.vault.ensure_unchanged(&app.db).await?;
        let key = String::from_utf8(app.vault.unseal_key(&sealed).await?).map_err(Error::internal)?;
        Ok(Authority::from_pem(&self.certificate, &key)?)
    }
}

/// An intermediate with its root, not stored yet. Sealing their keys takes too long for a transaction.
struct Addition {
    root: (Certificate, Option<String>),
    intermediate: (Certificate, Option<String>),
}

impl Addition {
    async fn new(app: &App, root: &Certificate, root_key: Option<String>, intermediate: &Authority) -> Result<Self> {
        let sealed = app.vault.seal_key(intermediate.key_pem().into()).await?;
        Ok(Self { root: (root.clone(), root_key), intermediate: (intermediate.certificate().clone(), Some(sealed)) })
    }

    async fn under_new_root(call: &Call) -> Result<Self> {
        let root = Authority::root(&name(call, "root"), call.now, ROOT_LIFE)?;
        let intermediate = root.intermediate(&name(call, "intermediate"), call.now, INTERMEDIATE_LIFE)?;
        let sealed = call.app.vault.seal_key(root.key_pem().into()).await?;
        Self::new(&call.app, root.certificate(), Some(sealed), &intermediate).await
    }

    /// A successor under the newest intermediate's root.
    async fn successor(call: &Call, stored: &[Stored]) -> Result<Self> {
        let root =
            newest(stored).and_then(|newest| stored.iter().find(|row| Some(&row.fingerprint) == newest.root.as_ref()));
        let root = root.ok_or_else(|| Error::internal("there is no root"))?.authority(&call.app).await?;
        if root.certificate().not_after() < call.now + INTERMEDIATE_LIFE {
            return Self::under_new_root(call).await;
        }
        let intermediate = root.intermediate(&name(call, "intermediate"), call.now, INTERMEDIATE_LIFE)?;
        Self::new(&call.app, root.certificate(), None, &intermediate).await
    }

    async fn insert(&self, change: &mut Change<'_>, signs_from: Timestamp) -> Result {
        change.app().vault.ensure_current(change).await?;
        for ((certificate, key), root) in [(&self.root, None), (&self.intermediate, Some(self.root.0.fingerprint()))] {
            let query = sql!(
                "INSERT INTO authorities VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
                certificate.fingerprint(),
                root,
                certificate.pem(),
                key,
                signs_from,
                certificate.not_after(),
                change.now(),
            );
            query.run(&mut *change).await?;
        }
        let event = Event::always("ca.created").with("fingerprint", self.intermediate.0.fingerprint());
        change.change_trust(event.with("signs_from", signs_from.to_string())).await
    }

    /// Adds it, unless another replica has added one since `seen` was read.
    async fn publish(&self, call: &Call, seen: &[Stored]) -> Result {
        let mut change = call.begin().await?;
        feed::lock(&mut change).await?;
        if stored(&mut change).await?.len() == seen.len() {
            let wait = if seen.is_empty() { Duration::ZERO } else { call.app.settings.devices.ca_overlap.0 };
            self.insert(&mut change, call.now + wait).await?;
        }
        change.commit().await
    }
}

/// Adds the operator's intermediate if it is new. With none, makes a root and an intermediate in an empty database.
pub(crate) async fn ensure(app: &Arc<App>) -> anyhow::Result<()> {
    let (call, seen) = (Call::internal(app), stored(&app.db).await?);
    match app.settings.devices.supplied()? {
        Some((_, supplied)) if seen.iter().any(|row| row.fingerprint == supplied.certificate().fingerprint()) => {}
        Some((root, supplied)) => Addition::new(app, &root, None, &supplied).await?.publish(&call, &seen).await?,
        None if seen.is_empty() => Addition::under_new_root(&call).await?.publish(&call, &seen).await?,
        None => renew(app).await?,
    }
    app.cas.reload(app).await?;
    Ok(())
}

/// Makes the next intermediate when it is due, if the root's key is here.
pub(crate) async fn renew(app: &Arc<App>) -> Result {
    let (call, seen) = (Call::internal(app), stored(&app.db).await?);
    let Some(newest) = newest(&seen).filter(|newest| newest.expires_at < call.now + RENEW_WITH_LEFT) else {
        return Ok(());
    };
    if seen.iter().any(|row| Some(&row.fingerprint) == newest.root.as_ref() && row.private_key.is_some()) {
        Addition::successor(&call, &seen).await?.publish(&call, &seen).await?;
        app.cas.reload(app).await?;
    } else if newest.expires_at < call.now + Duration::from_secs(45 * 24 * 3600) && call.now.seconds() % 3600 < 60 {
        tracing::warn!("the supplied intermediate expires at {}; supply the next in [devices]", newest.expires_at);
    }
    Ok(())
}

async fn stored(on: impl Into<On<'_>>) -> Result<Vec<Stored>> {
    sql!("SELECT * FROM authorities ORDER BY signs_from, created_at").all(on).await
}

fn newest(stored: &[Stored]) -> Option<&Stored> {
    stored.iter().rfind(|row| row.root.is_some())
}

/// No two CAs share a name, since some verifiers pick a certificate's issuer by name alone.
fn name(call: &Call, kind: &str) -> String {
    let id = crate::secrets::new_id("");
    format!("Gatepass device {kind} {:.10} {}", call.now.to_string(), &id[24..])
}
