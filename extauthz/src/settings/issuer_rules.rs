//! How the tokens of one issuer are read, and what they may say.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use gatepass_tokens::TenantId;
use serde::{Deserialize, Deserializer, de};

use crate::policy::{ClaimNames, Condition, Expression, Routes};

/// The claims that name the client, in the order in which they count.
pub(crate) const CLIENT_CLAIMS: [&str; 4] = ["client_id", "azp", "appid", "cid"];
/// In a `url`, stands for any of the directories that share Entra's keys.
pub(crate) const ANY_DIRECTORY: &str = "{tenantid}";

/// How a token of this issuer is read. A change ends all that was cached under the old rules.
#[derive(PartialEq)]
pub(crate) struct IssuerRules {
    pub(crate) url: String,
    pub(crate) keys: KeySource,
    /// `None` turns the check off.
    pub(crate) audiences: Option<Vec<String>>,
    pub(crate) audience_claim: ClaimPath,
    pub(crate) tenancy: Tenancy,
    /// Of each list, the first claim that the token has counts.
    pub(crate) user_claim: Vec<ClaimPath>,
    pub(crate) client_claim: Vec<ClaimPath>,
    pub(crate) scopes_claim: Vec<ClaimPath>,
    pub(crate) roles_claim: Vec<ClaimPath>,
    pub(crate) when: Option<Expression>,
    /// Which tokens are machines', in place of the marks of known issuers.
    pub(crate) machine_when: Option<Expression>,
    /// The claims that those two read.
    pub(crate) expression_claims: ClaimNames,
    pub(crate) retained: Arc<Retained>,
    pub(crate) clock_skew: Duration,
    /// How long the issuer's word on an opaque token is believed.
    pub(crate) introspection_ttl: Duration,
    pub(crate) headers: Vec<(Arc<str>, ClaimPath)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum KeySource {
    /// A Gatepass issuer.
    Feed,
    Discovery,
    Url(String),
    File(PathBuf),
}

#[derive(PartialEq)]
pub(crate) enum Tenancy {
    Fixed(String),
    /// With `only` absent, any tenant.
    Claim {
        claim: ClaimPath,
        only: Option<Vec<String>>,
    },
}

/// A claim's literal name, or the names that lead to a nested one.
#[derive(Clone, PartialEq)]
pub(crate) struct ClaimPath(pub(crate) Vec<String>);

/// What the routes read of a token beyond its identity. The cache keeps no more than this.
#[derive(PartialEq)]
pub(crate) struct Retained {
    pub(crate) claims: ClaimNames,
    pub(crate) audiences: BTreeSet<Arc<str>>,
}

impl Retained {
    pub(super) fn for_routes(routes: &Routes) -> Self {
        let mut retained = Self { claims: ClaimNames::NONE, audiences: BTreeSet::new() };
        for condition in routes.conditions() {
            match condition {
                Condition::When(expression) => expression.add_claims_to(&mut retained.claims),
                Condition::Audiences(names) => retained.audiences.extend(names.iter().map(|name| Arc::from(&**name))),
                Condition::Tenant(_)
                | Condition::RequestedTenant(_)
                | Condition::Caller { .. }
                | Condition::Scopes(_)
                | Condition::Roles(_)
                | Condition::RequestedWorkspace(_)
                | Condition::MemberRoles(..) => {}
            }
        }
        retained
    }
}

impl IssuerRules {
    pub(crate) fn is_gatepass(&self) -> bool {
        self.keys == KeySource::Feed
    }

    pub(crate) fn speaks_for(&self, tenant: &str) -> bool {
        match &self.tenancy {
            Tenancy::Fixed(fixed) => fixed == tenant,
            Tenancy::Claim { only: Some(only), .. } => only.iter().any(|listed| listed == tenant),
            Tenancy::Claim { only: None, .. } if self.is_gatepass() => TenantId::is_valid(tenant),
            Tenancy::Claim { only: None, .. } => is_outside_tenant(tenant),
        }
    }

    pub(crate) fn has_many_directories(&self) -> bool {
        self.url.contains(ANY_DIRECTORY)
    }

    /// What stands for `{tenantid}` in an `iss` that fits this `url`.
    pub(crate) fn directory_in<'i>(&self, issuer: &'i str) -> Option<&'i str> {
        let (before, after) = self.url.split_once(ANY_DIRECTORY)?;
        issuer.strip_prefix(before)?.strip_suffix(after).filter(|directory| is_outside_tenant(directory))
    }

    /// Anyone can have these issuers sign a token for any audience.
    pub(super) fn warn_if_open_to_anyone(&self) {
        let names_its_own = matches!(self.tenancy, Tenancy::Claim { .. });
        let who = match self.url.as_str() {
            _ if self.when.is_some() || names_its_own => return,
            "https://token.actions.githubusercontent.com" => "any GitHub repository",
            _ if self.has_many_directories() => "any directory",
            _ => return,
        };
        tracing::warn!("issuer {}: the token of {who} passes; set `when` to say whose may", self.url);
    }
}

/// Another issuer's IDs may have capitals, as Auth0's organizations do.
pub(super) fn is_outside_tenant(name: &str) -> bool {
    TenantId::is_valid(&name.to_ascii_lowercase()) && !is_system(name)
}

pub(super) fn is_system(name: &str) -> bool {
    name.eq_ignore_ascii_case(TenantId::SYSTEM)
}

impl ClaimPath {
    pub(super) fn named(name: &str) -> Self {
        Self(vec![name.to_owned()])
    }
}

impl<'de> Deserialize<'de> for ClaimPath {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Names;

        impl<'de> de::Visitor<'de> for Names {
            type Value = ClaimPath;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(r#"a claim's name, or a list such as ["realm_access", "roles"] for a nested one"#)
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<ClaimPath, E> {
                Ok(ClaimPath::named(name))
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, names: A) -> Result<ClaimPath, A::Error> {
                let names = Vec::<String>::deserialize(de::value::SeqAccessDeserializer::new(names))?;
                if names.is_empty() { Err(de::Error::invalid_length(0, &self)) } else { Ok(ClaimPath(names)) }
            }
        }

        deserializer.deserialize_any(Names)
    }
}
