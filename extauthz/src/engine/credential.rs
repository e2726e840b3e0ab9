//! A token or certificate that has been verified: what the cache keeps.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use gatepass_tokens::{Timestamp, Validity};

use super::address::Ranges;
use crate::model::{CallerKind, Field, Identity};
use crate::policy::Claims;
use crate::trust::{Issuer, Revocations, SubjectKey, Trust};

pub(crate) struct Credential {
    pub(super) kind: CallerKind,
    pub(super) identity: Identity,
    /// Claims that the settings map to headers.
    pub(super) mapped: Box<[(Arc<str>, Box<str>)]>,
    /// The tenants besides its own that it may enter.
    pub(super) other_tenants: Box<[Box<str>]>,
    /// It may enter every tenant, and its scopes count there.
    pub(super) cross_tenant: bool,
    pub(super) addresses: Option<Box<Ranges>>,
    pub(super) for_routes: Option<Box<ForRoutes>>,
    /// Of a certificate, its SHA-256. Of a token, that of the certificate that it is bound to.
    pub(super) certificate_sha256: Option<Box<[u8; 32]>>,
    pub(super) validity: Validity,
    /// When the issuer must be asked again about an opaque token. [`Timestamp::NEVER`] for all else.
    pub(super) stale_at: Timestamp,
    /// [`Timestamp::NEVER`] for a certificate, which only a block refuses.
    pub(super) issued_at: Timestamp,
    pub(super) subjects: Box<[SubjectKey]>,
    /// The latest version of the revocations that is known to leave this alone.
    pub(super) cleared: AtomicU64,
    pub(super) issuer: usize,
    pub(super) generation: u64,
}

/// Those of a token's claims and audiences that some route asks about.
pub(super) struct ForRoutes {
    pub(super) claims: Claims,
    pub(super) audiences: Box<[Arc<str>]>,
}

impl Credential {
    pub(super) fn audiences(&self) -> &[Arc<str>] {
        self.for_routes.as_ref().map_or(&[], |kept| &kept.audiences)
    }

    /// The issuer, unless its keys or rules have changed since this was verified.
    pub(super) fn issuer<'t>(&self, trust: &'t Trust) -> Option<&'t Issuer> {
        trust.issuers.get(self.issuer).filter(|issuer| issuer.generation == self.generation)
    }

    pub(super) fn is_revoked(&self, revocations: &Revocations, now: Timestamp) -> bool {
        if self.cleared.load(Ordering::Relaxed) == revocations.version() {
            return false;
        }
        let revoked = self.subjects.iter().any(|subject| revocations.refuses(*subject, self.issued_at, now));
        if !revoked {
            self.cleared.store(revocations.version(), Ordering::Relaxed);
        }
        revoked
    }

    /// Whether it would be revoked however late it had been issued.
    pub(super) fn is_blocked(&self, revocations: &Revocations, now: Timestamp) -> bool {
        self.subjects.iter().any(|subject| revocations.refuses(*subject, Timestamp::NEVER, now))
    }

    pub(super) fn tenant(&self) -> &str {
        self.identity.get(Field::Tenant).unwrap_or_default()
    }

    /// The bytes that this holds on to.
    pub(super) fn size(&self) -> usize {
        const ALLOCATION: usize = 32;
        let mapped = self.mapped.iter().map(|(_, value)| value.len() + 2 * ALLOCATION);
        let tenants = self.other_tenants.iter().map(|tenant| tenant.len() + 2 * ALLOCATION);
        let for_routes = self.for_routes.as_ref().map_or(0, |kept| {
            size_of::<ForRoutes>() + kept.claims.heap_bytes() + size_of_val(&*kept.audiences) + 2 * ALLOCATION
        });
        size_of::<Self>()
            + for_routes
            + self.identity.heap_bytes()
            + size_of_val(&*self.subjects)
            + self.addresses.as_ref().map_or(0, |ranges| ranges.heap_bytes() + 2 * ALLOCATION)
            + mapped.chain(tenants).sum::<usize>()
    }
}
