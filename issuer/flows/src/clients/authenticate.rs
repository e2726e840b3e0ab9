//! Who asks for tokens: a client that proves itself, a public one, or none.

use gatepass_platform::grants::GrantType;
use gatepass_platform::{Fault, Invalid};
use gatepass_store::audit::Event;
use gatepass_store::clients::{self, Client};
use gatepass_store::fence;
use gatepass_store::tenants::{self, Tenant};
use gatepass_tokens::ClientId;
use serde::Deserialize;
use utoipa::ToSchema;

use crate::access::{TenantError, TenantHint, ensure_active};
use crate::context::{Call, Change, LimitError};
use crate::device_certificates::{CertificateError, check_certificate};
use crate::keys;

#[derive(Debug, thiserror::Error)]
pub enum AuthenticationError {
    #[error("client_id is required, and client_secret unless the client is public")]
    NoClient,
    #[error("the client is unknown or revoked, or its secret is wrong or missing")]
    Refused,
    #[error(transparent)]
    Restricted(Restriction),
    #[error("the client's grant_types lacks `{}`", .0.as_str())]
    GrantNotAllowed(GrantType),
    #[error(transparent)]
    Device(#[from] CertificateError),
    #[error(transparent)]
    Tenant(#[from] TenantError),
    #[error(transparent)]
    Limit(#[from] LimitError),
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error(transparent)]
    Fault(#[from] Fault),
}

/// What keeps a client out even with the right secret.
#[derive(Debug, thiserror::Error)]
pub enum Restriction {
    #[error("the client's secret has expired; an administrator can regenerate it")]
    SecretExpired,
    #[error("the client cannot be used from this address")]
    Address,
    #[error("the client must present its certificate, on the issuer's mTLS listener")]
    CertificateMissing,
    #[error("the certificate is not one of the client's")]
    CertificateMismatch,
    #[error("the client's certificate has expired")]
    CertificateExpired,
}

type Result<T, E = AuthenticationError> = std::result::Result<T, E>;

/// The fields by which a request for tokens names its client and tenant.
#[derive(Default, Deserialize, ToSchema)]
pub struct ClientFields {
    client_id: Option<String>,
    /// Or send it with HTTP Basic.
    client_secret: Option<String>,
    /// Needed only with no `client_id`, no host name of the tenant's own and no default tenant.
    tenant_id: Option<String>,
}

/// All that a request says of its client.
#[derive(Default)]
pub struct ClientCredentials {
    pub fields: ClientFields,
    /// The user name and password of HTTP Basic.
    pub basic: Option<(String, String)>,
}

/// The tenant of a request for tokens, and its client if it named one.
pub(crate) struct Requester {
    pub(crate) tenant: Tenant,
    pub(crate) client: Option<Client>,
}

impl Requester {
    /// Fails if the tenant or the client has changed since it was read, and keeps the client as it is.
    ///
    /// The change must have locked its user, as a change to the tenant does with each user whose tokens it ends.
    pub(crate) async fn ensure_current(&self, change: &mut Change<'_>) -> Result<(), Fault> {
        if let Some(client) = &self.client {
            fence::lock_shared(change.tenant(&client.tenant_id), client.client_id.as_str()).await?;
            let stored = clients::find(change.tenant(&client.tenant_id), &client.client_id).await?;
            stored.filter(|stored| stored == client).ok_or(Fault::SettingsReplaced)?;
        }
        let stored = tenants::get(change.tenant(&self.tenant.tenant_id)).await?;
        if stored == self.tenant { Ok(()) } else { Err(Fault::SettingsReplaced) }
    }
}

impl ClientCredentials {
    pub(crate) fn hint(&self) -> TenantHint {
        TenantHint { client_id: self.fields.client_id.clone(), tenant_id: self.fields.tenant_id.clone() }
    }

    pub fn has_secret(&self) -> bool {
        self.fields.client_secret.is_some() || self.basic.is_some()
    }

    /// For an endpoint that serves only clients.
    pub(crate) async fn required(&self, call: &Call, grant: Option<GrantType>) -> Result<(Client, Tenant)> {
        let (client, tenant) = self.authenticate(call, grant).await?.ok_or(AuthenticationError::NoClient)?;
        ensure_active(&tenant)?;
        Ok((client, tenant))
    }

    pub(crate) async fn requester(&self, call: &Call, grant: GrantType) -> Result<Requester> {
        let requester = match self.authenticate(call, Some(grant)).await? {
            Some((client, tenant)) => Requester { tenant, client: Some(client) },
            None => Requester { tenant: self.hint().without_client(call).await?, client: None },
        };
        ensure_active(&requester.tenant)?;
        Ok(requester)
    }

    /// The client that the request names, if it names one. A confidential client must give its secret.
    pub(crate) async fn authenticate(&self, call: &Call, grant: Option<GrantType>) -> Result<Option<(Client, Tenant)>> {
        let Some((id, secrets)) = self.readings()? else {
            check_certificate(call).await?;
            return Ok(None);
        };
        let found = match id.parse::<ClientId>() {
            Ok(id) => call.app.client_with_tenant(&id).await?,
            Err(_) => None,
        };
        let Some((client, tenant)) = found else {
            call.failures().hit().await?;
            // The ID stays out of the row: it may be a secret that was put in the wrong field.
            if let Ok(tenant) = self.hint().without_client(call).await {
                call.record(&tenant, failure("invalid_credentials")).await?;
            }
            return Err(AuthenticationError::Refused);
        };
        let record = |reason| call.record(&tenant, failure(reason).client(Some(&client.client_id)));
        let reason = match &client.secret_hash {
            Some(hash) if !verify(call, hash, &secrets).await? => Some("invalid_credentials"),
            None if !secrets.is_empty() => Some("invalid_credentials"),
            _ if !client.is_active() => Some("client_revoked"),
            _ => None,
        };
        if let Some(reason) = reason {
            call.failures().hit().await?;
            record(reason).await?;
            return Err(AuthenticationError::Refused);
        }
        if let Some(restriction) = Restriction::broken_by(call, &client) {
            record(restriction.audit_reason()).await?;
            return Err(AuthenticationError::Restricted(restriction));
        }
        if let Err(error) = check_certificate(call).await {
            if !matches!(error, CertificateError::Fault(_)) {
                record("device_refused").await?;
            }
            return Err(error.into());
        }
        if let Some(grant) = grant.filter(|grant| !client.may_use(*grant)) {
            return Err(AuthenticationError::GrantNotAllowed(grant));
        }
        if let Some(algorithm) = client.settings.algorithm {
            keys::provide(call, algorithm.into()).await?;
        }
        Ok(Some((client, self.hint().agreeing(tenant)?)))
    }

    /// The client's ID, and each way that its secret can be read.
    pub(super) fn readings(&self) -> Result<Option<(String, Vec<String>)>, Invalid> {
        let in_body = self.fields.client_id.as_deref().map(str::trim);
        let (id, mut secrets) = match (self.basic.clone(), in_body) {
            (None, None) if self.fields.client_secret.is_some() => {
                return Err(Invalid::new("client_id", "is required"));
            }
            (None, None) => return Ok(None),
            (None, Some(id)) => {
                (id.to_owned(), self.fields.client_secret.iter().map(|secret| secret.trim().to_owned()).collect())
            }
            // RFC 6749 §2.3.1 has both parts form-encoded, and many clients send them as they are.
            (Some((id, secret)), _) => {
                let id = form_decoded(&id);
                if in_body.is_some_and(|other| other != id)
                    || self.fields.client_secret.as_ref().is_some_and(|other| *other != secret)
                {
                    return Err(Invalid::new("client_id", "the body and the Authorization header disagree"));
                }
                (id, vec![form_decoded(&secret), secret])
            }
        };
        secrets.dedup();
        secrets.retain(|secret| !secret.is_empty());
        Ok(Some((id, secrets)))
    }
}

impl Restriction {
    fn broken_by(call: &Call, client: &Client) -> Option<Self> {
        let rules = &client.settings;
        if rules.secret_expires_at.is_some_and(|expiry| expiry <= call.now) {
            Some(Self::SecretExpired)
        } else if !rules.allowed_addresses.is_empty() && !call.is_from(&rules.allowed_addresses) {
            Some(Self::Address)
        } else if rules.binds_tokens() && call.certificate.is_none() {
            Some(Self::CertificateMissing)
        } else if !rules.certificates.is_empty()
            && call.thumbprint().is_none_or(|shown| !rules.certificates.contains(&shown))
        {
            Some(Self::CertificateMismatch)
        } else if rules.binds_tokens() && call.certificate.as_ref().is_some_and(|shown| shown.not_after() <= call.now) {
            Some(Self::CertificateExpired)
        } else {
            None
        }
    }

    fn audit_reason(&self) -> &'static str {
        match self {
            Self::SecretExpired => "secret_expired",
            Self::Address => "address_not_allowed",
            Self::CertificateMissing => "certificate_missing",
            Self::CertificateMismatch => "certificate_mismatch",
            Self::CertificateExpired => "certificate_expired",
        }
    }
}

async fn verify(call: &Call, hash: &str, readings: &[String]) -> Result<bool, LimitError> {
    let app = &call.app;
    for secret in readings {
        match app.clients.recall(app, hash, secret) {
            Some(true) => return Ok(true),
            Some(false) => {}
            None => {
                let _turn = call.turn_to_guess().await?;
                if app.clients.verify(app, hash, secret).await? {
                    return Ok(true);
                }
            }
        }
    }
    Ok(false)
}

fn form_decoded(text: &str) -> String {
    percent_encoding::percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned()
}

fn failure(reason: &'static str) -> Event {
    Event::new("client_auth_failed").unproven().with("reason", reason)
}
