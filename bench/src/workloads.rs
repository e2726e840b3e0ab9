//! What is timed in process: the engine's decisions, and the bare RSA verification that they are held against.

use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::signature::{KeyPair, ParsedPublicKey, RSA_PKCS1_2048_8192_SHA256, RsaKeyPair};
use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use gatepass_extauthz::{Decision, Engine, Reason, Request, Settings};
use gatepass_settings::Source;
use gatepass_tokens::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::credentials::{Device, ISSUER, Mint, OpaqueToken, Token, heartbeat, revoked_sessions};
use crate::rules::{self, Scale};

/// What Envoy escapes in a peer's certificate.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');

/// Operations on inputs in rotation. Any outcome but success is an error.
pub trait Workload: Sync {
    /// The number of operations after which the credentials repeat.
    fn ring(&self) -> usize;

    fn run(&self, operations: Range<usize>) -> Result<()>;

    fn time(&self, operations: Range<usize>) -> Result<Duration> {
        let start = Instant::now();
        self.run(operations).map(|()| start.elapsed())
    }

    /// The first pass fills the shared cache, and the second this thread's own.
    fn warm(&self) -> Result<()> {
        self.run(0..2 * self.ring())
    }
}

/// The signature check alone, on the tokens' own bytes, with the key parsed and the signatures decoded beforehand.
pub struct Verifications {
    key: ParsedPublicKey,
    signed: Vec<(String, Vec<u8>)>,
}

impl Verifications {
    pub fn new(mint: &Mint, tokens: &[Token]) -> Result<Self> {
        let pair = RsaKeyPair::from_pkcs8(&mint.key.to_pkcs8()?)?;
        let split = |token: &Token| {
            let (message, signature) = token.text.rsplit_once('.').context("a token has no signature")?;
            Ok((message.to_owned(), URL_SAFE_NO_PAD.decode(signature)?))
        };
        Ok(Self {
            key: ParsedPublicKey::new(&RSA_PKCS1_2048_8192_SHA256, pair.public_key())?,
            signed: tokens.iter().map(split).collect::<Result<_>>()?,
        })
    }
}

impl Workload for Verifications {
    fn ring(&self) -> usize {
        self.signed.len()
    }

    fn run(&self, operations: Range<usize>) -> Result<()> {
        for (message, signature) in rotation(&self.signed, operations) {
            self.key.verify_sig(black_box(message.as_bytes()), signature)?;
        }
        Ok(())
    }
}

/// Requests, as the engine gets them from a front end.
pub struct Callers {
    credentials: Vec<String>,
    certificates: bool,
    paths: Vec<String>,
}

impl Callers {
    /// The requests are spread over so many routes.
    pub fn users(tokens: &[Token], routes: usize) -> Self {
        let credentials = tokens.iter().map(|token| format!("Bearer {}", token.text)).collect();
        Self { credentials, certificates: false, paths: (0..routes).map(rules::path).collect() }
    }

    /// Each user asks for their own cards, on one of so many routes.
    pub fn card_holders(tokens: &[Token], routes: usize) -> Self {
        let path = |(number, token): (usize, &Token)| rules::cards_path(number % routes, &token.user_id);
        Self { paths: tokens.iter().enumerate().map(path).collect(), ..Self::users(tokens, routes) }
    }

    pub fn opaque(tokens: &[OpaqueToken], routes: usize) -> Self {
        let credentials = tokens.iter().map(|token| format!("Bearer {}", token.text)).collect();
        Self { credentials, certificates: false, paths: (0..routes).map(rules::path).collect() }
    }

    pub fn devices(devices: &[Device], routes: usize) -> Self {
        let encode = |device: &Device| utf8_percent_encode(&device.certificate, ESCAPED).to_string();
        let credentials = devices.iter().map(encode).collect();
        Self { credentials, certificates: true, paths: (0..routes).map(rules::path).collect() }
    }
}

/// An engine of its own, deciding on the callers' requests.
pub struct Decisions<'c> {
    engine: Engine,
    callers: &'c Callers,
    now: Timestamp,
}

impl<'c> Decisions<'c> {
    /// Fails unless the engine refuses what it should, so that no figure comes from one that checks nothing.
    pub fn new(mint: &Mint, scale: Scale, callers: &'c Callers) -> Result<Self> {
        Self::with_more_routes(mint, scale, "", callers)
    }

    /// An engine at the usual scale that has as many routes again with a condition.
    pub fn with_conditions(mint: &Mint, callers: &'c Callers) -> Result<Self> {
        let routes = rules::conditional_route_tables(Scale::USUAL.routes);
        let decisions = Self::with_more_routes(mint, Scale::USUAL, &routes, callers)?;
        let mut verified = mint.cashiers(2, "verified")?;
        let path = rules::cards_path(0, &verified[0].user_id);
        let no_cashier = mint.tokens(1)?.remove(0);
        for token in [verified.remove(1), mint.cashiers(1, "pending")?.remove(0), no_cashier] {
            decisions.ensure_refused(&token.text, &path, Reason::ConditionFailed)?;
        }
        Ok(decisions)
    }

    fn with_more_routes(mint: &Mint, scale: Scale, more: &str, callers: &'c Callers) -> Result<Self> {
        let text = rules::issuer_table(ISSUER) + &rules::route_tables(scale.routes) + more;
        let engine = Engine::new(&Settings::load(&Source::from_text(&text))?)?;
        let mut follower = engine.follower(ISSUER).context("the issuer has no feed")?;
        mint.feed(scale.revocations).try_for_each(|message| follower.apply(message, mint.now))?;

        let decisions = Self { engine, callers, now: mint.now };
        decisions.ensure_refused(&mint.forged_token()?, &rules::path(0), Reason::BadSignature)?;
        let revoked = mint.revoked_token()?.text;
        if scale.revocations > 0 {
            decisions.ensure_refused(&revoked, &rules::path(0), Reason::Revoked)?;
        }
        if scale.routes > 0 {
            decisions.ensure_refused(&revoked, &rules::path(scale.routes), Reason::NoRoute)?;
        }
        Ok(decisions)
    }

    /// An engine at the usual scale that has the issuer's word on these opaque tokens, and has cached them.
    pub fn introspected(mint: &Mint, tokens: &[OpaqueToken], callers: &'c Callers) -> Result<Self> {
        let (decisions, revoked) = (Self::new(mint, Scale::USUAL, callers)?, mint.revoked_opaque_token()?);
        let follower = decisions.engine.follower(ISSUER).context("the issuer has no feed")?;
        for (number, token) in tokens.iter().enumerate() {
            follower.introspected(&token.text, token.reply.as_bytes(), mint.now)?;
            decisions.run(number..number + 1)?;
        }
        follower.introspected(&revoked.text, revoked.reply.as_bytes(), mint.now)?;
        decisions.ensure_refused(&revoked.text, &rules::path(0), Reason::Revoked)?;
        Ok(decisions)
    }

    /// The time for so many decisions on tokens that the engine has not seen. Each pass gets a new engine, untimed.
    pub fn time_first_seen(mint: &Mint, callers: &Callers, count: usize) -> Result<Duration> {
        let ring = callers.credentials.len();
        let pass = |done| Decisions::new(mint, Scale::USUAL, callers)?.time(0..ring.min(count - done));
        (0..count).step_by(ring).map(pass).sum()
    }

    /// Revokes a session that no caller has. Every cached credential is then looked up in the revocations anew.
    pub fn revoke(&self, number: usize) -> Result<()> {
        let mut follower = self.engine.follower(ISSUER).context("the issuer has no feed")?;
        follower.apply(revoked_sessions(number..number + 1, self.now), self.now)?;
        follower.apply(heartbeat(), self.now)
    }

    fn ensure_refused(&self, token: &str, path: &str, reason: Reason) -> Result<()> {
        let (header, mut request) = (format!("Bearer {token}"), request(path));
        request.authorization = Some(header.as_bytes());
        let decision = self.engine.decide(&request, self.now);
        let refused = matches!(decision, Decision::Refuse(refusal) if refusal.reason() == reason);
        ensure!(refused, "the engine did not refuse a request as {}", reason.as_str());
        Ok(())
    }
}

impl Workload for Decisions<'_> {
    fn ring(&self) -> usize {
        self.callers.credentials.len()
    }

    fn run(&self, operations: Range<usize>) -> Result<()> {
        let Callers { credentials, certificates, paths } = self.callers;
        for (credential, path) in rotation(credentials, operations.clone()).zip(rotation(paths, operations)) {
            let mut request = request(path);
            match certificates {
                true => request.certificate = Some(credential.as_bytes()),
                false => request.authorization = Some(credential.as_bytes()),
            }
            match self.engine.decide(black_box(&request), self.now) {
                Decision::Allow(caller) => drop(black_box(caller)),
                Decision::Refuse(refusal) => bail!("a valid caller was refused: {}", refusal.description()),
                Decision::Fetch(_) => bail!("the engine must ask the issuer about a valid caller"),
            }
        }
        Ok(())
    }
}

fn request(path: &str) -> Request<'_> {
    Request::new(b"GET", b"api.example.com", path.as_bytes())
}

fn rotation<T>(items: &[T], operations: Range<usize>) -> impl Iterator<Item = &T> {
    items[operations.start % items.len()..].iter().chain(items.iter().cycle()).take(operations.len())
}
