//! Inviting an email to a workspace or an agency.

use serde_json::json;

use super::steps::*;
use crate::support::steps::{
    OTHER_PASSWORD, assert_has, assert_limited, by_password, last_link, prove, read, reset, sign_up, token_of,
};
use crate::support::{PASSWORD, Reply, User, World};

const INVITED: &str = "new@example.com";

async fn invite(w: &World, place: &Organization, user: &User, email: &str) -> Reply {
    place.call(w, user, "POST", "/members", json!({ "email": email })).await
}

#[tokio::test]
async fn an_invited_stranger_awaits_a_password_and_joins_by_the_link() {
    let w = World::start().await;
    let [owner] = users(&w, ["ana"]).await;
    let (shop, agency) = (Organization::workspace(&w, &owner).await, Organization::agency(&w, &owner).await);
    let invited = invite(&w, &shop, &owner, " New@Example.com").await.expect(201);
    assert_has(&invited.json, json!({ "email": INVITED, "status": "invited", "role": "member" }));
    let account = format!("/v1/users/{}", invited.text("user_id"));
    assert_eq!(read(&w, &account).await["status"], "awaiting_password");
    by_password(&w, INVITED, PASSWORD).await.expect(401);
    invite(&w, &shop, &owner, INVITED).await.expect(200);
    assert_eq!(w.outbox(INVITED).len(), 2, "it is sent again");

    reset(&w, &last_link(&w, INVITED), PASSWORD).await.expect(204);
    assert_eq!(read(&w, &account).await["status"], "active");
    let mut user = w.sign_in("wallet", INVITED).await;
    assert_eq!(switch(&w, &mut user, &shop.query).await["workspace_role"], "member");
    assert_eq!(events(&w, "wallet", "workspace.").await, "created member_added member_joined");

    let known = invite(&w, &agency, &owner, INVITED).await.expect(201);
    assert_has(&known.json, json!({ "user_id": user.id, "status": "active", "role": "accountant" }));
    assert_eq!(w.outbox(INVITED).len(), 2, "a verified email needs no invitation");
}

#[tokio::test]
async fn one_who_only_typed_the_address_gets_nothing_of_its_invitations() {
    let w = World::start().await;
    let [owner, squatter] = users(&w, ["ana", "new"]).await;
    let (shop, agency) = (Organization::workspace(&w, &owner).await, Organization::agency(&w, &owner).await);
    let grant = agency.call(&w, &owner, "POST", "/grants", json!({ "workspace_id": shop.id, "scope": "read" })).await;
    shop.call(&w, &owner, "POST", &format!("/grants/{}/accept", grant.text("grant_id")), json!({})).await.expect(200);
    for place in [&agency, &shop] {
        assert_eq!(invite(&w, place, &owner, INVITED).await["status"], "invited");
    }
    shop.add(&w, &owner, &squatter, "member").await.refused(409, "remove the invitation first");
    let link = last_link(&w, INVITED);
    for proven_another in [false, true] {
        if proven_another {
            prove(&w, &squatter.token, "email", "own@example.com").await.expect(200);
        }
        for place in [&agency, &shop] {
            ask_switch(&w, &squatter, &place.query).await.refused(403, "no place");
            place.call(&w, &squatter, "GET", "", json!({})).await.expect(404);
        }
    }
    reset(&w, &link, OTHER_PASSWORD).await.expect(400);

    sign_up(&w, INVITED, PASSWORD).await.expect(202);
    w.post("/v1/auth/verify", json!({ "token": token_of(&last_link(&w, INVITED)) })).await.expect(200);
    let mut meant = w.sign_in("wallet", INVITED).await;
    assert_ne!(meant.id, squatter.id);
    assert_eq!(switch(&w, &mut meant, &shop.query).await["workspace_role"], "member");
    assert!(!shop.call(&w, &owner, "GET", "", json!({})).await.body.contains(&squatter.id));
}

#[tokio::test]
async fn an_invitation_follows_the_address_to_the_account_that_proves_it_unless_withdrawn() {
    let w = World::start().await;
    let [owner, mut user] = users(&w, ["ana", "ben"]).await;
    let (kept, withdrawn) = (Organization::workspace(&w, &owner).await, Organization::workspace(&w, &owner).await);
    invite(&w, &kept, &owner, INVITED).await.expect(201);
    let reserved = invite(&w, &withdrawn, &owner, INVITED).await.text("user_id");
    withdrawn.call(&w, &owner, "DELETE", &format!("/members/{reserved}"), json!({})).await.expect(204);

    prove(&w, &user.token, "email", INVITED).await.expect(200);
    assert_eq!(switch(&w, &mut user, &kept.query).await["workspace_role"], "member");
    ask_switch(&w, &user, &withdrawn.query).await.expect(403);
}

#[tokio::test]
async fn invitations_are_limited_and_open_no_tenant_that_is_closed_to_sign_ups() {
    let w = World::with("[limits]\ninvitations_per_user = '2/1h'").await;
    let [owner] = users(&w, ["ana"]).await;
    let shop = Organization::workspace(&w, &owner).await;
    invite(&w, &shop, &owner, "first@example.com").await.expect(201);
    w.change_tenant("wallet", json!({ "allow_signup": false })).await;
    invite(&w, &shop, &owner, INVITED).await.expect(403);
    assert_limited(&invite(&w, &shop, &owner, INVITED).await, "invitations");
    assert!(w.outbox(INVITED).is_empty());
}
