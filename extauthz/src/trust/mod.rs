//! What the engine believes: rules, keys, CAs and revocations. Background tasks publish it, and requests only read.

mod follower;
mod handle;
mod introspections;
mod revocations;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::anyhow;
use arc_swap::{ArcSwap, Guard};
pub use follower::Follower;
use gatepass_certs::DeviceVerifier;
use gatepass_tokens::feed::DeviceTrust;
use gatepass_tokens::{Jwk, KeySet, OpaqueMark};
pub(crate) use handle::IssuerHandle;
pub(crate) use introspections::{Answer, Outcome, Status};
pub(crate) use revocations::{Entry, Revocations, SubjectKey};
use secrecy::{ExposeSecret, SecretString};

use crate::model::{Reason, Refusal};
use crate::settings::{IssuerRules, Rules, Settings};

const MAX_WITHDRAWN_KEYS: usize = 100;

pub(crate) struct TrustStore {
    current: ArcSwap<Trust>,
    /// Held by whoever is making the next value.
    writer: Mutex<()>,
}

#[derive(Clone)]
pub(crate) struct Trust {
    pub(crate) rules: Arc<Rules>,
    pub(crate) issuers: Vec<Issuer>,
    /// Once true it stays so: an issuer that a reload adds must not take the gateway out of service.
    pub(crate) ready: bool,
}

#[derive(Clone)]
pub(crate) struct Issuer {
    pub(crate) rules: Arc<IssuerRules>,
    pub(crate) handle: Arc<IssuerHandle>,
    pub(crate) keys: Option<Arc<KeySet>>,
    /// The keys that were taken away, the latest first.
    pub(crate) withdrawn: Arc<[Jwk]>,
    pub(crate) devices: Option<Arc<DeviceCas>>,
    opaque: Option<Arc<(SecretString, OpaqueMark)>>,
    pub(crate) revocations: Arc<Revocations>,
    /// How far the revocations go. `None` until the first snapshot is whole.
    pub(crate) cursor: Option<Arc<str>>,
    /// Changes with the rules, keys and CAs. A cached credential of another generation is verified again.
    pub(crate) generation: u64,
}

pub(crate) struct DeviceCas {
    pub(crate) published: DeviceTrust,
    pub(crate) verifier: DeviceVerifier,
}

impl TrustStore {
    pub(crate) fn new(settings: &Settings) -> anyhow::Result<Self> {
        let empty = Trust { rules: settings.rules.clone(), issuers: Vec::new(), ready: false };
        let store = Self { current: ArcSwap::from_pointee(empty), writer: Mutex::default() };
        store.configure(settings)?;
        Ok(store)
    }

    pub(crate) fn load(&self) -> Guard<Arc<Trust>> {
        self.current.load()
    }

    /// Puts new settings in force. An issuer whose keys come from the same place keeps what is known of it.
    pub(crate) fn configure(&self, settings: &Settings) -> anyhow::Result<()> {
        let fresh = settings.issuers.iter().map(|issuer| Issuer::new(issuer.rules.clone()));
        let mut issuers = fresh.collect::<anyhow::Result<Vec<_>>>()?;
        self.publish(|trust| {
            for new in &mut issuers {
                let same = |old: &&Issuer| old.rules.url == new.rules.url && old.rules.keys == new.rules.keys;
                if let Some(old) = trust.issuers.iter().find(same) {
                    let generation = if old.rules == new.rules { old.generation } else { new.generation };
                    *new = Issuer { rules: new.rules.clone(), generation, ..old.clone() };
                }
            }
            (trust.rules, trust.issuers) = (settings.rules.clone(), issuers);
        });
        Ok(())
    }

    /// What is known of an issuer, unless a reload has removed it.
    pub(crate) fn issuer(&self, handle: &Arc<IssuerHandle>) -> Option<Issuer> {
        self.load().issuers.iter().find(|issuer| Arc::ptr_eq(&issuer.handle, handle)).cloned()
    }

    pub(crate) fn update(&self, handle: &Arc<IssuerHandle>, change: impl FnOnce(&mut Issuer)) {
        self.publish(|trust| {
            trust.issuers.iter_mut().find(|issuer| Arc::ptr_eq(&issuer.handle, handle)).map_or((), change)
        });
        handle.changed.send_replace(());
    }

    fn publish(&self, change: impl FnOnce(&mut Trust)) {
        let _writer = self.writer.lock().unwrap_or_else(PoisonError::into_inner);
        let mut trust = Trust::clone(&self.current.load());
        change(&mut trust);
        let mut ours = trust.issuers.iter().filter(|issuer| issuer.rules.is_gatepass());
        trust.ready |= ours.all(Issuer::is_loaded) && trust.issuers.iter().any(Issuer::is_loaded);
        self.current.store(Arc::new(trust));
    }
}

impl Trust {
    /// The answer when what is needed of an issuer is missing.
    pub(crate) fn unavailable(&self) -> Refusal {
        match self.ready {
            true => Reason::IssuerUnavailable.because("the issuer cannot be reached, and its keys are needed"),
            false => Reason::NotReady.because("the gateway has not loaded its keys and revocations yet"),
        }
    }
}

impl Issuer {
    fn new(rules: Arc<IssuerRules>) -> anyhow::Result<Self> {
        let (handle, revocations) = (IssuerHandle::new(!rules.is_gatepass()), Revocations::new(random_key()?));
        let (handle, revocations) = (Arc::new(handle), Arc::new(revocations));
        let withdrawn = Arc::default();
        Ok(Self {
            rules,
            handle,
            keys: None,
            withdrawn,
            devices: None,
            opaque: None,
            revocations,
            cursor: None,
            generation: unique(),
        })
    }

    pub(crate) fn is_loaded(&self) -> bool {
        self.keys.is_some() && (self.cursor.is_some() || !self.rules.is_gatepass())
    }

    pub(crate) fn set_keys(&mut self, keys: KeySet) {
        // A key that is only added ends nothing that was verified before.
        let kept = |old: &Arc<KeySet>| old.jwks().all(|jwk| keys.jwks().any(|new| new == jwk));
        if !self.keys.as_ref().is_some_and(kept) {
            self.generation = unique();
        }
        let met = self.keys.iter().flat_map(|old| old.jwks()).chain(self.withdrawn.iter());
        let gone = met.filter(|jwk| keys.jwks().all(|new| new != *jwk));
        self.withdrawn = gone.take(MAX_WITHDRAWN_KEYS).cloned().collect();
        self.keys = Some(Arc::new(keys));
    }

    pub(crate) fn has_marked(&self, token: &[u8]) -> bool {
        self.opaque.as_deref().is_some_and(|(_, mark)| mark.is_on(token))
    }

    /// A secret: for the state file alone.
    pub(crate) fn opaque_key(&self) -> Option<&str> {
        self.opaque.as_deref().map(|(key, _)| key.expose_secret())
    }

    pub(crate) fn set_opaque_key(&mut self, key: Option<&str>) {
        if self.opaque_key() != key {
            self.opaque = key.map(|key| Arc::new((key.into(), OpaqueMark::new(key))));
            self.generation = unique();
        }
    }

    pub(crate) fn set_devices(&mut self, devices: DeviceCas) {
        if self.devices.as_ref().is_none_or(|old| old.published != devices.published) {
            (self.devices, self.generation) = (Some(Arc::new(devices)), unique());
        }
    }
}

impl DeviceCas {
    pub(crate) fn new(published: DeviceTrust) -> anyhow::Result<Self> {
        Ok(Self { verifier: DeviceVerifier::new(&published)?, published })
    }
}

/// A number greater than any that this process has used. Never zero.
fn unique() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(crate) fn random_key() -> anyhow::Result<[u8; 16]> {
    let mut key = [0; 16];
    aws_lc_rs::rand::fill(&mut key).map_err(|_| anyhow!("the system's random number generator failed"))?;
    Ok(key)
}
