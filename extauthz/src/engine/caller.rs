//! A request that may pass, and what the service is told about it.

use std::sync::Arc;

use arc_swap::Guard;

use super::Denial;
use super::credential::Credential;
use super::identity_token::Signed;
use crate::model::{CallerKind, Field, Identity, Refusal, Request};
use crate::policy::Claims;
use crate::settings::{IDENTITY_TOKEN_HEADER, Rules};
use crate::trust::Trust;

/// Only the engine can make one, so a front end cannot let a request pass unchecked.
pub struct Caller {
    trust: Guard<Arc<Trust>>,
    checked: Checked,
    /// What a shadow route would have answered.
    shadowed: Option<Denial>,
}

/// What the checks have established so far. It names nobody on a public route.
#[derive(Default)]
pub(super) struct Checked {
    pub(super) route: Option<usize>,
    pub(super) token: Option<Arc<Credential>>,
    pub(super) device: Option<Arc<Credential>>,
    pub(super) other_tenant: Option<OtherTenant>,
    pub(super) identity_token: Option<Arc<Signed>>,
    /// Whose credential was refused, though its signature held. For the log alone.
    pub(super) refused: Option<Box<Identity>>,
}

/// The tenant entered, where it is not the token's own.
pub(super) enum OtherTenant {
    /// By its position among the token's other tenants.
    Listed(usize),
    CrossTenant(Box<str>),
}

impl Caller {
    pub(super) fn new(trust: Guard<Arc<Trust>>, checked: Checked) -> Self {
        Self { trust, checked, shadowed: None }
    }

    /// Passes as nobody, whatever the checks had found.
    pub(super) fn in_shadow(trust: Guard<Arc<Trust>>, found: Checked, refusal: Refusal, request: &Request<'_>) -> Self {
        let shadowed = Some(Denial::after(&trust, &found, refusal, request));
        Self { trust, checked: Checked { route: found.route, ..Checked::default() }, shadowed }
    }

    /// The headers to set, each in place of any that the caller sent.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.checked.headers().chain(self.identity_token())
    }

    /// The identity headers that this caller has no value for. They must be removed.
    pub fn absent_headers(&self) -> impl Iterator<Item = &str> {
        let absent = move |(position, name): &(usize, &String)| match Field::ALL.get(*position) {
            Some(field) => self.checked.field(*field).is_none(),
            None => self.checked.mapped_headers().chain(self.identity_token()).all(|(set, _)| set != *name),
        };
        self.rules().identity_headers.iter().enumerate().filter(absent).map(|(_, name)| name.as_str())
    }

    /// Whether a service could take a header of this name for an identity header.
    pub fn is_identity_header(&self, name: &[u8]) -> bool {
        self.rules().is_identity_header(name)
    }

    fn identity_token(&self) -> Option<(&str, &str)> {
        self.checked.identity_token.as_ref().map(|token| (IDENTITY_TOKEN_HEADER, token.text.as_str()))
    }

    /// Who this is, for Envoy's dynamic metadata. Empty if the settings turn that off.
    pub fn metadata(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let shadow_reason = self.shadowed().map(|refusal| ("shadow_reason", refusal.reason().as_str()));
        self.ids().chain(shadow_reason).filter(|_| self.rules().envoy_metadata)
    }

    /// What a shadow route would have answered.
    pub fn shadowed(&self) -> Option<Refusal> {
        self.shadowed.as_ref().map(Denial::refusal)
    }

    pub(crate) fn shadow_denial(&self) -> Option<&Denial> {
        self.shadowed.as_ref()
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.checked.ids()
    }

    /// The route's place in the settings, and its label.
    pub(crate) fn route(&self) -> Option<(usize, &str)> {
        self.checked.route.zip(self.rules().routes.label(self.checked.route))
    }

    pub(crate) fn route_index(&self) -> Option<usize> {
        self.checked.route
    }

    pub(crate) fn rules(&self) -> &Rules {
        &self.trust.rules
    }
}

impl Checked {
    pub(super) fn ids(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let fields = [Field::Tenant, Field::User, Field::Client, Field::Device];
        let id = |field| self.field(field).or_else(|| self.refused.as_ref()?.get(field));
        fields.into_iter().filter_map(move |field| Some((field.key(), id(field)?)))
    }

    /// `None` for nobody. A user at a device is a user.
    pub(super) fn kind(&self) -> Option<CallerKind> {
        self.token.as_ref().or(self.device.as_ref()).map(|credential| credential.kind)
    }

    /// A claim means something only in the token's own tenant.
    pub(super) fn claims(&self) -> &Claims {
        let token = self.token.as_ref().filter(|_| self.other_tenant.is_none());
        token.and_then(|token| token.for_routes.as_ref()).map_or(Claims::NONE, |kept| &kept.claims)
    }

    pub(super) fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        let fields = Field::ALL.into_iter().filter_map(|field| Some((field.header(), self.field(field)?)));
        fields.chain(self.mapped_headers())
    }

    /// Like the claims that they come from, these stay in the token's own tenant.
    pub(super) fn mapped_headers(&self) -> impl Iterator<Item = (&str, &str)> {
        let at_home = self.token.iter().filter(|_| self.other_tenant.is_none());
        at_home.flat_map(|token| &token.mapped).map(|(name, value)| (&**name, &**value))
    }

    pub(super) fn field(&self, field: Field) -> Option<&str> {
        let token = self.token.as_deref();
        match &self.other_tenant {
            Some(OtherTenant::Listed(at)) if field == Field::Tenant => {
                token?.other_tenants.get(*at).map(|tenant| &**tenant)
            }
            Some(OtherTenant::CrossTenant(tenant)) if field == Field::Tenant => Some(tenant),
            Some(OtherTenant::CrossTenant(_)) if field == Field::Scopes => token?.identity.get(field),
            Some(_) if field.is_tenant_scoped() => None,
            _ => {
                token.and_then(|token| token.identity.get(field)).or_else(|| self.device.as_ref()?.identity.get(field))
            }
        }
    }
}
