//! Roles, and the groups that give them.

use serde_json::json;

use super::steps::*;
use crate::support::steps::{assert_has, details, last_link, prove, read, reset, sign_up, token_of};
use crate::support::{PASSWORD, World, claims};

#[tokio::test]
async fn groups_nest_ten_deep_and_a_cycle_or_an_eleventh_level_is_refused() {
    let w = World::start().await;
    let mut chain = Vec::new();
    for level in 0..11 {
        chain.push(new_group(&w, &format!("Level {level}"), &[&format!("r{level}")]).await);
    }
    for outer in [0, 1, 2, 3, 5, 6, 7, 8, 9] {
        join(&w, &chain[outer], &chain[outer + 1]).await.expect(201);
    }
    join(&w, &chain[4], &chain[5]).await.refused(400, "more than 10 deep");
    admin(&w, "DELETE", &format!("/v1/groups/{}/members/{}", chain[9], chain[10]), json!({})).await.expect(204);
    join(&w, &chain[4], &chain[5]).await.expect(201);
    join(&w, &chain[4], &chain[5]).await.expect(200);
    for (outer, inner, why) in
        [(9, 10, "10 deep"), (10, 0, "10 deep"), (9, 0, "cycle"), (1, 0, "cycle"), (3, 3, "cycle")]
    {
        join(&w, &chain[outer], &chain[inner]).await.refused(400, why);
    }
    // A second way to the same group is no cycle.
    join(&w, &chain[0], &chain[9]).await.expect(201);

    let [user] = users(&w, ["ana"]).await;
    join(&w, &chain[9], &user.id).await.expect(201);
    let all: Vec<_> = (0..10).map(|level| format!("r{level}")).collect();
    assert_eq!(claims(&w.sign_in_again(&user).await.token)["role"], json!(all));
}

#[tokio::test]
async fn two_nestings_at_once_cannot_close_a_cycle() {
    let w = World::start().await;
    for round in 0..5 {
        let (a, b) = (new_group(&w, &format!("a{round}"), &[]).await, new_group(&w, &format!("b{round}"), &[]).await);
        let (first, second) = tokio::join!(join(&w, &a, &b), join(&w, &b, &a));
        assert!(matches!((first.status, second.status), (201, 400) | (400, 201)), "{first:?} {second:?}");
    }
}

#[tokio::test]
async fn each_refresh_resolves_the_roles_and_only_a_real_loss_ends_the_token() {
    let w = World::start().await;
    let [mut user, mut other] = users(&w, ["ana", "ben"]).await;
    let (outer, inner) =
        (new_group(&w, "Outer", &["teller", "viewer"]).await, new_group(&w, "Inner", &["clerk"]).await);
    let (own, group) = (format!("/v1/users/{}", user.id), format!("/v1/groups/{outer}"));
    for (group, member) in [(&outer, &inner), (&inner, &user.id), (&outer, &user.id)] {
        join(&w, group, member).await.expect(201);
    }
    admin(&w, "PATCH", &own, json!({ "roles": ["teller", "own"] })).await.expect(200);
    assert_eq!(verdict(&w, &user.token).await, "allowed", "gaining ends nothing");
    assert_eq!(switch(&w, &mut user, "").await["role"], json!(["clerk", "own", "teller", "viewer"]));
    let held = read(&w, &format!("{own}/roles")).await.json;
    assert_has(&held, json!({ "roles": ["own", "teller"], "effective_roles": claims(&user.token)["role"] }));

    admin(&w, "PATCH", &own, json!({ "roles": ["own"] })).await.expect(200);
    admin(&w, "DELETE", &format!("{group}/members/{}", user.id), json!({})).await.expect(204);
    assert_eq!(verdict(&w, &user.token).await, "allowed", "both still come through the inner group");

    for (method, path, body, left) in [
        ("PATCH", &*group, json!({ "roles": ["teller"] }), json!(["clerk", "own", "teller"])),
        ("DELETE", "/v1/roles/clerk", json!({}), json!(["own", "teller"])),
        ("DELETE", &group, json!({}), json!(["own"])),
        ("DELETE", "/v1/roles/own", json!({}), json!([])),
    ] {
        assert!(admin(&w, method, path, body).await.status < 300, "{method} {path}");
        assert_eq!(reduced(&w, &mut user).await["role"], left, "{method} {path}");
    }
    assert_eq!(verdict(&w, &other.token).await, "allowed");
    assert_eq!(switch(&w, &mut other, "").await["role"], json!([]));
    let logged = "created created member_added member_added member_added member_removed updated deleted";
    assert_eq!(events(&w, "wallet", "group.").await, logged);
    assert_eq!(details(&w, "group.member_removed").await, [json!({ "group_id": outer, "member_id": user.id })]);
}

#[tokio::test]
async fn the_owners_group_makes_an_administrator_which_is_recorded_even_with_audit_off() {
    let w = World::start().await;
    w.change_tenant("wallet", json!({ "audit_enabled": false })).await;
    let [mut user] = users(&w, ["ana"]).await;
    let owners = read(&w, "/v1/groups").await.items()[0]["group_id"].as_str().unwrap().to_owned();
    join(&w, &new_group(&w, "Tellers", &["teller"]).await, &user.id).await.expect(201);
    let members = format!("/v1/groups/{owners}/members");
    admin(&w, "POST", &members, json!({ "email": user.email })).await.refused(400, "has not verified");
    join(&w, &owners, &user.id).await.expect(201);
    w.get("/v1/clients").bearer(&user.token).await.expect(403);
    switch(&w, &mut user, "").await;
    w.get("/v1/clients").bearer(&user.token).await.expect(200);
    w.delete(&format!("/v1/users/{}", user.id)).by(&w.wallet.backend).await.refused(403, "an administrator");

    let partner = w.client("wallet", json!({ "name": "Partner", "external": true, "grant_types": ["password"] })).await;
    let body = json!({ "email": user.email, "password": PASSWORD });
    let lent = w.post("/v1/auth/login", body).basic(&partner.id, &partner.secret).await.text("access_token");
    assert_eq!(claims(&lent)["role"], json!(["teller"]), "a third party never gets `admin`");
    w.get("/v1/clients").bearer(&lent).await.expect(403);

    admin(&w, "DELETE", &format!("{members}/{}", user.id), json!({})).await.expect(204);
    w.get("/v1/clients").bearer(&user.token).await.expect(401);
    assert_eq!(events(&w, "wallet", "group.").await, "member_added member_removed");
}

#[tokio::test]
async fn a_domain_rule_takes_a_user_at_their_own_first_proof_of_the_email() {
    let w = World::start().await;
    let rule = json!({ "name": "Office", "roles": ["office"], "email_domains": ["Corp.example"] });
    let group = admin(&w, "POST", "/v1/groups", rule).await.expect(201).text("group_id");
    let roles = async |email: &str| claims(&w.sign_in("wallet", email).await.token)["role"].clone();
    for (email, wanted) in
        [("a@corp.example", json!(["office"])), ("b@sub.corp.example", json!([])), ("c@corp.example.org", json!([]))]
    {
        sign_up(&w, email, PASSWORD).await.expect(202);
        w.post("/v1/auth/verify", json!({ "token": token_of(&last_link(&w, email)) })).await.expect(200);
        assert_eq!(roles(email).await, wanted, "{email}");
    }
    let on_its_word = json!({ "email": "d@corp.example", "email_verified": true, "password": PASSWORD });
    w.post("/v1/users", on_its_word).by(&w.wallet.backend).await.expect(201);
    assert_eq!(roles("d@corp.example").await, json!([]), "a backend hands out no roles");

    let mut user = w.register("wallet", "e@corp.example").await;
    assert_eq!(roles(&user.email).await, json!([]), "anyone can type an address");
    prove(&w, &user.token, "email", &user.email).await.expect(200);
    assert_eq!(switch(&w, &mut user, "").await["role"], json!(["office"]));
    admin(&w, "DELETE", &format!("/v1/groups/{group}/members/{}", user.id), json!({})).await.expect(204);
    reduced(&w, &mut user).await;
    prove(&w, &user.token, "email", "f@corp.example").await.expect(200);
    assert_eq!(switch(&w, &mut user, "").await["role"], json!([]), "a later proof does not undo a removal");
}

#[tokio::test]
async fn an_email_makes_no_administrator_of_an_account_that_a_backend_can_enter() {
    let w = World::start().await;
    let rule = json!({ "name": "Board", "roles": ["admin"], "email_domains": ["corp.example"] });
    let board = admin(&w, "POST", "/v1/groups", rule).await.expect(201).text("group_id");
    let owners = format!("/v1/groups/{}/members", new_group(&w, "Owners", &["admin"]).await);
    for (email, mobile, by, promoted) in [
        ("a@corp.example", Some("+34612345671"), &w.wallet.backend, false),
        ("b@corp.example", None, &w.wallet.backend, true),
        ("c@corp.example", Some("+34612345673"), &w.wallet.admin, true),
    ] {
        w.post("/v1/users", json!({ "email": email, "mobile": mobile, "invite": true })).by(by).await.expect(201);
        let added = admin(&w, "POST", &owners, json!({ "email": email })).await;
        assert_eq!(added.status, if promoted { 201 } else { 400 }, "{email}");
        reset(&w, &last_link(&w, email), PASSWORD).await.expect(204);
        assert_eq!(claims(&w.sign_in("wallet", email).await.token)["role"] == json!(["admin"]), promoted, "{email}");
    }
    assert_eq!(read(&w, &format!("/v1/groups/{board}/members")).await.items().len(), 2);

    let on_its_word = json!({ "email": "d@corp.example", "email_verified": true, "password": PASSWORD });
    w.post("/v1/users", on_its_word).by(&w.wallet.backend).await.expect(201);
    admin(&w, "POST", &owners, json!({ "email": "d@corp.example" })).await.refused(400, "a backend chose");
}

#[tokio::test]
async fn a_group_with_a_bad_field_or_a_foreign_member_is_refused() {
    let w = World::start().await;
    let group = new_group(&w, "Tellers", &[]).await;
    let many: Vec<_> = (0..51).map(|number| format!("r{number}")).collect();
    for (body, status, why) in [
        (json!({ "name": "Tellers" }), 409, "another group"),
        (json!({ "name": " " }), 400, "name"),
        (json!({ "name": "A", "roles": ["teller,admin"] }), 400, "roles"),
        (json!({ "name": "A", "roles": many }), 400, "up to 50"),
        (json!({ "name": "A", "email_domains": ["*.example.com"] }), 400, "email_domains"),
    ] {
        admin(&w, "POST", "/v1/groups", body).await.refused(status, why);
    }
    let transit = w.tenant("transit", json!({})).await;
    let theirs = w.get("/v1/groups").by(&transit.admin).await.items()[0]["group_id"].as_str().unwrap().to_owned();
    join(&w, &group, &theirs).await.refused(404, "group");
    join(&w, &group, &w.register("transit", "ana@example.com").await.id).await.refused(404, "user");
    let provider = json!({ "preset": "google", "enabled": false, "default_group_id": theirs });
    admin(&w, "POST", "/v1/providers", provider).await.refused(400, "default_group_id");
    admin(&w, "POST", &format!("/v1/groups/{group}/members"), json!({})).await.refused(400, "exactly one");
}

#[tokio::test]
async fn a_token_that_would_pass_the_size_limit_is_not_issued_and_the_session_lives() {
    let w = World::start().await;
    let [mut user] = users(&w, ["ana"]).await;
    let mut group = String::new();
    for number in 0..4 {
        assert_eq!(switch(&w, &mut user, "").await["role"].as_array().unwrap().len(), number * 50);
        assert_eq!(verdict(&w, &user.token).await, "allowed");
        let roles: Vec<_> = (0..50).map(|role| format!("{number}-{role:062}")).collect();
        group = new_group(&w, &number.to_string(), &roles.iter().map(String::as_str).collect::<Vec<_>>()).await;
        join(&w, &group, &user.id).await.expect(201);
    }
    ask_switch(&w, &user, "").await.refused(400, "token_too_large");
    let again = json!({ "email": user.email, "password": PASSWORD });
    w.post("/v1/auth/login", again).await.refused(400, "16 KiB: with 200 roles");
    assert_eq!(read(&w, &format!("/v1/users/{}/sessions", user.id)).await.items().len(), 1);
    admin(&w, "DELETE", &format!("/v1/groups/{group}"), json!({})).await.expect(204);
    assert_eq!(reduced(&w, &mut user).await["role"].as_array().unwrap().len(), 150);
}
