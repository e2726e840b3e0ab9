//! Who a certificate says its holder is.

use gatepass_tokens::{DeviceId, DeviceType, TenantId, UserId};

/// The certificate's one URI SAN: `spiffe://<trust domain>/tenant/<tenant>/device/<type>/<id>[/user/<owner>]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceIdentity {
    pub tenant_id: TenantId,
    pub device_type: DeviceType,
    pub device_id: DeviceId,
    /// Present for a scanner, and for nothing else.
    pub owner: Option<UserId>,
}

impl DeviceIdentity {
    pub fn uri(&self, trust_domain: &str) -> String {
        let Self { tenant_id, device_type, device_id, owner } = self;
        let owner = owner.as_ref().map(|owner| format!("/user/{owner}")).unwrap_or_default();
        format!("spiffe://{trust_domain}/tenant/{tenant_id}/device/{device_type}/{device_id}{owner}")
    }

    pub fn from_uri(uri: &str, trust_domain: &str) -> Option<Self> {
        let path = uri.strip_prefix("spiffe://")?.strip_prefix(trust_domain)?.strip_prefix("/tenant/")?;
        let (tenant, kind, id, owner) = match path.split('/').collect::<Vec<_>>()[..] {
            [tenant, "device", "scanner", id, "user", owner] => (tenant, "scanner", id, Some(owner.parse().ok()?)),
            [tenant, "device", kind @ ("pos" | "gate" | "kiosk"), id] => (tenant, kind, id, None),
            _ => return None,
        };
        Some(Self {
            tenant_id: tenant.parse().ok()?,
            device_type: kind.parse().ok()?,
            device_id: id.parse().ok()?,
            owner,
        })
    }
}

/// Whether SPIFFE allows `name` as a trust domain.
pub fn is_trust_domain(name: &str) -> bool {
    (1..=255).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b".-_".contains(&byte))
}
