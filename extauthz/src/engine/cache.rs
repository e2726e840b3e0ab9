//! Verified credentials, found by a keyed 128-bit digest of the whole credential.
//!
//! The digest is SipHash of the credential's GMAC tag: GMAC is quick over long input, and SipHash hides its algebra.
//! The keys are random and neither they nor a digest ever leave the process, so nobody can make two credentials collide.
//! Keeping digests also keeps bearer tokens out of memory, and makes a 10 KiB token as cheap to hold as any other.

use std::cell::RefCell;
use std::sync::Arc;

use anyhow::anyhow;
use aws_lc_rs::aead::{AES_128_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use moka::policy::EvictionPolicy;
use siphasher::sip128::SipHasher13;

use super::credential::Credential;
use crate::trust::random_key;

/// What moka and the allocator spend on an entry, as `bench/` measures it.
const ENTRY_OVERHEAD: usize = 360;

pub(super) type Digest = [u64; 2];

pub(super) struct Cache {
    shared: moka::sync::Cache<Digest, Arc<Credential>, foldhash::fast::RandomState>,
    gmac: LessSafeKey,
    siphash: SipHasher13,
    enabled: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Namespace {
    Token,
    Certificate,
    /// One from no device CA, which a token is bound to.
    PartnersCertificate,
}

impl Cache {
    pub(super) fn new(bytes: u64) -> anyhow::Result<Self> {
        let shared = moka::sync::Cache::builder()
            .max_capacity(bytes)
            .eviction_policy(EvictionPolicy::lru())
            .weigher(|_, credential: &Arc<Credential>| (credential.size() + ENTRY_OVERHEAD) as u32)
            .build_with_hasher(foldhash::fast::RandomState::default());
        let gmac = UnboundKey::new(&AES_128_GCM, &random_key()?).map_err(|_| anyhow!("cannot make a GMAC key"))?;
        let (gmac, siphash) = (LessSafeKey::new(gmac), SipHasher13::new_with_key(&random_key()?));
        Ok(Self { shared, gmac, siphash, enabled: bytes > 0 })
    }

    pub(super) fn digest(&self, namespace: Namespace, credential: &[u8]) -> Option<Digest> {
        // A fixed nonce is safe, since nothing is encrypted and no tag is shown. It differs by namespace, so that a token
        // cannot pass as a certificate.
        let nonce = Nonce::assume_unique_for_key([namespace as u8; NONCE_LEN]);
        let tag = self.gmac.seal_in_place_separate_tag(nonce, Aad::from(credential), &mut []).ok()?;
        Some(self.siphash.hash(tag.as_ref()).as_u64().into())
    }

    /// The entry, if there is one that `current` accepts.
    pub(super) fn get(&self, digest: Digest, current: impl Fn(&Credential) -> bool) -> Option<Arc<Credential>> {
        THREAD_CACHE.with_borrow_mut(|local| {
            if let Some(credential) = local.get(digest).filter(|credential| current(credential)) {
                return Some(credential.clone());
            }
            let credential = self.shared.get(&digest).filter(|credential| current(credential))?;
            local.put(digest, &credential);
            Some(credential)
        })
    }

    pub(super) fn insert(&self, digest: Digest, credential: &Arc<Credential>) {
        if self.enabled {
            self.shared.insert(digest, credential.clone());
        }
    }

    /// The number of entries, and their bytes.
    pub(super) fn usage(&self) -> (u64, u64) {
        self.shared.run_pending_tasks();
        (self.shared.entry_count(), self.shared.weighted_size())
    }
}

thread_local! {
    static THREAD_CACHE: RefCell<ThreadCache> = const { RefCell::new(ThreadCache { sets: Vec::new(), next_victim: 0 }) };
}

/// The credentials that one thread met more than once lately.
///
/// moka records every read in a queue that all threads share. A hit here writes to nothing shared but a reference count.
struct ThreadCache {
    sets: Vec<[Slot; Self::SLOTS_PER_SET]>,
    next_victim: usize,
}

type Slot = Option<(Digest, Arc<Credential>)>;

impl ThreadCache {
    const SETS: usize = 2048;
    const SLOTS_PER_SET: usize = 8;
    /// Larger entries stay in the shared cache alone, whose size counts them.
    const MAX_ENTRY_BYTES: usize = 1024;

    /// Each half of a digest names a set. The second is used when the first is full.
    fn get(&self, digest: Digest) -> Option<&Arc<Credential>> {
        digest.iter().find_map(|half| {
            let mut set = self.sets.get(*half as usize % Self::SETS)?.iter().flatten();
            set.find(|(held, _)| *held == digest).map(|(_, credential)| credential)
        })
    }

    fn put(&mut self, digest: Digest, credential: &Arc<Credential>) {
        if credential.size() > Self::MAX_ENTRY_BYTES {
            return;
        }
        self.sets.resize_with(Self::SETS, Default::default);
        self.next_victim = (self.next_victim + 1) % Self::SLOTS_PER_SET;
        let sets = digest.map(|half| half as usize % Self::SETS);
        let fits = |slot: &Slot| slot.as_ref().is_none_or(|(held, _)| *held == digest);
        let free = sets.into_iter().find_map(|set| Some((set, self.sets[set].iter().position(fits)?)));
        let (set, slot) = free.unwrap_or((sets[0], self.next_victim));
        self.sets[set][slot] = Some((digest, credential.clone()));
    }
}
