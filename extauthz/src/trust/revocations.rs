//! One issuer's revocations: an immutable set that is cheap to copy with changes, at 32 bytes an entry.

use std::hash::Hasher as _;
use std::sync::Arc;

use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::{Revocation, Subject};
use siphasher::sip128::{Hasher128 as _, SipHasher13};

/// A change copies only its own shard: 32 KiB when the set holds a million.
const SHARD_BITS: u32 = 10;

/// A keyed 128-bit digest of a subject and its ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubjectKey([u64; 2]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Entry {
    key: SubjectKey,
    at: Timestamp,
    /// Seconds since 1970, rounded up.
    expires: u32,
    blocked: bool,
}

pub(crate) struct Revocations {
    secret: [u8; 16],
    /// Each is sorted by key.
    shards: Vec<Arc<[Entry]>>,
    len: usize,
    version: u64,
}

impl Revocations {
    pub(crate) fn new(secret: [u8; 16]) -> Self {
        Self { secret, shards: vec![Arc::default(); 1 << SHARD_BITS], len: 0, version: super::unique() }
    }

    /// Never zero, and different for any two sets.
    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn secret(&self) -> [u8; 16] {
        self.secret
    }

    pub(crate) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.shards.iter().flat_map(|shard| shard.iter())
    }

    pub(crate) fn key(&self, subject: Subject, id: &str) -> SubjectKey {
        let mut hasher = SipHasher13::new_with_key(&self.secret);
        for part in [subject.as_str(), ":", id] {
            hasher.write(part.as_bytes());
        }
        SubjectKey(hasher.finish128().as_u64().into())
    }

    pub(crate) fn keys<const N: usize>(&self, subjects: [(Subject, Option<&str>); N]) -> Box<[SubjectKey]> {
        let mut keys = Vec::with_capacity(subjects.iter().filter(|(_, id)| id.is_some()).count());
        keys.extend(subjects.into_iter().filter_map(|(subject, id)| Some(self.key(subject, id?))));
        keys.into()
    }

    pub(crate) fn entry(&self, revocation: &Revocation) -> Entry {
        Entry {
            key: self.key(revocation.subject, &revocation.id),
            at: revocation.at,
            expires: u32::try_from(revocation.expires_at.seconds() + 1).unwrap_or(u32::MAX),
            // Whoever stole a key can write any issue time into a token.
            blocked: revocation.blocked || revocation.subject == Subject::Key,
        }
    }

    pub(crate) fn refuses(&self, key: SubjectKey, issued_at: Timestamp, now: Timestamp) -> bool {
        let shard = &self.shards[key.shard()];
        let found = shard.binary_search_by_key(&key, |entry| entry.key).map(|at| &shard[at]);
        found.is_ok_and(|entry| entry.is_live(now) && (entry.blocked || issued_at <= entry.at))
    }

    /// This set with `changes` laid over it. Their order plays no part, and nothing that is live is dropped.
    pub(crate) fn merged(&self, mut changes: Vec<Entry>, now: Timestamp) -> Self {
        changes.sort_unstable_by_key(|entry| entry.key);
        let mut shards = self.shards.clone();
        for group in changes.chunk_by(|a, b| a.key.shard() == b.key.shard()) {
            let shard = &mut shards[group[0].key.shard()];
            let mut entries = [shard, group].concat();
            entries.sort_by_key(|entry| entry.key);
            let latest =
                entries.chunk_by(|a, b| a.key == b.key).filter_map(|same| same.iter().copied().reduce(Entry::and));
            *shard = latest.filter(|entry| entry.is_live(now)).collect();
        }
        self.with_shards(shards)
    }

    /// This set without its expired entries, if it has any.
    pub(crate) fn swept(&self, now: Timestamp) -> Option<Self> {
        let sweep = |shard: &Arc<[Entry]>| match shard.iter().all(|entry| entry.is_live(now)) {
            true => shard.clone(),
            false => shard.iter().copied().filter(|entry| entry.is_live(now)).collect(),
        };
        Some(self.with_shards(self.shards.iter().map(sweep).collect())).filter(|swept| swept.len < self.len)
    }

    fn with_shards(&self, shards: Vec<Arc<[Entry]>>) -> Self {
        Self {
            secret: self.secret,
            len: shards.iter().map(|shard| shard.len()).sum(),
            shards,
            version: super::unique(),
        }
    }
}

impl SubjectKey {
    fn shard(self) -> usize {
        (self.0[0] >> (64 - SHARD_BITS)) as usize
    }
}

impl Entry {
    pub(crate) const BYTES: usize = 29;

    fn is_live(&self, now: Timestamp) -> bool {
        self.expires == u32::MAX || now.seconds() < i64::from(self.expires)
    }

    /// The later word on one subject, kept for as long as either would have been.
    fn and(self, other: Self) -> Self {
        let later = if (other.at, other.blocked) > (self.at, self.blocked) { other } else { self };
        Self { expires: self.expires.max(other.expires), ..later }
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.key.0[0].to_le_bytes());
        out.extend(self.key.0[1].to_le_bytes());
        out.extend(self.at.millis().to_le_bytes());
        out.extend(self.expires.to_le_bytes());
        out.push(u8::from(self.blocked));
    }

    pub(crate) fn read(bytes: &[u8; Self::BYTES]) -> Self {
        let word = |at: usize| std::array::from_fn(|offset| bytes[at + offset]);
        Self {
            key: SubjectKey([u64::from_le_bytes(word(0)), u64::from_le_bytes(word(8))]),
            at: Timestamp::from_millis(i64::from_le_bytes(word(16))),
            expires: u32::from_le_bytes([bytes[24], bytes[25], bytes[26], bytes[27]]),
            blocked: bytes[28] != 0,
        }
    }
}
