//! Introspection, the issuer's API and a gateway, side by side on every kind of token and of revocation.

use serde_json::json;

use super::{app, is_active, set_status, sign_in};
use crate::rights::steps::admin;
use crate::support::steps::{EMAIL, OTHER_PASSWORD, reset, reset_link};
use crate::support::{Credentials, DAY, Device, Gateway, User, World};

/// Each way to end tokens, and those of [`Scene::tokens`] that it ends. All others must still work.
const CASES: [(&str, &str); 21] = [
    ("nothing", ""),
    ("revoke the token", "user"),
    ("revoke the refresh token", "user"),
    ("log out", "user"),
    ("log out everywhere", "user opaque member guest on-till on-scanner"),
    ("take a role", "user opaque member guest on-till on-scanner"),
    ("unmap the guest", "user opaque member guest on-till on-scanner"),
    ("suspend and resume the user", "user opaque member guest on-till on-scanner"),
    ("suspend the user", "user opaque member guest on-till on-scanner scanner"),
    ("delete the user", "user opaque member guest on-till on-scanner scanner"),
    ("reset the password", "user opaque member guest on-till on-scanner scanner"),
    ("remove the member", "member"),
    ("narrow the client", "user client"),
    ("revoke the client and its tokens", "user client"),
    ("suspend the till", "till on-till client-on-till"),
    ("suspend and resume the till", "till"),
    ("revoke the till", "till on-till client-on-till"),
    ("disable the child tenant", "guest"),
    ("disable the tenant", "user opaque member guest on-till on-scanner scanner client till client-on-till"),
    ("wait for expiry", "user opaque member guest on-till on-scanner scanner client till client-on-till"),
    // An opaque token is not signed.
    ("revoke the key", "user member guest on-till on-scanner scanner client till client-on-till"),
];

/// One user with a token of each kind, and all that those rest on.
struct Scene {
    w: World,
    user: User,
    client: Credentials,
    refresh_token: String,
    till: Device,
    membership: String,
    owner: User,
    mapping: String,
    /// A name, the token, and the device that it is sent from.
    tokens: Vec<(&'static str, String, Option<Device>)>,
}

#[tokio::test]
async fn all_three_agree_on_every_token_after_every_revocation() {
    for (case, ended) in CASES {
        let scene = Scene::new().await;
        scene.apply(case).await;
        let gateway = Gateway::of(&scene.w).await;
        for (name, token, device) in &scene.tokens {
            let works = !ended.split(' ').any(|other| other == *name);
            let verdicts = verdicts(&scene.w, &gateway, token, device.as_ref()).await;
            assert_eq!(verdicts, [works; 3], "{case}: the {name} token at introspection, the API and the gateway");
        }
    }
}

#[tokio::test]
async fn only_the_api_refuses_a_revoked_client_that_was_left_its_tokens() {
    let w = World::start().await;
    let token = w.token(&w.wallet.backend).await;
    admin(&w, "DELETE", &format!("/v1/clients/{}", w.wallet.backend.id), json!({})).await.expect(200);
    assert_eq!(verdicts(&w, &Gateway::of(&w).await, &token, None).await, [true, false, true]);
}

#[tokio::test]
async fn a_refresh_token_is_active_only_while_it_can_refresh() {
    let w = World::start().await;
    let (client, user) = (app(&w, json!({})).await, crate::console::administrator(&w, EMAIL).await);
    let token = sign_in(&w, &client, &user.email).await.text("refresh_token");
    assert!(is_active(&w, &client, &token).await);
    w.change_tenant("wallet", json!({ "require_second_factor": true })).await;
    assert!(!is_active(&w, &client, &token).await);
}

/// Whether introspection, the API and the gateway take the token.
async fn verdicts(w: &World, gateway: &Gateway, token: &str, device: Option<&Device>) -> [bool; 3] {
    let api = device.map_or_else(|| (***w).clone(), |device| device.at(w));
    // 403 is for a good token without the scope `openid`.
    let status = api.get("/userinfo").bearer(token).await.status;
    assert!([200, 401, 403].contains(&status), "{status}");
    let at_gateway = match token.contains('.') {
        true => gateway.decide(Some(token), device.map(|device| &*device.leaf)) == "allowed",
        // A gateway asks about an opaque token, with a token of its own.
        false => w.form("/oauth2/introspect", &[("token", token)]).by(&w.gateway).await["active"] == true,
    };
    [is_active(w, &w.gateway, token).await, status != 401, at_gateway]
}

impl Scene {
    async fn new() -> Self {
        let w = World::start().await;
        let (user, owner) = (w.register("wallet", EMAIL).await, w.register("wallet", "owner@example.com").await);
        admin(&w, "PATCH", &format!("/v1/users/{}", user.id), json!({ "roles": ["teller"] })).await.expect(200);
        let (client, opaque) = (app(&w, json!({})).await, app(&w, json!({ "token_format": "opaque" })).await);
        let bound = app(&w, json!({ "certificate_bound_tokens": true })).await;
        let (till, scanner) = (w.pair("pos").await, w.pair_scanner(&user).await);

        w.post("/v1/tenants", json!({ "tenant_id": "branch", "parent_id": "wallet" }))
            .by(&w.platform)
            .await
            .expect(201);
        let mapping =
            admin(&w, "POST", "/v1/mappings", json!({ "user_id": user.id, "child_tenant_id": "branch" })).await;
        let workspace = w.post("/v1/workspaces", json!({ "name": "Bakery" })).bearer(&owner.token).await;
        let workspace = workspace.text("workspace_id");
        let members = format!("/v1/workspaces/{workspace}/members");
        w.post(&members, json!({ "user_id": user.id, "role": "member" })).bearer(&owner.token).await.expect(201);
        let member = w.get(&format!("/v1/auth/refresh?workspace_id={workspace}")).bearer(&user.refresh_token).await;

        let session = sign_in(&w, &client, EMAIL).await;
        let tokens = vec![
            ("user", session.text("access_token"), None),
            ("opaque", sign_in(&w, &opaque, EMAIL).await.text("access_token"), None),
            ("member", member.text("access_token"), None),
            ("guest", w.sign_in("branch", EMAIL).await.token, None),
            ("client", w.token(&client).await, None),
            ("till", till.token(&w).await, Some(till.clone())),
            ("on-till", sign_in(&till.at(&w), &bound, EMAIL).await.text("access_token"), Some(till.clone())),
            ("client-on-till", till.at(&w).token(&bound).await, Some(till.clone())),
            ("scanner", scanner.token(&w).await, Some(scanner.clone())),
            ("on-scanner", sign_in(&scanner.at(&w), &bound, EMAIL).await.text("access_token"), Some(scanner)),
        ];
        let (membership, mapping) =
            (format!("{members}/{}", user.id), format!("/v1/mappings/{}", mapping.text("mapping_id")));
        Self { w, user, client, refresh_token: session.text("refresh_token"), till, membership, owner, mapping, tokens }
    }

    async fn apply(&self, case: &str) {
        let Self { w, client, till, .. } = self;
        let (token, user) = (&self.tokens[0].1, format!("/v1/users/{}", self.user.id));
        let client_path = format!("/v1/clients/{}", client.id);
        let revoke = |token| w.form("/oauth2/revoke", &[("token", token)]).basic(&client.id, &client.secret);
        let pause = async |path: &str| {
            set_status(w, path, "suspended").await;
            set_status(w, path, "active").await;
        };
        let reply = match case {
            "nothing" => return,
            "revoke the token" => revoke(token).await,
            "revoke the refresh token" => revoke(&self.refresh_token).await,
            "log out" => w.delete("/v1/auth/logout").bearer(token).await,
            "log out everywhere" => w.delete("/v1/auth/logout?everywhere=true").bearer(token).await,
            "take a role" => admin(w, "PATCH", &user, json!({ "roles": [] })).await,
            "unmap the guest" => w.delete(&self.mapping).by(&w.wallet.admin).await,
            "suspend and resume the user" => return pause(&user).await,
            "suspend the user" => return set_status(w, &user, "suspended").await,
            "delete the user" => w.delete(&user).by(&w.wallet.admin).await,
            "reset the password" => reset(w, &reset_link(w, EMAIL).await, OTHER_PASSWORD).await,
            "remove the member" => w.delete(&self.membership).bearer(&self.owner.token).await,
            "narrow the client" => admin(w, "PATCH", &client_path, json!({ "external": true })).await,
            "revoke the client and its tokens" => {
                w.delete(&format!("{client_path}?revoke_tokens=true")).by(&w.wallet.admin).await
            }
            "suspend the till" => return set_status(w, &till.path(), "suspended").await,
            "suspend and resume the till" => return pause(&till.path()).await,
            "revoke the till" => w.delete(&till.path()).by(&w.wallet.admin).await,
            "disable the child tenant" => return w.change_tenant("branch", json!({ "status": "disabled" })).await,
            "disable the tenant" => return w.change_tenant("wallet", json!({ "status": "disabled" })).await,
            "wait for expiry" => return w.advance(2 * DAY),
            "revoke the key" => {
                let keys = w.get("/v1/keys").by(&w.platform).await.items();
                w.delete(&format!("/v1/keys/{}", keys[0]["kid"].as_str().unwrap())).by(&w.platform).await
            }
            other => panic!("no such case: {other}"),
        };
        assert!(reply.status < 300, "{case}: {reply:?}");
    }
}

#[tokio::test]
async fn introspection_ends_a_refresh_token_when_a_refresh_would() {
    let w = World::start().await;
    w.register("wallet", EMAIL).await;
    let client = app(&w, json!({ "refresh_token_ttl": 60 })).await;
    let token = sign_in(&w, &client, EMAIL).await.expect(200).json["refresh_token"].as_str().unwrap().to_owned();
    assert!(is_active(&w, &client, &token).await);

    w.site.clock.advance(std::time::Duration::from_secs(61));
    assert!(!is_active(&w, &client, &token).await);
    let fields = [("grant_type", "refresh_token"), ("refresh_token", &token)];
    w.form("/oauth2/token", &fields).basic(&client.id, &client.secret).await.expect(400);
}
