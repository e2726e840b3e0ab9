//! One of each thing that a route can name, all in the tenant `wallet`.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::support::stand_in::StandIn;
use crate::support::{World, claims, csr, new_key};

#[derive(Default)]
pub(super) struct Objects {
    /// What only its owner and the tenant's staff may see.
    private: HashMap<&'static str, String>,
    /// The other things that rows fill in.
    other: HashMap<&'static str, String>,
    tokens: HashMap<&'static str, String>,
}

impl Objects {
    pub(super) async fn make(w: &World) -> Self {
        let mut all = Self::default();
        w.change_tenant("wallet", json!({ "assertion_audiences": ["partner"] })).await;
        w.post("/v1/tenants", json!({ "tenant_id": "branch", "parent_id": "wallet" }))
            .by(&w.platform)
            .await
            .expect(201);
        let (admin, platform) = (w.token(&w.wallet.admin).await, w.token(&w.platform).await);
        let endpoint = StandIn::answering(&[204]).await.url;
        let hook = json!({ "url": endpoint, "events": ["user.created"] });
        all.add(w, "webhook", "/v1/webhooks", hook, &admin).await;

        let owner = w.register("wallet", "owner@example.com").await;
        let (user, member) = (w.register("wallet", "a@example.com").await, w.register("wallet", "b@example.com").await);
        let deliveries = w.get(&all.fill("/v1/webhooks/{webhook}/deliveries")).bearer(&admin).await.items();
        let upstream = json!({ "name": "broker", "strategy": "session_check", "settings": { "url": endpoint } });
        for (kind, body) in [
            ("client", json!({ "name": "Ledger" })),
            ("role", json!({ "name": "teller" })),
            ("scope", json!({ "name": "refund" })),
            ("resource", json!({ "name": "billing" })),
            ("group", json!({ "name": "Tellers" })),
            ("mapping", json!({ "user_id": user.id, "child_tenant_id": "branch" })),
            ("provider", json!({ "name": "staff", "issuer": endpoint, "enabled": false })),
            ("upstream", upstream),
            ("pairing", json!({ "device_type": "pos" })),
        ] {
            all.add(w, kind, &format!("/v1/{kind}s"), body, &admin).await;
        }
        all.add(w, "workspace", "/v1/workspaces", json!({ "name": "Bakery" }), &owner.token).await;
        all.add(w, "agency", "/v1/agencies", json!({ "name": "Books" }), &owner.token).await;
        let grant = json!({ "workspace_id": all.private["workspace"], "scope": "read" });
        all.add(w, "grant", "/v1/agencies/{agency}/grants", grant, &owner.token).await;

        // Only a browser makes these two.
        let (client, far) = (all.private["client"].clone(), w.site.clock.now().millis() + 3_600_000);
        w.sql(&format!(
            "INSERT INTO consents VALUES ('wallet', '{0}', '{client}', 'openid', 1);
             INSERT INTO verifications VALUES ('ver_1', 'wallet', '{client}', '{0}', 'pending', 1, {far}, NULL)",
            owner.id
        ))
        .await;

        let at_agency = w.post(&all.fill("/v1/auth/refresh?agency_id={agency}"), json!({}));
        let at_agency = at_agency.bearer(&w.sign_in_again(&owner).await.refresh_token).await.expect(200);
        let session = claims(&w.sign_in_again(&owner).await.token)["sid"].as_str().unwrap().to_owned();
        let registered = json!({ "grant_types": ["client_credentials"] });
        let registered = w.post("/connect/register", registered).bearer(&admin).await.expect(201);
        let waiting = json!({ "csr": csr(&new_key()), "device_type": "pos", "tenant_id": "wallet" });
        let waiting = w.post("/v1/devices/requests", waiting).await.expect(201);
        let next_key = w.post("/v1/keys/rotate", json!({})).bearer(&platform).await.text("kid");
        let api_key = w.post(&all.fill("/v1/clients/{client}/keys"), json!({})).bearer(&admin).await.text("key_id");
        let authority = w.sql("SELECT fingerprint FROM authorities WHERE root IS NOT NULL").await.concat().remove(0);
        all.private.extend([
            ("api_key", api_key),
            ("owner", owner.id),
            ("user", user.id),
            ("member", member.id),
            ("session", session),
            ("device", w.pair("pos").await.id),
            ("delivery", deliveries[0]["delivery_id"].as_str().unwrap().to_owned()),
            ("registered", registered.text("client_id")),
            ("verification", "ver_1".to_owned()),
        ]);
        all.other.extend([
            ("tenant", "wallet".to_owned()),
            ("name", "staff".to_owned()),
            ("key", next_key),
            ("endpoint", endpoint),
            ("authority", authority),
            ("code", waiting.text("code")),
            ("token", owner.token.clone()),
        ]);
        all.tokens.extend([
            ("admin", admin),
            ("platform", platform),
            ("owner", owner.token),
            ("agency", at_agency.text("access_token")),
            ("registered", registered.text("registration_access_token")),
        ]);
        all
    }

    async fn add(&mut self, w: &World, kind: &'static str, path: &str, body: Value, token: &str) {
        let made = w.post(&self.fill(path), body).bearer(token).await.expect(201);
        self.private.insert(kind, made.text(&format!("{kind}_id")));
    }

    /// Puts each object's ID in place of its `{name}`.
    pub(super) fn fill(&self, text: &str) -> String {
        let all = self.private.iter().chain(&self.other);
        all.fold(text.to_owned(), |text, (name, id)| text.replace(&format!("{{{name}}}"), id))
    }

    pub(super) fn named_in(&self, text: &str) -> Option<&'static str> {
        self.private.iter().find(|(_, id)| text.contains(*id)).map(|(name, _)| *name)
    }

    pub(super) fn token(&self, who: &str) -> &str {
        &self.tokens[who]
    }
}
