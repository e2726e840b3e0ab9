//! Workspaces, their members, and switching a token's context.

use serde_json::{Value, json};

use super::steps::*;
use crate::support::steps::{assert_has, details, grant};
use crate::support::{HOUR, World, claims};

/// The context claims that a token has.
fn context(claims: &Value) -> String {
    let names = ["workspace_id", "workspace_role", "agency_id", "agency_role"];
    names.iter().filter_map(|name| claims[name].as_str()).collect::<Vec<_>>().join(" ")
}

#[tokio::test]
async fn each_role_does_only_its_own_part() {
    let w = World::start().await;
    let [owner, mut manager, member, other] = users(&w, ["ana", "ben", "cem", "dua"]).await;
    for name in [String::new(), "x".repeat(121)] {
        by(&w, &owner, "POST", "/v1/workspaces", json!({ "name": name })).await.refused(400, "name");
    }
    let shop = Organization::workspace(&w, &owner).await;
    shop.add(&w, &owner, &manager, "admin").await.expect(201);
    shop.add(&w, &manager, &member, "member").await.expect(201);
    shop.add(&w, &manager, &member, "member").await.expect(200);
    let (rename, none) = (json!({ "name": "Mill" }), json!({}));
    w.tenant("transit", json!({})).await;
    for (reply, status, why) in [
        (shop.add(&w, &manager, &member, "admin").await, 409, "a member already"),
        (shop.add(&w, &owner, &other, "accountant").await, 400, "owner, admin, member"),
        (shop.add(&w, &owner, &w.register("transit", &other.email).await, "member").await, 404, "user"),
        (shop.add(&w, &member, &other, "member").await, 403, "an owner or an admin"),
        (shop.set_role(&w, &member, &member, "admin").await, 403, "an owner or an admin"),
        (shop.remove(&w, &member, &manager).await, 403, "an owner or an admin"),
        (shop.call(&w, &member, "PATCH", "", rename.clone()).await, 403, "an owner or an admin"),
        (shop.add(&w, &manager, &other, "owner").await, 403, "only an owner"),
        (shop.set_role(&w, &manager, &manager, "owner").await, 403, "only an owner"),
        (shop.set_role(&w, &manager, &owner, "member").await, 403, "only an owner"),
        (shop.remove(&w, &manager, &owner).await, 403, "only an owner"),
        (shop.call(&w, &manager, "DELETE", "", none.clone()).await, 403, "needs an owner"),
        (shop.call(&w, &other, "GET", "", none.clone()).await, 404, "workspace"),
        (by(&w, &owner, "GET", &format!("/v1/agencies/{}", shop.id), none.clone()).await, 404, "agency"),
    ] {
        reply.refused(status, why);
    }
    assert_eq!(shop.call(&w, &manager, "PATCH", "", rename).await["members"].as_array().unwrap().len(), 3);
    let listed = w.get("/api/v1/workspaces").bearer(&member.token).await.items();
    assert_has(&listed[0], json!({ "workspace_id": shop.id, "name": "Mill", "role": "member" }));
    shop.remove(&w, &member, &member).await.expect(204);
    assert!(w.get("/v1/workspaces").bearer(&member.token).await.items().is_empty());

    w.advance(HOUR);
    shop.call(&w, &owner, "DELETE", "", none.clone()).await.refused(403, "recent sign-in");
    switch(&w, &mut manager, &shop.query).await;
    shop.call(&w, &w.sign_in_again(&owner).await, "DELETE", "", none).await.expect(204);
    assert_eq!(context(&reduced(&w, &mut manager).await), "");
    let logged = "created member_added member_added updated member_removed deleted";
    assert_eq!(events(&w, "wallet", "workspace.").await, logged);
    assert_has(&details(&w, "workspace.member_added").await[0], json!({ "workspace_id": shop.id, "role": "admin" }));
}

#[tokio::test]
async fn the_last_owner_cannot_go_even_when_two_leave_at_once() {
    let w = World::start().await;
    let [ana, ben] = users(&w, ["ana", "ben"]).await;
    for (place, highest, lower) in [
        (Organization::workspace(&w, &ana).await, "owner", "admin"),
        (Organization::agency(&w, &ana).await, "admin", "accountant"),
    ] {
        let last = format!("the last {highest}");
        let invitation = json!({ "email": "new@example.com", "role": highest });
        place.call(&w, &ana, "POST", "/members", invitation).await.expect(201);
        place.remove(&w, &ana, &ana).await.refused(409, &last);
        place.set_role(&w, &ana, &ana, lower).await.refused(409, &last);
        place.add(&w, &ana, &ben, highest).await.expect(201);
        let (first, second) = tokio::join!(place.remove(&w, &ana, &ana), place.remove(&w, &ben, &ben));
        assert!(matches!((first.status, second.status), (204, 409) | (409, 204)), "{first:?} {second:?}");
    }
}

#[tokio::test]
async fn erasing_the_last_owner_hands_the_workspace_to_the_most_senior_member() {
    let w = World::start().await;
    let [owner, member, mut manager] = users(&w, ["ana", "ben", "cem"]).await;
    let (shared, own) = (Organization::workspace(&w, &owner).await, Organization::workspace(&w, &owner).await);
    shared.add(&w, &owner, &member, "member").await.expect(201);
    shared.add(&w, &owner, &manager, "admin").await.expect(201);
    w.delete("/v1/users/me").bearer(&owner.token).await.expect(204);
    assert_eq!(switch(&w, &mut manager, &shared.query).await["workspace_role"], "owner");
    assert_eq!(shared.call(&w, &member, "GET", "/members", json!({})).await.items().len(), 2);
    assert_eq!(details(&w, "workspace.deleted").await, [json!({ "workspace_id": own.id })]);
}

#[tokio::test]
async fn a_token_has_one_context_which_a_refresh_keeps_switches_or_leaves() {
    let w = World::start().await;
    let [mut user, other] = users(&w, ["ana", "ben"]).await;
    let (shop, agency) = (Organization::workspace(&w, &user).await, Organization::agency(&w, &user).await);
    let (foreign, first) = (Organization::workspace(&w, &other).await, user.clone());
    assert_eq!(context(&claims(&w.sign_in_again(&user).await.token)), "");
    let (in_shop, in_agency) = (format!("{} owner", shop.id), format!("{} admin", agency.id));
    for (query, wanted) in
        [(&*shop.query, &*in_shop), ("", &in_shop), (&agency.query, &in_agency), ("agency_id=none", ""), ("", "")]
    {
        let claims = switch(&w, &mut user, query).await;
        assert_eq!((&*context(&claims), &claims["account_status"]), (wanted, &json!("active")), "{query}");
    }
    assert_eq!(claims(&user.token)["sid"], claims(&first.token)["sid"]);

    switch(&w, &mut user, &shop.query).await;
    ask_switch(&w, &user, &format!("{}&{}", shop.query, agency.query)).await.refused(400, "never both");
    for query in [foreign.query, format!("agency_id={}", shop.id), format!("workspace_id={}", agency.id)] {
        ask_switch(&w, &user, &query).await.refused(403, "no place");
    }
    w.advance(HOUR);
    assert_eq!(context(&switch(&w, &mut user, "").await), in_shop, "a refusal uses nothing up");

    let body = json!({ "grant_type": "refresh_token", "refresh_token": user.refresh_token, "agencyId": agency.id });
    let tokens = grant(&w, body).await;
    assert_eq!(context(&claims(&tokens.text("access_token"))), in_agency);
    assert_ne!(tokens["refresh_token"], user.refresh_token);
}

#[tokio::test]
async fn losing_a_membership_ends_only_the_tokens_for_that_workspace() {
    let w = World::start().await;
    let [owner, mut member] = users(&w, ["ana", "ben"]).await;
    let (shop, own) = (Organization::workspace(&w, &owner).await, Organization::workspace(&w, &member).await);
    shop.add(&w, &owner, &member, "admin").await.expect(201);
    let (plain, mut elsewhere) = (member.token.clone(), w.sign_in_again(&member).await);
    switch(&w, &mut elsewhere, &own.query).await;
    switch(&w, &mut member, &shop.query).await;

    shop.set_role(&w, &owner, &member, "member").await.expect(200);
    w.get("/v1/users/me").bearer(&member.token).await.expect(401);
    assert_eq!(reduced(&w, &mut member).await["workspace_role"], "member");
    shop.remove(&w, &owner, &member).await.expect(204);
    assert_eq!(context(&reduced(&w, &mut member).await), "");
    assert_eq!([verdict(&w, &plain).await, verdict(&w, &elsewhere.token).await], ["allowed"; 2]);

    shop.add(&w, &owner, &member, "member").await.expect(201);
    switch(&w, &mut member, &shop.query).await;
    assert_eq!(verdict(&w, &member.token).await, "allowed");
    assert_eq!(details(&w, "workspace.member_updated").await, [json!({ "workspace_id": shop.id, "role": "member" })]);
}
