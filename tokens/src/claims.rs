//! The claims of the access tokens that a Gatepass issuer mints.

use serde::{Deserialize, Serialize};

use crate::feed::Subject;
use crate::{ClientId, DeviceId, DeviceType, SessionId, TenantId, Timestamp, UserId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessClaims {
    pub iss: String,
    pub iat: i64,
    /// The issue time in milliseconds. It orders a token against a revocation made in the same second.
    pub iat_ms: i64,
    pub exp: i64,
    pub jti: String,
    pub tenant_id: TenantId,
    pub token_use: TokenUse,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sub: Option<UserId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<UserId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sid: Option<SessionId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<ClientId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_tenants: Option<Vec<TenantId>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account_status: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_id: Option<DeviceId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_type: Option<DeviceType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cnf: Option<Confirmation>,
}

impl AccessClaims {
    /// The claims that every access token has.
    pub fn new(iss: String, jti: String, tenant_id: TenantId, issued_at: Timestamp, expires_at: Timestamp) -> Self {
        Self {
            iss,
            iat: issued_at.seconds(),
            iat_ms: issued_at.millis(),
            exp: expires_at.seconds(),
            jti,
            tenant_id,
            token_use: TokenUse::Access,
            sub: None,
            user_id: None,
            sid: None,
            client_id: None,
            scope: None,
            role: None,
            allowed_tenants: None,
            account_status: None,
            device_id: None,
            device_type: None,
            cnf: None,
        }
    }

    pub fn has_scope(&self, wanted: &str) -> bool {
        self.scope.as_deref().is_some_and(|scope| scope.split(' ').any(|scope| scope == wanted))
    }

    /// Everything whose revocation ends this token, apart from its signing key.
    pub fn subjects(&self) -> impl Iterator<Item = (Subject, &str)> {
        [
            (Subject::Tenant, Some(self.tenant_id.as_str())),
            (Subject::Token, Some(self.jti.as_str())),
            (Subject::User, self.sub.as_ref().map(UserId::as_str)),
            (Subject::Session, self.sid.as_ref().map(SessionId::as_str)),
            (Subject::Client, self.client_id.as_ref().map(ClientId::as_str)),
            (Subject::Device, self.device_id.as_ref().map(DeviceId::as_str)),
        ]
        .into_iter()
        .filter_map(|(subject, id)| Some((subject, id?)))
    }
}

/// What a token is for. Only `Access` opens a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TokenUse {
    Access,
    Id,
    IdentityAssertion,
}

/// Binds a token to a client certificate (RFC 8705 §3.1).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Confirmation {
    /// The certificate's SHA-256, in base64url.
    #[serde(rename = "x5t#S256")]
    pub certificate_sha256: String,
}
