//! What administrators and members do, in the tenant `wallet` unless one is named.

use serde_json::{Value, json};

use crate::support::{Gateway, Reply, User, World, claims};

/// A call by the wallet's administrator.
pub(crate) async fn admin(w: &World, method: &str, path: &str, body: Value) -> Reply {
    w.request(method, path).json(&body).by(&w.wallet.admin).await
}

pub(super) async fn by(w: &World, user: &User, method: &str, path: &str, body: Value) -> Reply {
    w.request(method, path).json(&body).bearer(&user.token).await
}

pub(super) async fn users<const N: usize>(w: &World, names: [&str; N]) -> [User; N] {
    let mut all = Vec::new();
    for name in names {
        all.push(w.register("wallet", &format!("{name}@example.com")).await);
    }
    all.try_into().ok().unwrap()
}

/// What a gateway that is current says of the token: `allowed`, or its reason.
pub(crate) async fn verdict(w: &World, token: &str) -> &'static str {
    Gateway::of(w).await.on_token(token)
}

pub(super) async fn ask_switch(w: &World, user: &User, query: &str) -> Reply {
    w.get(&format!("/v1/auth/refresh?{query}")).bearer(&user.refresh_token).await
}

/// Refreshes with a query such as `workspace_id=…`, and returns the new claims.
pub(crate) async fn switch(w: &World, user: &mut User, query: &str) -> Value {
    let tokens = ask_switch(w, user, query).await.expect(200);
    (user.token, user.refresh_token) = (tokens.text("access_token"), tokens.text("refresh_token"));
    claims(&user.token)
}

/// Asserts that the user's token has ended and their session has not, and returns the next token's claims.
pub(crate) async fn reduced(w: &World, user: &mut User) -> Value {
    assert_eq!(verdict(w, &user.token).await, "revoked", "{}", claims(&user.token));
    let next = switch(w, user, "").await;
    assert_eq!(verdict(w, &user.token).await, "allowed");
    next
}

/// The names of the tenant's audit events that start with `prefix`, without it and oldest first.
pub(crate) async fn events(w: &World, tenant_id: &str, prefix: &str) -> String {
    let rows = w.audit(tenant_id, "").await;
    rows.iter().rev().filter_map(|row| row["event"].as_str()?.strip_prefix(prefix)).collect::<Vec<_>>().join(" ")
}

/// The names in a list, sorted.
pub(super) fn names(list: &Reply) -> String {
    let mut names: Vec<_> = list.items().iter().map(|item| item["name"].as_str().unwrap().to_owned()).collect();
    names.sort();
    names.join(" ")
}

pub(super) async fn new_group(w: &World, name: &str, roles: &[&str]) -> String {
    admin(w, "POST", "/v1/groups", json!({ "name": name, "roles": roles })).await.expect(201).text("group_id")
}

/// `member` is a user's ID or a group's.
pub(super) async fn join(w: &World, group: &str, member: &str) -> Reply {
    let field = if member.starts_with("grp_") { "group_id" } else { "user_id" };
    admin(w, "POST", &format!("/v1/groups/{group}/members"), json!({ field: member })).await
}

/// A workspace or an agency.
pub(super) struct Organization {
    pub(super) id: String,
    pub(super) path: String,
    /// The query that switches to it.
    pub(super) query: String,
}

impl Organization {
    pub(super) async fn workspace(w: &World, owner: &User) -> Self {
        Self::create(w, owner, "/v1/workspaces", "workspace_id", "Bakery").await
    }

    pub(super) async fn agency(w: &World, admin: &User) -> Self {
        Self::create(w, admin, "/v1/agencies", "agency_id", "Books").await
    }

    async fn create(w: &World, user: &User, path: &str, field: &str, name: &str) -> Self {
        let id = by(w, user, "POST", path, json!({ "name": name })).await.expect(201).text(field);
        Self { path: format!("{path}/{id}"), query: format!("{field}={id}"), id }
    }

    /// A call under its path.
    pub(super) async fn call(&self, w: &World, user: &User, method: &str, rest: &str, body: Value) -> Reply {
        by(w, user, method, &format!("{}{rest}", self.path), body).await
    }

    pub(super) async fn add(&self, w: &World, user: &User, member: &User, role: &str) -> Reply {
        self.call(w, user, "POST", "/members", json!({ "user_id": member.id, "role": role })).await
    }

    pub(super) async fn set_role(&self, w: &World, user: &User, member: &User, role: &str) -> Reply {
        self.call(w, user, "PATCH", &format!("/members/{}", member.id), json!({ "role": role })).await
    }

    pub(super) async fn remove(&self, w: &World, user: &User, member: &User) -> Reply {
        self.call(w, user, "DELETE", &format!("/members/{}", member.id), json!({})).await
    }
}
