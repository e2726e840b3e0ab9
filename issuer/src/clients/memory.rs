//! What makes a repeated client sign-in cheap, without ever trusting an old row.

use gatepass_tokens::{ClientId, Timestamp};
use moka::sync::Cache;
use serde::Deserialize;

use super::Client;
use crate::app::App;
use crate::db::sql;
use crate::error::Result;
use crate::secrets::equal;
use crate::tenants::{Tenant, TenantSettings};

const MAX_REMEMBERED: u64 = 10_000;

pub(crate) struct Memory {
    /// From a stored bcrypt hash to a keyed digest of the secret that it was verified against.
    /// A regenerated secret has another hash, so nothing here speaks for it.
    verified: Cache<String, String>,
}

impl Default for Memory {
    fn default() -> Self {
        Self { verified: Cache::new(MAX_REMEMBERED) }
    }
}

impl Memory {
    /// Whether the secret is right, if bcrypt has shown before which one is.
    pub(super) fn recall(&self, app: &App, hash: &str, secret: &str) -> Option<bool> {
        self.verified.get(hash).map(|known| equal(known, digest(app, hash, secret)))
    }

    pub(super) fn remember(&self, app: &App, hash: &str, secret: &str) {
        self.verified.insert(hash.to_owned(), digest(app, hash, secret));
    }
}

fn digest(app: &App, hash: &str, secret: &str) -> String {
    app.vault.hash(&["client secret", hash, secret])
}

/// A client and its tenant as they are now. The ID is what names the tenant, so this query has no other scope.
pub(crate) async fn with_tenant(app: &App, id: &ClientId) -> Result<Option<(Client, Tenant)>> {
    #[derive(Deserialize)]
    struct Extra {
        tenant_settings: TenantSettings,
        token_floor: Timestamp,
        tenant_created_at: Timestamp,
    }

    let query = sql!(
        "SELECT clients.*, tenants.settings AS tenant_settings, token_floor, tenants.created_at AS tenant_created_at
         FROM clients JOIN tenants USING (tenant_id) WHERE client_id = $1",
        id,
    );
    Ok(query.optional_pair(&app.db).await?.map(|(client, extra): (Client, Extra)| {
        let Extra { tenant_settings: settings, token_floor, tenant_created_at: created_at } = extra;
        let tenant = Tenant { tenant_id: client.tenant_id.clone(), settings, token_floor, created_at };
        (client, tenant)
    }))
}
