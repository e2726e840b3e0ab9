//! `x-identity-token`: the identity headers as a JWT, so that a service can tell that the gateway wrote them.

use std::hash::Hash as _;
use std::sync::Arc;
use std::time::Duration;

use gatepass_tokens::Timestamp;
use moka::policy::EvictionPolicy;
use serde_json::{Value, json};
use siphasher::sip128::{Hasher128 as _, SipHasher13};

use super::caller::Checked;
use crate::model::{Field, Reason, Refusal, bare_host, decode_item};
use crate::settings::IdentityTokenKeys;
use crate::trust::random_key;

const LIFETIME: Duration = Duration::from_secs(300);
/// A token is handed on only while the service has this long to use it, unless the caller's credential ends sooner.
const LEAST_LIFE: Duration = Duration::from_secs(60);
/// Some libraries refuse an `iat` that lies ahead of their own clock.
const BACKDATING: Duration = Duration::from_secs(5);
const MAX_CACHE_BYTES: u64 = 32 << 20;
/// What moka and the allocator spend on an entry, roughly.
const ENTRY_OVERHEAD: usize = 400;

pub(super) struct IdentityTokens {
    signed: moka::sync::Cache<u128, Arc<Signed>, foldhash::fast::RandomState>,
    digest_key: [u8; 16],
}

pub(super) struct Signed {
    pub(super) text: String,
    issued_at: Timestamp,
    renew_at: Timestamp,
}

impl IdentityTokens {
    pub(super) fn new() -> anyhow::Result<Self> {
        let signed = moka::sync::Cache::builder()
            .max_capacity(MAX_CACHE_BYTES)
            .eviction_policy(EvictionPolicy::lru())
            .weigher(|_, signed: &Arc<Signed>| (signed.text.len() + ENTRY_OVERHEAD) as u32)
            .build_with_hasher(foldhash::fast::RandomState::default());
        Ok(Self { signed, digest_key: random_key()? })
    }

    /// `None` for a request that names nobody.
    pub(super) fn token_for(
        &self,
        keys: &IdentityTokenKeys,
        caller: &Checked,
        authority: &[u8],
        now: Timestamp,
    ) -> Result<Option<Arc<Signed>>, Refusal> {
        let credentials = caller.token.iter().chain(&caller.device);
        let Some(ends_at) = credentials.map(|credential| credential.validity.until).min() else { return Ok(None) };
        let host = bare_host(authority);

        // All that the token says goes into the digest, so an entry is never another caller's.
        let mut hasher = SipHasher13::new_with_key(&self.digest_key);
        (keys.signing.kid(), &keys.issuer, host, ends_at, caller.kind()).hash(&mut hasher);
        caller.headers().for_each(|header| header.hash(&mut hasher));
        let digest = hasher.finish128().as_u128();
        if let Some(signed) = self.signed.get(&digest).filter(|held| (held.issued_at..held.renew_at).contains(&now)) {
            return Ok(Some(signed));
        }

        let issued_at = Timestamp::from_seconds((now - BACKDATING).seconds());
        let expires_at = ends_at.min(issued_at + LIFETIME);
        let mut claims = claims(caller);
        claims["iss"] = keys.issuer.as_str().into();
        claims["aud"] = String::from_utf8_lossy(host).to_ascii_lowercase().into();
        (claims["iat"], claims["exp"]) = (issued_at.seconds().into(), expires_at.seconds().into());
        let text = keys.signing.sign("JWT", &claims);
        let text = text.map_err(|_| Reason::NotReady.because("the caller's identity token cannot be signed"))?;
        let renew_at = if expires_at == ends_at { ends_at } else { expires_at - LEAST_LIFE };
        let signed = Arc::new(Signed { text, issued_at, renew_at });
        self.signed.insert(digest, signed.clone());
        Ok(Some(signed))
    }
}

fn claims(caller: &Checked) -> Value {
    let subject = [Field::User, Field::Device, Field::Client].into_iter().find_map(|field| caller.field(field));
    // `token_use` keeps it from passing for an access token at any gateway that is told to trust this key.
    let mut claims = json!({
        "token_use": "identity",
        "sub": subject.map(decode_item),
        "kind": caller.kind().map(|kind| kind.as_str()),
    });
    for field in Field::ALL {
        let Some(value) = caller.field(field) else { continue };
        claims[field.key()] = match field.separator() {
            Some(separator) => value.split(char::from(separator)).map(decode_item).collect(),
            None => decode_item(value).into(),
        };
    }
    for (name, value) in caller.mapped_headers() {
        claims["headers"][name] = value.into();
    }
    claims
}
