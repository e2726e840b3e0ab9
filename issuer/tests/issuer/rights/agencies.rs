//! Agencies, and the grants that let their members into workspaces.

use serde_json::{Value, json};

use super::steps::*;
use crate::support::steps::{assert_has, details};
use crate::support::{Reply, User, World};

/// A workspace with its owner, and an agency with its admin and an accountant.
struct Parties {
    w: World,
    owner: User,
    boss: User,
    shop: Organization,
    agency: Organization,
}

impl Parties {
    async fn with_accountant() -> (Self, User) {
        let w = World::start().await;
        let [owner, boss, accountant] = users(&w, ["ana", "ben", "cem"]).await;
        let (shop, agency) = (Organization::workspace(&w, &owner).await, Organization::agency(&w, &boss).await);
        agency.add(&w, &boss, &accountant, "accountant").await.expect(201);
        (Self { w, owner, boss, shop, agency }, accountant)
    }

    async fn ask(&self, user: &User, scope: &str) -> Reply {
        self.agency.call(&self.w, user, "POST", "/grants", json!({ "workspaceId": self.shop.id, "scope": scope })).await
    }

    async fn accept(&self, user: &User, grant: &str, body: Value) -> Reply {
        self.shop.call(&self.w, user, "POST", &format!("/grants/{grant}/accept"), body).await
    }

    async fn grant(&self, scope: &str) -> String {
        let id = self.ask(&self.boss, scope).await.text("grant_id");
        self.accept(&self.owner, &id, json!({ "scope": scope })).await.expect(200);
        id
    }
}

#[tokio::test]
async fn a_grant_counts_once_the_workspace_accepts_it_and_gives_no_members_rights() {
    let (p, mut accountant) = Parties::with_accountant().await;
    let (w, [member]) = (&p.w, users(&p.w, ["dua"]).await);
    p.shop.add(w, &p.owner, &member, "member").await.expect(201);
    p.agency.add(w, &accountant, &member, "accountant").await.expect(403);
    p.agency.add(w, &p.boss, &member, "owner").await.refused(400, "admin, accountant");
    p.ask(&accountant, "read").await.expect(403);
    p.ask(&p.boss, "owner").await.refused(400, "scope");
    w.tenant("transit", json!({})).await;
    let foreign = Organization::workspace(w, &w.register("transit", "eli@example.com").await).await;
    for id in [&foreign.id, &p.agency.id] {
        let body = json!({ "workspace_id": id, "scope": "read" });
        p.agency.call(w, &p.boss, "POST", "/grants", body).await.refused(404, "workspace");
    }

    let asked = p.ask(&p.boss, "read").await.expect(201);
    assert_has(&asked.json, json!({ "status": "pending", "accepted_scope": null, "workspace_name": null }));
    assert_eq!(p.ask(&p.boss, "read").await.expect(200).json, asked.json);
    let (id, granted) = (asked.text("grant_id"), "/api/v1/agency/workspaces");
    w.get(granted).bearer(&accountant.token).await.refused(403, "a token for an agency");
    assert_eq!(switch(w, &mut accountant, &p.agency.query).await["agency_role"], "accountant");
    assert!(w.get(granted).bearer(&accountant.token).await.items().is_empty());
    p.accept(&p.boss, &id, json!({})).await.expect(404);
    p.accept(&member, &id, json!({})).await.expect(403);
    ask_switch(w, &accountant, &p.shop.query).await.refused(403, "no place");

    assert_eq!(p.accept(&p.owner, &id, json!({})).await["status"], "accepted");
    let listed = w.get(granted).bearer(&accountant.token).await.items();
    assert_has(&listed[0], json!({ "workspace_id": p.shop.id, "name": "Bakery", "scope": "read" }));
    let claims = switch(w, &mut accountant, &p.shop.query).await;
    assert_has(&claims, json!({ "workspace_id": p.shop.id, "workspace_role": "agency_read" }));
    assert!(claims["agency_id"].is_null() && claims["agency_role"].is_null());
    p.shop.add(w, &accountant, &accountant, "owner").await.expect(404);
    p.shop.call(w, &member, "DELETE", &format!("/grants/{id}"), json!({})).await.expect(403);

    assert_eq!(events(w, "wallet", "grant.").await, "requested accepted");
    assert_eq!(events(w, "wallet", "agency.").await, "created member_added");
    let logged = json!({ "agency_id": p.agency.id, "workspace_id": p.shop.id, "scope": "read" });
    assert_eq!(details(w, "grant.accepted").await, [logged]);
}

#[tokio::test]
async fn asking_for_more_waits_for_an_owner_who_has_seen_it_and_asking_for_less_holds_at_once() {
    let (p, mut accountant) = Parties::with_accountant().await;
    let (w, id) = (&p.w, p.grant("read").await);
    assert_has(&p.ask(&p.boss, "manage").await.json, json!({ "status": "pending", "accepted_scope": "read" }));
    for meant in [json!({}), json!({ "scope": "read" })] {
        p.accept(&p.owner, &id, meant).await.refused(409, "now asks for `manage`");
    }
    assert_eq!(switch(w, &mut accountant, &p.shop.query).await["workspace_role"], "agency_read");
    p.accept(&p.owner, &id, json!({ "scope": "manage" })).await.expect(200);
    assert_eq!(switch(w, &mut accountant, "").await["workspace_role"], "agency_manage");

    assert_eq!(p.ask(&p.boss, "read").await["status"], "accepted");
    assert_eq!(reduced(w, &mut accountant).await["workspace_role"], "agency_read");

    p.agency.call(w, &p.boss, "DELETE", &format!("/grants/{id}"), json!({})).await.expect(204);
    p.ask(&p.boss, "manage").await.expect(201);
    p.accept(&p.owner, &id, json!({})).await.expect(404);
    p.accept(&p.owner, &p.agency.id, json!({})).await.refused(409, "now asks for `manage`");
}

#[tokio::test]
async fn each_way_of_losing_a_grant_ends_the_token_that_came_of_it() {
    let (p, mut accountant) = Parties::with_accountant().await;
    let (w, mut owner) = (&p.w, p.owner.clone());
    switch(w, &mut owner, &p.shop.query).await;
    for (user, path) in [
        (&p.owner, format!("{}/grants/{}", p.shop.path, p.agency.id)),
        (&p.boss, format!("{}/grants/{}", p.agency.path, p.shop.id)),
        (&p.boss, format!("{}/members/{}", p.agency.path, accountant.id)),
        (&p.boss, p.agency.path.clone()),
    ] {
        p.agency.add(w, &p.boss, &accountant, "accountant").await;
        p.grant("manage").await;
        assert_eq!(switch(w, &mut accountant, &p.shop.query).await["workspace_role"], "agency_manage");
        assert_eq!(verdict(w, &accountant.token).await, "allowed");
        by(w, user, "DELETE", &path, json!({})).await.expect(204);
        assert!(reduced(w, &mut accountant).await["workspace_id"].is_null(), "{path}");
        ask_switch(w, &accountant, &p.shop.query).await.expect(403);
    }
    assert_eq!(verdict(w, &owner.token).await, "allowed");
    assert!(p.shop.call(w, &owner, "GET", "/grants", json!({})).await.items().is_empty());
    assert_eq!(details(w, "grant.removed").await.len(), 2);
}

#[tokio::test]
async fn a_membership_comes_before_a_grant_and_the_best_grant_before_the_others() {
    let (mut p, mut accountant) = Parties::with_accountant().await;
    p.grant("read").await;
    p.agency = Organization::agency(&p.w, &p.boss).await;
    let w = &p.w;
    p.agency.add(w, &p.boss, &accountant, "admin").await.expect(201);
    p.grant("manage").await;
    p.shop.add(w, &p.owner, &accountant, "member").await.expect(201);
    assert_eq!(switch(w, &mut accountant, &p.shop.query).await["workspace_role"], "member");
    p.shop.remove(w, &p.owner, &accountant).await.expect(204);
    assert_eq!(reduced(w, &mut accountant).await["workspace_role"], "agency_manage");
    p.agency.remove(w, &accountant, &accountant).await.expect(204);
    assert_eq!(reduced(w, &mut accountant).await["workspace_role"], "agency_read");
    p.shop.call(w, &p.owner, "DELETE", "", json!({})).await.expect(204);
    assert!(reduced(w, &mut accountant).await["workspace_id"].is_null());
}
