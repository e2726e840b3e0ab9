use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{PASSWORD, Send, Stack, User};

const ROUTES: &str = r#"
[[routes]]
path = "/{tenant}/v1/till"
roles = ["teller"]

[[routes]]
path = "/{tenant}/v1/report"
scopes = ["read"]
"#;

/// The sample tenants' own routes are narrowed, or they would win over those for any tenant.
async fn start() -> Stack {
    let stack = Stack::start().await;
    let narrowed =
        |text: &str| text.replace("/wallet/{*rest}", "/wallet/balance").replace("/transit/{*rest}", "/transit/trips");
    stack.reload("ok", |text| narrowed(text) + ROUTES).await;
    stack
}

async fn new_group(stack: &Stack, name: &str, roles: &[&str]) -> String {
    let group = stack.admin(Method::POST, "/v1/groups", json!({ "name": name, "roles": roles })).await;
    group["group_id"].as_str().unwrap().to_owned()
}

/// Maps a user of `home` into `child` with these roles, and returns the mapping's path.
async fn map(stack: &Stack, user: &User, home: &str, child: &str, roles: &[&str]) -> String {
    let body = json!({ "user_id": user.id, "child_tenant_id": child });
    let mapping = stack.admin_in(home, Method::POST, "/v1/mappings", body).await;
    let path = format!("/v1/mappings/{}", mapping["mapping_id"].as_str().unwrap());
    stack.admin_in(child, Method::PATCH, &path, json!({ "roles": roles })).await;
    path
}

async fn new_tenant(stack: &Stack, id: &str, parent: &str) {
    let body = json!({ "tenant_id": id, "name": id, "parent_id": parent, "auth_methods": ["password"] });
    stack.admin_in("system", Method::POST, "/v1/tenants", body).await;
}

/// Those of the tenants that the token enters. Each of the others must answer 403.
async fn entered(stack: &Stack, token: &str) -> String {
    let mut open = Vec::new();
    for tenant in ["system", "wallet", "region", "branch", "sibling", "transit"] {
        let reply = stack.get(&format!("/{tenant}/v1/items")).bearer_auth(token).reply().await;
        match &*reply.verdict() {
            "403 wrong_tenant" => continue,
            _ => assert_eq!(reply.identity()[0], format!("x-tenant-id={tenant}")),
        }
        open.push(tenant);
    }
    open.join(" ")
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_role_comes_through_nested_groups_and_each_way_of_losing_it_ends_the_token() {
    const TILL: &str = "/wallet/v1/till";
    let stack = start().await;
    let (mut user, bystander) = (stack.user("wallet").await, stack.user("wallet").await);
    let (outer, middle) = (new_group(&stack, "outer", &[]).await, new_group(&stack, "middle", &[]).await);
    let inner = new_group(&stack, "inner", &[]).await;
    let (group, members) = (|id: &str| format!("/v1/groups/{id}"), |id: &str| format!("/v1/groups/{id}/members"));
    let teller = json!({ "roles": ["teller"] });
    stack.admin(Method::PATCH, &group(&outer), teller.clone()).await;
    stack.admin(Method::POST, &members(&outer), json!({ "group_id": middle })).await;
    stack.admin(Method::POST, &members(&middle), json!({ "group_id": inner })).await;

    let own = format!("/v1/users/{}", user.id);
    let (join, none) = (json!({ "user_id": user.id }), json!({ "roles": [] }));
    let remove = |group: &str, member: &str| (Method::DELETE, format!("{}/{member}", members(group)), json!({}));
    let cases: [[(Method, String, Value); 2]; 5] = [
        [(Method::PATCH, own.clone(), teller.clone()), (Method::PATCH, own, none.clone())],
        [(Method::POST, members(&inner), join.clone()), remove(&inner, &user.id)],
        [(Method::POST, members(&inner), join), remove(&middle, &inner)],
        [(Method::POST, members(&middle), json!({ "group_id": inner })), (Method::PATCH, group(&outer), none)],
        [(Method::PATCH, group(&outer), teller), (Method::DELETE, group(&middle), json!({}))],
    ];
    for [gain, loss] in cases {
        stack.admin(gain.0, &gain.1, gain.2).await;
        stack.refresh(&mut user, "").await;
        let seen = stack.get(TILL).bearer_auth(&user.token).reply().await.ok();
        assert_eq!(seen["headers"]["x-roles"], "teller", "after {}", gain.1);

        stack.admin(loss.0, &loss.1, loss.2).await;
        stack.until("401 revoked", TILL, &user.token).await;
        stack.refresh(&mut user, "").await;
        assert_eq!(stack.verdict(TILL, &user.token).await, "403 missing_role", "after {}", loss.1);
    }
    assert_eq!(stack.verdict("/wallet/balance", &bystander.token).await, "200");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_user_enters_only_where_mapped_and_takes_no_role_along() {
    let stack = start().await;
    for (id, parent) in [("region", "wallet"), ("branch", "region"), ("sibling", "wallet")] {
        new_tenant(&stack, id, parent).await;
    }
    assert_eq!(entered(&stack, &stack.user("branch").await.token).await, "branch", "signing up opens no parent");

    let mut at_home = stack.user("wallet").await;
    assert_eq!(entered(&stack, &at_home.token).await, "wallet");
    stack.admin(Method::PATCH, &format!("/v1/users/{}", at_home.id), json!({ "roles": ["teller"] })).await;
    let in_region = map(&stack, &at_home, "wallet", "region", &[]).await;
    let in_branch = map(&stack, &at_home, "wallet", "branch", &["teller"]).await;
    stack.refresh(&mut at_home, "").await;
    let (mut guest, in_middle) = (stack.log_in_to("branch", &at_home).await, stack.log_in_to("region", &at_home).await);
    for (user, own) in [(&at_home, Some("wallet")), (&guest, Some("branch")), (&in_middle, None)] {
        assert_eq!(entered(&stack, &user.token).await, "wallet region branch");
        for tenant in ["wallet", "region", "branch"] {
            let wanted = if own == Some(tenant) { "200" } else { "403 missing_role" };
            assert_eq!(stack.verdict(&format!("/{tenant}/v1/till"), &user.token).await, wanted, "{own:?} in {tenant}");
        }
    }
    let visiting = stack.get("/branch/v1/items").bearer_auth(&at_home.token).header("x-roles", "teller");
    assert_eq!(
        visiting.reply().await.identity(),
        ["x-tenant-id=branch".to_owned(), format!("x-user-id={}", at_home.id)]
    );
    let unmapped = json!({ "email": at_home.email, "password": PASSWORD, "tenant_id": "sibling" });
    assert_eq!(stack.issuer(Method::POST, "/v1/auth/login").json(&unmapped).reply().await.status, 401);

    stack.admin_in("branch", Method::PATCH, &in_branch, json!({ "roles": [] })).await;
    stack.until("401 revoked", "/branch/v1/till", &guest.token).await;
    stack.refresh(&mut guest, "").await;
    assert_eq!(stack.verdict("/branch/v1/till", &guest.token).await, "403 missing_role");

    stack.refresh(&mut at_home, "").await;
    stack.admin_in("branch", Method::DELETE, &in_branch, json!({})).await;
    for user in [&at_home, &guest] {
        stack.until("401 revoked", "/branch/v1/items", &user.token).await;
    }
    stack.refresh(&mut at_home, "").await;
    assert_eq!(entered(&stack, &at_home.token).await, "wallet region");
    let unmapped = stack.issuer(Method::POST, "/v1/auth/refresh").bearer_auth(&guest.refresh_token);
    assert_eq!(unmapped.reply().await.status, 401);

    stack.admin_in("region", Method::PATCH, &in_region, json!({ "roles": ["teller"] })).await;
    let guest = stack.log_in_to("region", &at_home).await;
    assert_eq!(stack.verdict("/region/v1/till", &guest.token).await, "200");
    stack.admin(Method::PATCH, "/v1/tenants/wallet", json!({ "status": "disabled" })).await;
    stack.until("401 revoked", "/region/v1/till", &guest.token).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn only_a_cross_tenant_client_enters_every_tenant_with_its_scopes() {
    let stack = start().await;
    let plain = stack.client_token(&stack.new_client("system", json!({ "scopes": ["read"] })).await).await;
    assert_eq!(entered(&stack, &plain).await, "system");

    for format in ["jwt", "opaque"] {
        let client = json!({ "scopes": ["read"], "cross_tenant": true, "token_format": format });
        let client = stack.new_client("system", client).await;
        let (id, token) = (client["client_id"].as_str().unwrap(), stack.client_token(&client).await);
        for tenant in ["wallet", "transit"] {
            let identity = stack.get(&format!("/{tenant}/v1/report")).bearer_auth(&token).reply().await.identity();
            assert_eq!(identity.join(" "), format!("x-tenant-id={tenant} x-client-id={id} x-scopes=read"));
        }
        assert_eq!(stack.verdict("/transit/trips", &token).await, "200");
        assert_eq!(stack.verdict("/wallet/v1/till", &token).await, "403 missing_role");

        stack.admin_in("system", Method::PATCH, &format!("/v1/clients/{id}"), json!({ "cross_tenant": false })).await;
        stack.until("401 revoked", "/wallet/v1/report", &token).await;
        assert_eq!(entered(&stack, &stack.client_token(&client).await).await, "system");
    }
}
