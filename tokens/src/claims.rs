//! The claims of the access tokens that a Gatepass issuer mints.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aud: Option<String>,
    /// Where the account is, for a user who signed in to another tenant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub home_tenant_id: Option<TenantId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workspace_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workspace_role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agency_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agency_role: Option<String>,
    /// How the user signed in (RFC 8176). It has `mfa` if they gave a second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amr: Option<Vec<String>>,
    /// On a `system` client's own token: it passes every tenant's check, and its scopes count there.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cross_tenant: Option<bool>,
    /// The token works only from these address ranges, written as CIDR.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_addresses: Option<Vec<String>>,
    #[serde(flatten)]
    pub profile: ProfileClaims,
}

/// What the scopes `profile`, `email` and `phone` tell of a user (OpenID Connect Core §5.1).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ProfileClaims {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub given_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preferred_username: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub locale: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub email_verified: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phone_number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub phone_number_verified: Option<bool>,
}

/// What a user's token has besides its [`AccessClaims`]. All but `auth_time` follow the tenant's `token_claims`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UserClaims {
    /// When the user signed in. A refresh does not change it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auth_time: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kyc_status: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub consent_status: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub palm_enrolled: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attributes: Option<Map<String, Value>>,
}

/// Every claim of an access token. In JSON, the two parts are one object.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FullClaims {
    #[serde(flatten)]
    pub access: AccessClaims,
    #[serde(flatten)]
    pub user: UserClaims,
}

impl From<AccessClaims> for FullClaims {
    fn from(access: AccessClaims) -> Self {
        Self { access, user: UserClaims::default() }
    }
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
            aud: None,
            home_tenant_id: None,
            workspace_id: None,
            workspace_role: None,
            agency_id: None,
            agency_role: None,
            amr: None,
            cross_tenant: None,
            allowed_addresses: None,
            profile: ProfileClaims::default(),
        }
    }

    pub fn has_scope(&self, wanted: &str) -> bool {
        self.scope.as_deref().is_some_and(|scope| scope.split(' ').any(|scope| scope == wanted))
    }

    /// Everything whose revocation ends this token, apart from its signing key.
    pub fn subjects(&self) -> impl Iterator<Item = (Subject, Cow<'_, str>)> {
        let context = self.workspace_id.as_ref().or(self.agency_id.as_ref());
        let membership = self.sub.as_ref().zip(context).map(|(user, of)| Subject::membership_id(user.as_str(), of));
        [
            (Subject::Tenant, Some(self.tenant_id.as_str())),
            (Subject::Tenant, self.home_tenant_id.as_ref().map(TenantId::as_str)),
            (Subject::Token, Some(self.jti.as_str())),
            (Subject::User, self.sub.as_ref().map(UserId::as_str)),
            (Subject::Session, self.sid.as_ref().map(SessionId::as_str)),
            (Subject::Client, self.client_id.as_ref().map(ClientId::as_str)),
            (Subject::Device, self.device_id.as_ref().map(DeviceId::as_str)),
        ]
        .into_iter()
        .filter_map(|(subject, id)| Some((subject, id?.into())))
        .chain(membership.map(|id| (Subject::Membership, id.into())))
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
