//! Who asks for tokens: a client that proves itself, a public one, or none.

use axum::http::header;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use gatepass_tokens::ClientId;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Client, GrantType, with_tenant};
use crate::audit::Event;
use crate::change::Change;
use crate::devices::binding;
use crate::error::{Error, Result};
use crate::http::Call;
use crate::oauth::fence;
use crate::tenants::{self, Naming, Tenant};

/// The fields by which a request for tokens names its client and tenant.
#[derive(Default, Deserialize, ToSchema)]
pub(crate) struct ClientFields {
    client_id: Option<String>,
    /// Or send it with HTTP Basic.
    client_secret: Option<String>,
    /// Needed only with no `client_id`, no host name of the tenant's own and no default tenant.
    tenant_id: Option<String>,
}

/// The tenant of a request for tokens, and its client if it named one.
pub(crate) struct Asker {
    pub(crate) tenant: Tenant,
    pub(crate) client: Option<Client>,
}

impl Asker {
    /// Fails if the tenant or the client has changed since it was read, and keeps the client as it is.
    ///
    /// The change must have locked its user, as a change to the tenant does with each user whose tokens it ends.
    pub(crate) async fn ensure_current(&self, change: &mut Change<'_>) -> Result {
        if let Some(client) = &self.client {
            fence::lock_shared(&change.app().db, client.client_id.as_str(), &mut *change).await?;
            let stored = super::find(&client.tenant_id, &client.client_id, &mut *change).await?;
            stored.filter(|stored| stored == client).ok_or_else(fence::replaced)?;
        }
        let stored = tenants::get(&self.tenant.tenant_id, change).await?;
        if stored == self.tenant { Ok(()) } else { Err(fence::replaced()) }
    }
}

impl ClientFields {
    pub(crate) fn naming(&self) -> Naming {
        Naming { client_id: self.client_id.clone(), tenant_id: self.tenant_id.clone() }
    }

    pub(crate) fn has_secret(&self, call: &Call) -> bool {
        self.client_secret.is_some() || basic_credentials(call).is_some()
    }

    /// For an endpoint that serves only clients.
    pub(crate) async fn required(&self, call: &Call, grant: Option<GrantType>) -> Result<(Client, Tenant)> {
        let (client, tenant) = self.authenticate(call, grant).await?.ok_or_else(|| {
            Error::invalid_client("client_id is required, and client_secret unless the client is public")
        })?;
        tenant.ensure_active().map(|()| (client, tenant))
    }

    pub(crate) async fn asker(&self, call: &Call, grant: GrantType) -> Result<Asker> {
        let asker = match self.authenticate(call, Some(grant)).await? {
            Some((client, tenant)) => Asker { tenant, client: Some(client) },
            None => Asker { tenant: self.naming().without_client(call).await?, client: None },
        };
        asker.tenant.ensure_active()?;
        Ok(asker)
    }

    /// The client that the request names, if it names one. A confidential client must give its secret.
    pub(crate) async fn authenticate(&self, call: &Call, grant: Option<GrantType>) -> Result<Option<(Client, Tenant)>> {
        let Some((id, secrets)) = self.credentials(call)? else { return check_device(call).await.map(|()| None) };
        let found = match id.parse::<ClientId>() {
            Ok(id) => with_tenant(&call.app, &id).await?,
            Err(_) => None,
        };
        let Some((client, tenant)) = found else {
            call.failures().hit().await?;
            // The ID stays out of the row: it may be a secret that was put in the wrong field.
            if let Ok(tenant) = self.naming().without_client(call).await {
                call.record(&tenant, failure("invalid_credentials")).await?;
            }
            return Err(refused());
        };
        let reason = match &client.secret_hash {
            Some(hash) if !verify(call, hash, &secrets).await? => Some("invalid_credentials"),
            None if !secrets.is_empty() => Some("invalid_credentials"),
            _ if !client.is_active() => Some("client_revoked"),
            _ => None,
        };
        if let Some(reason) = reason {
            call.failures().hit().await?;
            call.record(&tenant, failure(reason).client(Some(&client.client_id))).await?;
            return Err(refused());
        }
        if let Some((reason, description)) = broken_rule(call, &client) {
            call.record(&tenant, failure(reason).client(Some(&client.client_id))).await?;
            return Err(Error::invalid_client(description));
        }
        if let Err(error) = check_device(call).await {
            if error.status.is_client_error() {
                call.record(&tenant, failure("device_refused").client(Some(&client.client_id))).await?;
            }
            return Err(error);
        }
        if let Some(grant) = grant.filter(|grant| !client.may_use(*grant)) {
            return Err(Error::bad_request(
                "unauthorized_client",
                format!("the client's grant_types lacks `{}`", grant.as_str()),
            ));
        }
        if let Some(algorithm) = client.settings.algorithm {
            crate::keys::provide(call, algorithm.into()).await?;
        }
        Ok(Some((client, self.naming().agreeing(tenant)?)))
    }

    /// The client's ID, and each way that its secret can be read.
    fn credentials(&self, call: &Call) -> Result<Option<(String, Vec<String>)>> {
        let in_body = self.client_id.as_deref().map(str::trim);
        let (id, mut secrets) = match (basic_credentials(call), in_body) {
            (None, None) if self.client_secret.is_some() => return Err(Error::invalid("client_id", "is required")),
            (None, None) => return Ok(None),
            (None, Some(id)) => {
                (id.to_owned(), self.client_secret.iter().map(|secret| secret.trim().to_owned()).collect())
            }
            // RFC 6749 §2.3.1 has both parts form-encoded, and many clients send them as they are.
            (Some((id, secret)), _) => {
                let id = form_decoded(&id);
                if in_body.is_some_and(|other| other != id)
                    || self.client_secret.as_ref().is_some_and(|other| *other != secret)
                {
                    return Err(Error::invalid("client_id", "the body and the Authorization header disagree"));
                }
                (id, vec![form_decoded(&secret), secret])
            }
        };
        secrets.dedup();
        secrets.retain(|secret| !secret.is_empty());
        Ok(Some((id, secrets)))
    }
}

/// What keeps a client out even with the right secret: the reason for the audit log, and for the client.
fn broken_rule(call: &Call, client: &Client) -> Option<(&'static str, &'static str)> {
    let rules = &client.settings;
    if rules.secret_expires_at.is_some_and(|expiry| expiry <= call.now) {
        Some(("secret_expired", "the client's secret has expired; an administrator can regenerate it"))
    } else if !rules.allowed_addresses.is_empty() && !call.is_from(&rules.allowed_addresses) {
        Some(("address_not_allowed", "the client cannot be used from this address"))
    } else if rules.binds_tokens() && call.certificate.is_none() {
        Some(("certificate_missing", "the client must present its certificate, on the issuer's mTLS listener"))
    } else if !rules.certificates.is_empty()
        && call.thumbprint().is_none_or(|shown| !rules.certificates.contains(&shown))
    {
        Some(("certificate_mismatch", "the certificate is not one of the client's"))
    } else if rules.binds_tokens() && call.certificate.as_ref().is_some_and(|shown| shown.not_after() <= call.now) {
        Some(("certificate_expired", "the client's certificate has expired"))
    } else {
        None
    }
}

async fn check_device(call: &Call) -> Result {
    binding::check_certificate(call, "invalid_client").await
}

async fn verify(call: &Call, hash: &str, readings: &[String]) -> Result<bool> {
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

/// The user name and password of an `Authorization: Basic` header.
pub(crate) fn basic_credentials(call: &Call) -> Option<(String, String)> {
    let (scheme, encoded) = call.header(header::AUTHORIZATION)?.trim().split_once(' ')?;
    let decoded = STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let (name, password) = std::str::from_utf8(&decoded).ok()?.split_once(':')?;
    Some((name.trim().to_owned(), password.trim().to_owned()))
}

fn form_decoded(text: &str) -> String {
    percent_encoding::percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned()
}

fn failure(reason: &'static str) -> Event {
    Event::new("client_auth_failed").with("reason", reason)
}

fn refused() -> Error {
    Error::invalid_client("the client is unknown or revoked, or its secret is wrong or missing")
}
