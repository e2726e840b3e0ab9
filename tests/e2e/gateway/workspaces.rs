use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Send, Stack, User};

const ROUTES: &str = r#"
[[routes]]
path = "/workspaces/{workspace}/books"

[[routes]]
path = "/workspaces/{workspace}/settings"
workspace_roles = ["owner", "admin", "agency_manage"]

[[routes]]
path = "/agency/clients"
agency_roles = ["admin", "accountant"]
"#;

async fn call(stack: &Stack, user: &User, method: Method, path: &str, body: Value) -> Value {
    stack.issuer(method, path).bearer_auth(&user.token).json(&body).reply().await.ok()
}

/// The ID of a new workspace or agency that the user leads.
async fn found(stack: &Stack, user: &User, path: &str, id: &str) -> String {
    call(stack, user, Method::POST, path, json!({ "name": "Acme" })).await[id].as_str().unwrap().to_owned()
}

/// The workspace and agency headers that the service gets in spite of forged ones, or else the refusal.
async fn context(stack: &Stack, user: &User, path: &str) -> String {
    let names = ["x-workspace-id", "x-workspace-role", "x-agency-id", "x-agency-role"];
    let request = names.iter().fold(stack.get(path), |request, name| request.header(*name, "forged"));
    let reply = request.bearer_auth(&user.token).reply().await;
    let seen = names.iter().filter_map(|name| Some(format!("{name}={}", reply.json["headers"][name].as_str()?)));
    if reply.status == 200 { seen.collect::<Vec<_>>().join(" ") } else { reply.verdict() }
}

async fn may_switch(stack: &Stack, user: &User, query: &str) -> bool {
    let request = stack.issuer(Method::POST, &format!("/v1/auth/refresh{query}")).bearer_auth(&user.refresh_token);
    request.reply().await.status == 200
}

/// Waits until the gateway refuses the user's token, and refreshes it.
async fn ends_and_refreshes(stack: &Stack, user: &mut User) {
    stack.until("401 revoked", "/wallet/balance", &user.token).await;
    stack.refresh(user, "").await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_member_enters_their_workspace_with_their_role_until_they_lose_it() {
    let stack = Stack::start().await;
    stack.configure("", ROUTES).await;
    let (mut owner, mut member) = (stack.user("wallet").await, stack.user("wallet").await);
    let id = found(&stack, &owner, "/v1/workspaces", "workspace_id").await;
    let other = found(&stack, &member, "/v1/workspaces", "workspace_id").await;
    let (books, settings) = (format!("/workspaces/{id}/books"), format!("/workspaces/{id}/settings"));
    let (switch, role) = (format!("?workspace_id={id}"), |role| format!("x-workspace-id={id} x-workspace-role={role}"));

    assert_eq!(context(&stack, &owner, &books).await, "403 wrong_tenant", "the token has no context yet");
    stack.refresh(&mut owner, &switch).await;
    assert_eq!(context(&stack, &owner, &settings).await, role("owner"));
    assert_eq!(context(&stack, &owner, &format!("/workspaces/{other}/books")).await, "403 wrong_tenant");
    assert_eq!(context(&stack, &owner, "/agency/clients").await, "403 missing_role");
    assert!(!may_switch(&stack, &member, &switch).await);

    let members = format!("/v1/workspaces/{id}/members");
    call(&stack, &owner, Method::POST, &members, json!({ "user_id": member.id, "role": "admin" })).await;
    let mut elsewhere = stack.log_in(&member).await;
    stack.refresh(&mut elsewhere, &format!("?workspace_id={other}")).await;
    stack.refresh(&mut member, &switch).await;
    assert_eq!(context(&stack, &member, &settings).await, role("admin"));

    let membership = format!("{members}/{}", member.id);
    call(&stack, &owner, Method::PATCH, &membership, json!({ "role": "member" })).await;
    ends_and_refreshes(&stack, &mut member).await;
    assert_eq!(context(&stack, &member, &settings).await, "403 missing_role");
    assert_eq!(context(&stack, &member, &books).await, role("member"));

    call(&stack, &owner, Method::DELETE, &membership, json!({})).await;
    ends_and_refreshes(&stack, &mut member).await;
    assert_eq!(context(&stack, &member, &books).await, "403 wrong_tenant");
    assert_eq!(context(&stack, &member, "/wallet/balance").await, "");
    assert_eq!(stack.verdict(&format!("/workspaces/{other}/settings"), &elsewhere.token).await, "200");
    assert_eq!(context(&stack, &owner, &books).await, role("owner"));
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn an_agency_enters_a_workspace_only_as_far_and_as_long_as_it_is_granted() {
    let stack = Stack::start().await;
    stack.configure("", ROUTES).await;
    let (owner, boss, mut clerk) = (stack.user("wallet").await, stack.user("wallet").await, stack.user("wallet").await);
    let id = found(&stack, &owner, "/v1/workspaces", "workspace_id").await;
    let agency = found(&stack, &boss, "/v1/agencies", "agency_id").await;
    let (books, settings) = (format!("/workspaces/{id}/books"), format!("/workspaces/{id}/settings"));
    let (switch, role) = (format!("?workspace_id={id}"), |role| format!("x-workspace-id={id} x-workspace-role={role}"));
    let (staff, grant) = (format!("/v1/agencies/{agency}/members"), format!("/v1/workspaces/{id}/grants/{agency}"));
    let ask = async |scope: &str| {
        let body = json!({ "workspace_id": id, "scope": scope });
        call(&stack, &boss, Method::POST, &format!("/v1/agencies/{agency}/grants"), body).await
    };
    let accept = async |scope: &str| {
        call(&stack, &owner, Method::POST, &format!("{grant}/accept"), json!({ "scope": scope })).await
    };

    call(&stack, &boss, Method::POST, &staff, json!({ "user_id": clerk.id })).await;
    stack.refresh(&mut clerk, &format!("?agency_id={agency}")).await;
    let at_agency = format!("x-agency-id={agency} x-agency-role=accountant");
    assert_eq!(context(&stack, &clerk, "/agency/clients").await, at_agency);
    ask("manage").await;
    assert!(!may_switch(&stack, &clerk, &switch).await, "the workspace has not accepted");
    accept("manage").await;
    assert_eq!(context(&stack, &clerk, &books).await, "403 wrong_tenant", "the token is for the agency");

    stack.refresh(&mut clerk, &switch).await;
    assert_eq!(context(&stack, &clerk, &settings).await, role("agency_manage"));
    assert_eq!(context(&stack, &clerk, "/agency/clients").await, "403 missing_role");

    ask("read").await;
    ends_and_refreshes(&stack, &mut clerk).await;
    assert_eq!(context(&stack, &clerk, &settings).await, "403 missing_role");
    assert_eq!(context(&stack, &clerk, &books).await, role("agency_read"));

    call(&stack, &owner, Method::DELETE, &grant, json!({})).await;
    ends_and_refreshes(&stack, &mut clerk).await;
    assert_eq!(context(&stack, &clerk, &books).await, "403 wrong_tenant");

    ask("read").await;
    accept("read").await;
    stack.refresh(&mut clerk, &switch).await;
    assert_eq!(context(&stack, &clerk, &books).await, role("agency_read"));
    call(&stack, &boss, Method::DELETE, &format!("{staff}/{}", clerk.id), json!({})).await;
    ends_and_refreshes(&stack, &mut clerk).await;
    assert_eq!(context(&stack, &clerk, &books).await, "403 wrong_tenant", "a grant is for the agency's staff");
}
