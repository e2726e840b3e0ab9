//! What an administrator chooses for a client. Stored as JSON, so a new field needs only a default.

use std::net::IpAddr;

use data_encoding::{BASE64URL_NOPAD, HEXLOWER_PERMISSIVE};
use gatepass_certs::Certificate;
use gatepass_platform::Invalid;
use gatepass_platform::grants::GrantType;
use gatepass_platform::input::{list, required, text};
use gatepass_platform::scopes::{ADMIN, GATEWAY};
use gatepass_tokens::{Algorithm, TenantId, Timestamp};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::redirects;
use crate::db::text_enum;
use crate::rights::Kind;
use crate::tenants::check_ttl;

const MAX_SCOPES: usize = 50;

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ClientSettings {
    pub name: String,
    /// `["client_credentials"]` by default.
    pub grant_types: Vec<GrantType>,
    /// All that it may ask for. `admin` makes it an administrator, and `gateway` opens the feed.
    pub scopes: Vec<String>,
    /// An app that cannot keep a secret, and has none. Fixed at creation.
    pub public: bool,
    /// A partner's. It is no backend, cannot reach a user's account, and its tokens never carry the role `admin`.
    pub external: bool,
    /// For a client of the system tenant: its own tokens pass every tenant's check at a gateway.
    pub cross_tenant: bool,
    /// Matched exactly, except that the port of a loopback address is free.
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uris: Vec<String>,
    /// Pages at these origins may call the issuer. So may those at a public client's redirect URIs.
    pub allowed_origins: Vec<String>,
    /// Whether a user is asked before the client gets their tokens.
    pub require_consent: bool,
    /// Whether a code can be exchanged only after the tenant's verifier has passed the user.
    pub require_verification: bool,
    /// Whether a code that is sent again within its minute gets the same tokens, in place of ending them.
    pub idempotent_code_exchange: bool,
    /// IPv4 and IPv6 addresses or CIDR ranges. If there are any, the client and its tokens work only from them.
    pub allowed_addresses: Vec<String>,
    /// The client must present one of these, and its tokens are bound to it. Give PEM or a SHA-256 thumbprint.
    pub certificates: Vec<String>,
    /// Binds its tokens to whichever certificate it presents (RFC 8705).
    pub certificate_bound_tokens: bool,
    /// The `aud` of its access tokens: one of the tenant's resources.
    pub audience: Option<String>,
    /// In place of the issuer's.
    pub algorithm: Option<SigningAlgorithm>,
    pub token_format: TokenFormat,
    /// Whether a refresh gives the same refresh token back, in place of a new one.
    pub reuse_refresh_tokens: bool,
    pub secret_expires_at: Option<Timestamp>,
    /// In seconds, in place of the tenant's.
    pub access_token_ttl: Option<u32>,
    pub refresh_token_ttl: Option<u32>,
}

text_enum!(TokenFormat { Jwt = "jwt", Opaque = "opaque", });
text_enum!(SigningAlgorithm {
    #[serde(alias = "rs256")]
    Rs256 = "RS256",
    #[serde(alias = "es256")]
    Es256 = "ES256",
    #[serde(alias = "eddsa")]
    EdDsa = "EdDSA",
});

impl ClientSettings {
    /// Checks every field, and puts each in its usual spelling. Under `https_only`, plain HTTP serves only loopback.
    pub fn checked(mut self, tenant_id: &TenantId, https_only: bool) -> Result<Self, Invalid> {
        self.name = required("name", text("name", Some(&self.name), 120)?)?;
        if self.grant_types.is_empty() || self.grant_types.len() > MAX_SCOPES {
            return Err(Invalid::new("grant_types", "list at least one, and each once"));
        }
        if self.scopes.len() > MAX_SCOPES || !self.scopes.iter().all(|scope| Kind::Scope.spells(scope)) {
            return Err(Invalid::new(
                "scopes",
                "list up to 50, each up to 100 ASCII characters without spaces or quotes",
            ));
        }
        self.audience =
            text("audience", self.audience, 255)?.map(|name| Kind::Resource.name("audience", &name)).transpose()?;
        self.redirect_uris = redirects::checked("redirect_uris", &self.redirect_uris, https_only)?;
        self.post_logout_redirect_uris =
            redirects::checked("post_logout_redirect_uris", &self.post_logout_redirect_uris, https_only)?;
        self.allowed_origins = list(
            "allowed_origins",
            &self.allowed_origins,
            "an origin such as https://app.example.com",
            redirects::origin,
        )?;
        self.allowed_addresses =
            list("allowed_addresses", &self.allowed_addresses, "an address or a CIDR range", range)?;
        let thumbprints: Vec<_> = self
            .certificates
            .iter()
            .map(|typed| of_pem(typed).unwrap_or_else(|| format!("{:.120}", typed.trim())))
            .collect();
        self.certificates =
            list("certificates", &thumbprints, "a PEM certificate or a SHA-256 thumbprint", thumbprint)?;
        check_ttl("access_token_ttl", self.access_token_ttl.unwrap_or(1))?;
        check_ttl("refresh_token_ttl", self.refresh_token_ttl.unwrap_or(1))?;
        match self.contradiction(tenant_id) {
            Some((field, why)) => Err(Invalid::new(field, why)),
            None => Ok(self),
        }
    }

    fn contradiction(&self, tenant_id: &TenantId) -> Option<(&'static str, &'static str)> {
        use GrantType::{AuthorizationCode, ClientCredentials, RefreshToken, TokenExchange};
        let has = |wanted: &str| self.scopes.iter().any(|scope| scope == wanted);
        let uses = |grant| self.grant_types.contains(&grant);
        let (public, privileged) = (self.public, has(ADMIN) || has(GATEWAY));
        let unverified =
            self.grant_types.iter().any(|grant| ![AuthorizationCode, ClientCredentials, RefreshToken].contains(grant));
        let secret = "needs a client with a secret";
        let rules = [
            (has(GATEWAY) && !tenant_id.is_system(), "scopes", "only a client of the system tenant can have `gateway`"),
            (public && privileged, "scopes", "a public client can have neither `admin` nor `gateway`"),
            (self.external && privileged, "scopes", "an external client can have neither `admin` nor `gateway`"),
            (
                public && (uses(ClientCredentials) || uses(TokenExchange)),
                "grant_types",
                "a public client has no secret, so list grants other than client_credentials and token exchange",
            ),
            (self.cross_tenant && !tenant_id.is_system(), "cross_tenant", "is only for a client of the system tenant"),
            (
                uses(AuthorizationCode) && self.redirect_uris.is_empty(),
                "redirect_uris",
                "the authorization_code grant needs at least one",
            ),
            (
                self.require_verification && unverified,
                "require_verification",
                "any grant but authorization_code would sign users in without the check",
            ),
            (public && self.idempotent_code_exchange, "idempotent_code_exchange", secret),
            (public && self.reuse_refresh_tokens, "reuse_refresh_tokens", secret),
            (public && self.secret_expires_at.is_some(), "secret_expires_at", secret),
            (public && !self.allowed_addresses.is_empty(), "allowed_addresses", secret),
            (public && self.binds_tokens(), "certificates", secret),
        ];
        rules.into_iter().find(|(broken, ..)| *broken).map(|(_, field, why)| (field, why))
    }

    pub fn binds_tokens(&self) -> bool {
        self.certificate_bound_tokens || !self.certificates.is_empty()
    }

    /// Whether a token minted under `old` could do something that these settings forbid, scopes apart.
    pub fn confines_more_than(&self, old: &Self) -> bool {
        let narrower = |new: &[String], old: &[String]| {
            !new.is_empty() && (old.is_empty() || old.iter().any(|item| !new.contains(item)))
        };
        narrower(&self.allowed_addresses, &old.allowed_addresses)
            || narrower(&self.certificates, &old.certificates)
            || (self.binds_tokens() && !old.binds_tokens())
            || (self.external && !old.external)
            || (old.cross_tenant && !self.cross_tenant)
            || self.audience != old.audience
    }

    /// Whether `old` has a scope that these settings lack, or let the client act as itself where they do not.
    pub fn grants_less_than(&self, old: &Self) -> bool {
        let acts_as_itself = |settings: &Self| settings.grant_types.contains(&GrantType::ClientCredentials);
        old.scopes.iter().any(|scope| !self.scopes.contains(scope)) || (acts_as_itself(old) && !acts_as_itself(self))
    }
}

impl Default for ClientSettings {
    fn default() -> Self {
        Self {
            name: String::new(),
            grant_types: vec![GrantType::ClientCredentials],
            scopes: Vec::new(),
            public: false,
            external: false,
            cross_tenant: false,
            redirect_uris: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            allowed_origins: Vec::new(),
            require_consent: false,
            require_verification: false,
            idempotent_code_exchange: false,
            allowed_addresses: Vec::new(),
            certificates: Vec::new(),
            certificate_bound_tokens: false,
            audience: None,
            algorithm: None,
            token_format: TokenFormat::Jwt,
            reuse_refresh_tokens: false,
            secret_expires_at: None,
            access_token_ttl: None,
            refresh_token_ttl: None,
        }
    }
}

impl From<SigningAlgorithm> for Algorithm {
    fn from(algorithm: SigningAlgorithm) -> Self {
        match algorithm {
            SigningAlgorithm::Rs256 => Self::Rs256,
            SigningAlgorithm::Es256 => Self::Es256,
            SigningAlgorithm::EdDsa => Self::EdDsa,
        }
    }
}

/// `::ffff:192.0.2.0/120` becomes `192.0.2.0/24`, since a caller's address is compared in that form.
fn range(typed: &str) -> Option<String> {
    let range = typed.parse::<IpNet>().ok().or_else(|| typed.parse::<IpAddr>().ok().map(IpNet::from))?.trunc();
    match range.addr().to_canonical() {
        mapped if mapped != range.addr() => IpNet::new(mapped, range.prefix_len().checked_sub(96)?).ok(),
        _ => Some(range),
    }
    .map(|range| range.to_string())
}

fn of_pem(typed: &str) -> Option<String> {
    Certificate::from_pem(typed.as_bytes())
        .ok()
        .map(|certificate| BASE64URL_NOPAD.encode(certificate.sha256().as_ref()))
}

/// In base64url, from that or from the hex that OpenSSL and browsers show.
fn thumbprint(typed: &str) -> Option<String> {
    let hex = typed.rsplit('=').next().unwrap_or(typed).replace([':', ' '], "");
    let readings =
        [HEXLOWER_PERMISSIVE.decode(hex.as_bytes()), BASE64URL_NOPAD.decode(typed.trim_end_matches('=').as_bytes())];
    readings.into_iter().flatten().find(|bytes| bytes.len() == 32).map(|bytes| BASE64URL_NOPAD.encode(&bytes))
}
