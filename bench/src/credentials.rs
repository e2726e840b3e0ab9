//! The keys, tokens, certificates and feed of a made-up Gatepass issuer.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use gatepass_certs::{Authority, DeviceIdentity, DeviceKey, RequestedKey};
use gatepass_tokens::feed::{DeviceTrust, Message, Revocation, Subject, Trust};
use gatepass_tokens::{AccessClaims, DeviceType, KeyKind, OpaqueMark, SigningKey, Timestamp};

/// The `iss` of every token. Nothing connects to it.
pub const ISSUER: &str = "https://id.example.com";
pub const TENANT: &str = "wallet";
pub const DAY: Duration = Duration::from_secs(24 * 3600);

const TRUST_DOMAIN: &str = "id.example.com";
const OPAQUE_KEY: &str = "bench";
/// Sessions are revoked from this number up, far from those in the load.
const FIRST_REVOKED: usize = 1 << 30;
const REVOCATIONS_PER_MESSAGE: usize = 1000;

pub struct Mint {
    pub key: SigningKey,
    pub root: Authority,
    pub intermediate: Authority,
    pub now: Timestamp,
}

/// A user's token, and the `x-user-id` that it must yield.
pub struct Token {
    pub text: String,
    pub user_id: String,
}

/// An opaque token, and the issuer's reply to its introspection.
pub struct OpaqueToken {
    pub text: String,
    pub reply: String,
}

/// A terminal's certificate and key as PEM, and the `x-device-id` that they must yield.
pub struct Device {
    pub certificate: String,
    pub key: String,
    pub device_id: String,
}

impl Mint {
    pub fn new(kind: KeyKind) -> Result<Self> {
        let now = Timestamp::now();
        let root = Authority::root("Bench root", now, DAY)?;
        let intermediate = root.intermediate("Bench devices", now, DAY)?;
        Ok(Self { key: SigningKey::generate(kind)?, root, intermediate, now })
    }

    /// Each is of another user, with the claims and the lengths of ID that the real issuer gives.
    pub fn tokens(&self, count: usize) -> Result<Vec<Token>> {
        (0..count).map(|number| self.token(number)).collect()
    }

    /// The users of [`tokens`](Self::tokens), with the role `cashier` and this `kyc_status`.
    pub fn cashiers(&self, count: usize, kyc_status: &str) -> Result<Vec<Token>> {
        let token = |number| {
            let mut claims = serde_json::to_value(self.claims(number)?)?;
            (claims["role"], claims["kyc_status"]) = (["user", "cashier"].into(), kyc_status.into());
            Ok(Token { text: self.key.sign("JWT", &claims)?, user_id: id("usr_", number) })
        };
        (0..count).map(token).collect()
    }

    /// A token that any feed with revocations refuses.
    pub fn revoked_token(&self) -> Result<Token> {
        self.token(FIRST_REVOKED)
    }

    /// One user's claims under the signature of another's.
    pub fn forged_token(&self) -> Result<String> {
        let (first, second) = (self.token(0)?.text, self.token(1)?.text);
        let dot = |token: &str| token.rfind('.').unwrap_or_default();
        Ok([&first[..dot(&first)], &second[dot(&second)..]].concat())
    }

    /// They have the claims of [`tokens`](Self::tokens).
    pub fn opaque_tokens(&self, count: usize) -> Result<Vec<OpaqueToken>> {
        (0..count).map(|number| self.opaque_token(number)).collect()
    }

    /// One that its issuer calls active, and that any feed with revocations refuses.
    pub fn revoked_opaque_token(&self) -> Result<OpaqueToken> {
        self.opaque_token(FIRST_REVOKED)
    }

    fn opaque_token(&self, number: usize) -> Result<OpaqueToken> {
        let mut reply = serde_json::to_value(self.claims(number)?)?;
        reply["active"] = true.into();
        Ok(OpaqueToken { text: OpaqueMark::new(OPAQUE_KEY).new_token()?, reply: reply.to_string() })
    }

    fn token(&self, number: usize) -> Result<Token> {
        Ok(Token { text: self.key.sign("JWT", &self.claims(number)?)?, user_id: id("usr_", number) })
    }

    fn claims(&self, number: usize) -> Result<AccessClaims> {
        let user_id = id("usr_", number);
        Ok(AccessClaims {
            sub: Some(user_id.parse()?),
            user_id: Some(user_id.parse()?),
            sid: Some(id("ses_", number).parse()?),
            scope: Some("read".to_owned()),
            role: Some(vec!["user".to_owned()]),
            allowed_tenants: Some(vec![TENANT.parse()?]),
            account_status: Some("active".to_owned()),
            ..AccessClaims::new(ISSUER.to_owned(), id("", number), TENANT.parse()?, self.now, self.now + DAY)
        })
    }

    /// The devices share one key, which no decision looks at.
    pub fn devices(&self, count: usize) -> Result<Vec<Device>> {
        let key = DeviceKey::generate()?;
        let requested = RequestedKey::from_csr(&key.csr()?)?;
        let issue = |number| {
            let device_id = id("dev_", number);
            let identity = DeviceIdentity {
                tenant_id: TENANT.parse()?,
                device_type: DeviceType::Pos,
                device_id: device_id.parse()?,
                owner: None,
            };
            let leaf = self.intermediate.issue_device(&requested, &identity, TRUST_DOMAIN, self.now, DAY)?;
            Ok(Device { certificate: leaf.pem(), key: key.to_pem(), device_id })
        };
        (0..count).map(issue).collect()
    }

    /// A feed's first messages: the keys and CAs, so many revoked sessions, and the word that this is all.
    pub fn feed(&self, revocations: usize) -> impl Iterator<Item = Message> + use<> {
        let devices = DeviceTrust {
            trust_domain: TRUST_DOMAIN.to_owned(),
            roots: vec![self.root.certificate().pem()],
            intermediates: vec![self.intermediate.certificate().pem()],
        };
        let (trust, now) =
            (Trust { keys: vec![self.key.jwk().clone()], devices, opaque_key: Some(OPAQUE_KEY.to_owned()) }, self.now);
        let batches = (0..revocations)
            .step_by(REVOCATIONS_PER_MESSAGE)
            .map(move |first| revoked_sessions(first..revocations.min(first + REVOCATIONS_PER_MESSAGE), now));
        [Message::Snapshot { epoch: "bench".to_owned() }, Message::Trust(trust)]
            .into_iter()
            .chain(batches)
            .chain([heartbeat()])
    }
}

pub fn heartbeat() -> Message {
    Message::Current { cursor: "bench".to_owned() }
}

pub(crate) fn revoked_sessions(numbers: Range<usize>, now: Timestamp) -> Message {
    let revoke = |number| Revocation {
        subject: Subject::Session,
        id: id("ses_", FIRST_REVOKED + number),
        at: now,
        blocked: true,
        expires_at: now + DAY,
    };
    Message::Revocations { items: numbers.map(revoke).collect() }
}

fn id(prefix: &str, number: usize) -> String {
    format!("{prefix}{number:032x}")
}
