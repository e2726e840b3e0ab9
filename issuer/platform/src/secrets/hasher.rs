//! bcrypt, off the request threads and behind a bounded queue.

use std::hash::{BuildHasher, RandomState};

use aws_lc_rs::hmac;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use tokio::sync::{Semaphore, SemaphorePermit};
use unicode_normalization::UnicodeNormalization;

use super::new_secret;
use crate::{Fault, Result};

/// Work beyond this many waiting hashes is refused with 503.
const QUEUE: usize = 256;
/// Addresses share these by a keyed hash, so one seldom waits behind another's flood.
const LANES: usize = 1024;
/// Marks a hash of the password's digest. bcrypt reads only 72 bytes, and the digest stands for all of them.
const DIGESTED: &str = "hmac-sha256:";
/// The highest cost of an imported hash: one try then takes about a second.
const MAX_IMPORTED_COST: u32 = 14;

pub struct Hasher {
    cost: u32,
    queue: Semaphore,
    cores: Semaphore,
    lanes: Vec<Semaphore>,
    lane_key: RandomState,
    /// Checked when there is no account, so that the answer takes as long.
    decoy: String,
}

impl Hasher {
    pub async fn new(cost: u32) -> Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let hasher = Self {
            cost,
            queue: Semaphore::new(QUEUE),
            cores: Semaphore::new(cores),
            lanes: (0..LANES).map(|_| Semaphore::new(cores)).collect(),
            lane_key: RandomState::new(),
            decoy: String::new(),
        };
        Ok(Self { decoy: hasher.hash_password(&new_secret("")?).await?, ..hasher })
    }

    /// One network gets a turn for each core. `limits.requests_in_flight` bounds those that wait.
    pub async fn turn_of(&self, network: &str) -> Result<SemaphorePermit<'_>> {
        self.lanes[self.lane_key.hash_one(network) as usize % LANES].acquire().await.map_err(Fault::internal)
    }

    /// For a random secret of at most 72 bytes.
    pub async fn hash_secret(&self, secret: &str) -> Result<String> {
        let (secret, cost) = (secret.to_owned(), self.cost);
        self.run(move || bcrypt::non_truncating_hash(secret, cost)).await?.map_err(Fault::internal)
    }

    pub async fn verify_secret(&self, secret: &str, hash: &str) -> Result<bool> {
        let (secret, hash) = (secret.to_owned(), hash.to_owned());
        self.run(move || bcrypt::non_truncating_verify(secret, &hash).unwrap_or(false)).await
    }

    pub async fn hash_password(&self, password: &str) -> Result<String> {
        Ok(format!("{DIGESTED}{}", self.hash_secret(&digest(password)).await?))
    }

    pub async fn verify_password(&self, password: &str, hash: Option<&str>) -> Result<bool> {
        let stored = hash.unwrap_or(&self.decoy);
        let (input, stored) = match stored.strip_prefix(DIGESTED) {
            Some(stored) => (digest(password), stored.to_owned()),
            // Imported: the other system hashed the password as it was typed.
            None => (password.to_owned(), stored.to_owned()),
        };
        Ok(self.run(move || bcrypt::verify(input, &stored).unwrap_or(false)).await? && hash.is_some())
    }

    /// Whether a hash is imported or of another cost, and should be made again while the password is at hand.
    pub fn is_outdated(&self, hash: &str) -> bool {
        hash.strip_prefix(DIGESTED).and_then(cost) != Some(self.cost)
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let _place = self
            .queue
            .try_acquire()
            .map_err(|_| Fault::unavailable("the issuer is busy", "the bcrypt queue is full"))?;
        let _core = self.cores.acquire().await.map_err(Fault::internal)?;
        Ok(tokio::task::spawn_blocking(work).await?)
    }
}

/// NFKC makes the same text from any keyboard the same bytes. The fixed key keeps a leaked list of plain SHA-256
/// hashes from being tried against ours.
fn digest(password: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, b"gatepass password");
    STANDARD.encode(hmac::sign(&key, password.nfkc().collect::<String>().as_bytes()))
}

fn cost(hash: &str) -> Option<u32> {
    hash.parse::<bcrypt::HashParts>().ok().map(|parts| parts.get_cost())
}

/// Whether an imported hash can be checked.
pub fn is_bcrypt(hash: &str) -> bool {
    cost(hash).is_some_and(|cost| (4..=MAX_IMPORTED_COST).contains(&cost))
}
