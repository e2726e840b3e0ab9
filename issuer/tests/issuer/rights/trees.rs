//! Tenants' parents, and the mappings that let a user sign in below their own tenant.

use serde_json::{Value, json};

use super::steps::*;
use crate::support::steps::{MOBILE, assert_has, by_phone, grant, last_code, me, prove};
use crate::support::{Browser, PASSWORD, Reply, Tenant, User, World, claims};

async fn child(w: &World, id: &str, parent: &str) -> Tenant {
    w.tenant(id, json!({ "parent_id": parent, "auth_methods": ["password", "otp"] })).await
}

/// Maps a user of `wallet`, and returns the mapping's path.
async fn map(w: &World, user_id: &str, child: &str) -> String {
    let made = admin(w, "POST", "/v1/mappings", json!({ "user_id": user_id, "child_tenant_id": child })).await;
    format!("/v1/mappings/{}", made.expect(201).text("mapping_id"))
}

async fn log_in(w: &World, user: &User, tenant_id: &str) -> Reply {
    w.post("/v1/auth/login", json!({ "tenant_id": tenant_id, "email": user.email, "password": PASSWORD })).await
}

async fn attach(w: &World, id: &str, parent: impl Into<Value>) -> Reply {
    w.patch(&format!("/v1/tenants/{id}"), json!({ "parent_id": parent.into() })).by(&w.platform).await
}

#[tokio::test]
async fn a_tree_has_ten_levels_and_no_cycle_and_only_the_platform_shapes_it() {
    let w = World::start().await;
    let create = async |id: &str, parent: Option<&str>| {
        w.post("/v1/tenants", json!({ "tenant_id": id, "parent_id": parent })).by(&w.platform).await
    };
    create("t1", None).await.expect(201);
    for level in 2..=10 {
        create(&format!("t{level}"), Some(&format!("t{}", level - 1))).await.expect(201);
    }
    create("t11", Some("t10")).await.refused(400, "more than 10 levels");
    w.get("/v1/tenants/t11").by(&w.platform).await.expect(404);
    for (id, parent, why) in [
        ("t1", "wallet", "more than 10 levels"),
        ("t1", "t5", "cycle"),
        ("t3", "t3", "cycle"),
        ("t3", "nowhere", "no such tenant"),
        ("system", "wallet", "has no parent"),
    ] {
        attach(&w, id, parent).await.refused(400, why);
    }
    attach(&w, "t2", "wallet").await.expect(200);

    let branch = child(&w, "branch", "wallet").await;
    for parent in [json!("system"), json!("t1"), Value::Null] {
        let moved = w.patch("/v1/tenants/branch", json!({ "parent_id": parent })).by(&branch.admin).await;
        moved.refused(403, "platform administrator");
    }
    admin(&w, "POST", "/v1/tenants", json!({ "tenant_id": "own", "parent_id": "wallet" })).await.expect(403);
    admin(&w, "PATCH", "/v1/tenants/t1", json!({ "parent_id": "wallet" })).await.expect(404);

    let [user] = users(&w, ["ana"]).await;
    let mapping = map(&w, &user.id, "t10").await;
    assert_eq!(claims(&w.sign_in("t10", &user.email).await.token)["allowed_tenants"], json!(["t10", "wallet"]));
    attach(&w, "t2", Value::Null).await.refused(409, "users of wallet are mapped into t10");
    admin(&w, "DELETE", &mapping, json!({})).await.expect(204);
    attach(&w, "t2", Value::Null).await.expect(200);
}

#[tokio::test]
async fn allowed_tenants_are_the_own_the_home_the_mapped_ancestors_and_the_unbroken_descendants() {
    let w = World::start().await;
    attach(&w, "wallet", "system").await.expect(200);
    for (id, parent) in [("region", "wallet"), ("city", "region"), ("shop", "city"), ("sibling", "wallet")] {
        child(&w, id, parent).await;
    }
    let [user] = users(&w, ["ana"]).await;
    let allowed = async |tenant: &str| {
        let claims = claims(&w.sign_in(tenant, &user.email).await.token);
        assert_has(&claims, json!({ "tenant_id": tenant, "sub": user.id }));
        assert_eq!(claims["home_tenant_id"].as_str(), (tenant != "wallet").then_some("wallet"));
        claims["allowed_tenants"].clone()
    };
    assert_eq!(allowed("wallet").await, json!(["wallet"]));
    log_in(&w, &user, "region").await.expect(401);

    for tenant in ["region", "shop", "sibling"] {
        map(&w, &user.id, tenant).await;
    }
    assert_eq!(allowed("wallet").await, json!(["wallet", "region", "sibling"]));
    assert_eq!(allowed("region").await, json!(["region", "wallet"]));
    assert_eq!(allowed("shop").await, json!(["shop", "region", "wallet"]));
    log_in(&w, &user, "city").await.expect(401);

    map(&w, &user.id, "city").await;
    assert_eq!(allowed("wallet").await, json!(["wallet", "region", "sibling", "city", "shop"]));
    assert_eq!(allowed("city").await, json!(["city", "shop", "region", "wallet"]));
    w.change_tenant("city", json!({ "status": "disabled" })).await;
    assert_eq!(allowed("region").await, json!(["region", "wallet"]));

    let local = w.register("shop", &user.email).await;
    assert_ne!(local.id, user.id);
    assert_eq!(claims(&local.token)["allowed_tenants"], json!(["shop"]), "the same email opens no parent");
    assert_eq!(w.sign_in("shop", &user.email).await.id, local.id, "neither has proven it");
    prove(&w, &user.token, "email", &user.email).await.expect(200);
    assert_eq!(w.sign_in("shop", &user.email).await.id, user.id, "an unproven email does not keep the guest out");
    prove(&w, &local.token, "email", &user.email).await.expect(200);
    assert_eq!(w.sign_in("shop", &user.email).await.id, local.id);
    log_in(&w, &user, "system").await.expect(401);
}

#[tokio::test]
async fn a_client_that_the_child_controls_gets_no_way_into_the_home_tenant() {
    let w = World::start().await;
    let (_, [user], mut browser) = (child(&w, "branch", "wallet").await, users(&w, ["ana"]).await, Browser::new(&w));
    map(&w, &user.id, "branch").await;
    browser.sign_in("branch", &user.email).await.shows(200, "Signed in");
    for (owner, allowed, status) in [("branch", json!(["branch"]), 403), ("system", json!(["branch", "wallet"]), 200)] {
        let app = w.web_app(owner, json!({})).await;
        let first = app.tokens(&mut browser, &[("acr_values", "tenant:branch")]).await;
        for token in [first.text("access_token"), app.refresh(&first.text("refresh_token")).await.text("access_token")]
        {
            assert_has(&claims(&token), json!({ "allowed_tenants": allowed, "home_tenant_id": "wallet" }));
            assert_eq!(verdict(&w, &token).await, "allowed");
            me(&w, &token).await.expect(status);
        }
    }
}

#[tokio::test]
async fn the_home_tenant_maps_the_child_gives_roles_and_either_can_end_it() {
    let w = World::start().await;
    let (branch, [mut user]) = (child(&w, "branch", "wallet").await, users(&w, ["ana"]).await);
    admin(&w, "PATCH", &format!("/v1/users/{}", user.id), json!({ "roles": ["admin"] })).await.expect(200);
    let new = json!({ "user_id": user.id, "child_tenant_id": "branch" });
    let with_roles = json!({ "user_id": user.id, "child_tenant_id": "branch", "roles": ["admin"] });
    admin(&w, "POST", "/v1/mappings", with_roles).await.refused(403, "child's administrator");
    w.post("/v1/mappings", new.clone()).by(&branch.admin).await.refused(400, "no tenant below");
    let mapping = map(&w, &user.id, "branch").await;
    admin(&w, "POST", "/v1/mappings", new).await.refused(409, "already");
    admin(&w, "PATCH", &mapping, json!({ "roles": ["admin"] })).await.refused(403, "child's administrator");

    let mut guest = w.sign_in("branch", &user.email).await;
    assert_eq!(claims(&guest.token)["role"], json!([]), "a role at home counts for nothing here");
    w.get("/v1/clients").bearer(&guest.token).await.expect(403);
    w.patch(&mapping, json!({ "roles": ["clerk", "teller"] })).by(&branch.admin).await.expect(200);
    assert_eq!(switch(&w, &mut guest, "").await["role"], json!(["clerk", "teller"]));
    w.delete("/v1/roles/clerk").by(&branch.admin).await.expect(204);
    assert_eq!(reduced(&w, &mut guest).await["role"], json!(["teller"]));
    w.patch(&mapping, json!({ "roles": [] })).by(&branch.admin).await.expect(200);
    assert_eq!(reduced(&w, &mut guest).await["role"], json!([]));

    assert_eq!(switch(&w, &mut user, "").await["allowed_tenants"], json!(["wallet", "branch"]));
    w.delete(&mapping).by(&branch.admin).await.expect(204);
    assert_has(&reduced(&w, &mut user).await, json!({ "allowed_tenants": ["wallet"], "role": ["admin"] }));
    assert_eq!(verdict(&w, &guest.token).await, "revoked");
    map(&w, &user.id, "branch").await;
    ask_switch(&w, &guest, "").await.expect(401);
    for tenant in ["wallet", "branch"] {
        assert_eq!(events(&w, tenant, "mapping.").await, "created updated updated deleted created");
    }
}

#[tokio::test]
async fn a_childs_administrator_gains_nothing_in_the_parent_or_in_system() {
    let w = World::start().await;
    attach(&w, "wallet", "system").await.expect(200);
    let (branch, [user]) = (child(&w, "branch", "wallet").await, users(&w, ["ana"]).await);
    let local = w.register("branch", "ben@example.com").await;
    for above in ["wallet", "system", "branch"] {
        let upwards = json!({ "user_id": local.id, "child_tenant_id": above });
        w.post("/v1/mappings", upwards).by(&branch.admin).await.refused(400, "no tenant below");
    }
    for (client, why) in [
        (json!({ "name": "A", "cross_tenant": true }), "cross_tenant"),
        (json!({ "name": "A", "scopes": ["gateway"] }), "gateway"),
    ] {
        w.post("/v1/clients", client).by(&branch.admin).await.refused(400, why);
    }
    w.patch(&map(&w, &user.id, "branch").await, json!({ "roles": ["admin"] })).by(&branch.admin).await.expect(200);
    let (guest, account) = (w.sign_in("branch", &user.email).await, format!("/v1/users/{}", user.id));
    assert_eq!(names(&w.get("/v1/tenants").bearer(&guest.token).await), "branch");
    for token in [&guest.token, &w.token(&branch.admin).await] {
        for path in ["/v1/users?tenant_id=wallet", "/v1/users?tenant_id=system", "/v1/keys"] {
            w.get(path).bearer(token).await.refused(403, "platform administrator");
        }
        w.patch(&account, json!({ "roles": ["admin"] })).bearer(token).await.expect(404);
        w.get("/v1/tenants/wallet").bearer(token).await.expect(404);
    }
    // The child's apps hold this token.
    for (method, path, body) in [
        ("POST", "/v1/users/me/email", json!({ "email": "other@example.com" })),
        ("POST", "/v1/workspaces", json!({ "name": "Bakery" })),
        ("DELETE", "/v1/users/me", json!({})),
    ] {
        by(&w, &guest, method, path, body).await.refused(403, "own tenant");
    }
    ask_switch(&w, &guest, &Organization::workspace(&w, &user).await.query).await.refused(403, "no place");
    w.get("/v1/clients").bearer(&w.sign_in_again(&user).await.token).await.expect(403);
    admin(&w, "GET", "/v1/users?tenant_id=branch", json!({})).await.expect(403);
    w.delete(&account).by(&w.wallet.backend).await.refused(403, "an administrator");

    admin(&w, "PATCH", &account, json!({ "status": "suspended" })).await.expect(200);
    assert_eq!(verdict(&w, &guest.token).await, "revoked");
    log_in(&w, &user, "branch").await.expect(401);
}

#[tokio::test]
async fn a_parents_user_signs_in_at_the_childs_page_only_while_mapped() {
    let w = World::start().await;
    child(&w, "branch", "wallet").await;
    let (app, [user], mut browser) = (w.web_app("branch", json!({})).await, users(&w, ["ana"]).await, Browser::new(&w));
    browser.sign_in("wallet", &user.email).await.shows(200, "Signed in as");
    let page = browser.open(&app.url(&[])).await;
    assert!(!page.shows(200, "Sign in").text().contains(&user.email));
    let (action, hidden) = page.form("/login?");
    let hidden: Vec<_> = hidden.iter().map(|(name, value)| (&**name, &**value)).collect();
    assert_eq!(browser.post(&action.replace("/login?", "/login/parent?"), &hidden).await.status, 403);
    assert!(browser.enter(&page, &user.email).await.location().is_none(), "nor does the password work");

    let mapping = map(&w, &user.id, "branch").await;
    let page = browser.open(&app.url(&[])).await;
    let code =
        browser.submit_to(page.shows(200, "Continue as ana@example.com"), "/login/parent", &[]).await.sent("code");
    let token = app.exchange(&code, &[]).await.text("access_token");
    assert_has(&claims(&token), json!({ "tenant_id": "branch", "home_tenant_id": "wallet", "sub": user.id }));
    let mut other = Browser::new(&w);
    other.sign_in("branch", &user.email).await.shows(200, "Signed in as ana@example.com");
    other.open("/login?tenant_id=wallet").await.form("/login?");

    let unused = app.code(&mut browser, &[]).await;
    admin(&w, "DELETE", &mapping, json!({})).await.expect(204);
    assert_eq!(verdict(&w, &token).await, "revoked");
    app.exchange(&unused, &[]).await.refused(400, "invalid_grant");
    for browser in [&mut browser, &mut other] {
        browser.open(&app.url(&[])).await.form("/login?");
    }
    browser.open("/login?tenant_id=wallet").await.shows(200, "Signed in as");
}

#[tokio::test]
async fn a_guest_signs_in_only_by_a_method_that_their_own_tenant_has_on() {
    let w = World::start().await;
    child(&w, "branch", "wallet").await;
    let (by_mobile, [user]) = (by_phone(&w, MOBILE).await.text("user_id"), users(&w, ["ana"]).await);
    for id in [&by_mobile, &user.id] {
        map(&w, id, "branch").await;
    }
    w.post("/v1/auth/otp/send", json!({ "mobile": MOBILE, "tenant_id": "branch" })).await.expect(200);
    let code = json!({ "grant_type": "otp", "tenant_id": "branch", "mobile": MOBILE, "otp": last_code(&w, MOBILE) });
    let token = grant(&w, code).await.text("access_token");
    assert_has(&claims(&token), json!({ "tenant_id": "branch", "home_tenant_id": "wallet", "sub": by_mobile }));

    log_in(&w, &user, "branch").await.expect(200);
    w.change_tenant("wallet", json!({ "auth_methods": ["otp"] })).await;
    log_in(&w, &user, "branch").await.expect(401);
}
