//! Clients that register themselves, and those that the settings file declares.

use serde_json::{Value, json};

use super::{EMAIL, signed_in};
use crate::support::steps::{me, merged};
use crate::support::{CALLBACK, Credentials, WebApp, World, claims};

const ON: &str = "[endpoints]\nregister = true";

#[tokio::test]
async fn registration_needs_an_initial_token_and_never_yields_power() {
    let w = World::with(ON).await;
    let initial = w.client("wallet", json!({ "name": "Portal", "scopes": ["gatepass:register", "read"] })).await;
    let asked = |over: Value| w.post("/connect/register", merged(json!({ "redirect_uris": [CALLBACK] }), over));
    asked(json!({})).await.expect(401);
    asked(json!({})).by(&w.wallet.backend).await.refused(403, "insufficient_scope");
    asked(json!({})).by(&w.platform).await.refused(403, "system tenant");
    asked(json!({ "scope": "write" })).by(&initial).await.refused(400, "invalid_client_metadata");
    for (over, error) in [
        (json!({ "scope": "admin" }), "invalid_client_metadata"),
        (json!({ "scope": "gateway" }), "invalid_client_metadata"),
        (json!({ "scope": "gatepass:register" }), "invalid_client_metadata"),
        (json!({ "scope": "gatepass:verifier" }), "invalid_client_metadata"),
        (json!({ "grant_types": ["password"] }), "invalid_client_metadata"),
        (json!({ "redirect_uris": [] }), "invalid_redirect_uri"),
        (json!({ "redirect_uris": ["javascript:alert(1)"] }), "invalid_redirect_uri"),
        (json!({ "redirect_uris": ["https://*.example.com/"] }), "invalid_redirect_uri"),
    ] {
        asked(over).by(&w.wallet.admin).await.refused(400, error);
    }

    let grants = json!(["authorization_code", "client_credentials"]);
    let wanted = json!({ "client_name": "Notes", "scope": "openid read", "grant_types": grants, "external": false });
    let partner = json!({ "name": "Partner", "scopes": ["gatepass:register", "read"], "external": true });
    asked(wanted.clone()).by(&w.client("wallet", partner).await).await.refused(400, "client_credentials");
    let made = asked(wanted).by(&initial).await.expect(201);
    let client = Credentials { id: made.text("client_id"), secret: made.text("client_secret") };
    w.get("/v1/users").by(&client).await.expect(403);

    let (user, mut browser, _) = signed_in(&w, json!({})).await;
    w.patch(&format!("/v1/users/{}", user.id), json!({ "roles": ["admin"] })).by(&w.wallet.admin).await.expect(200);
    let app = WebApp::of(&w, client);
    let page = browser.open(&app.url(&[])).await;
    let code = browser.submit(page.shows(200, "Allow Notes"), &[("action", "allow")]).await.sent("code");
    let token = app.exchange(&code, &[]).await.text("access_token");
    assert_eq!(claims(&token)["role"], json!([]));
    w.get("/v1/clients").bearer(&token).await.expect(403);
    me(&w, &token).await.refused(403, "use /userinfo");
}

#[tokio::test]
async fn a_registration_is_read_back_only_with_its_own_token() {
    let w = World::with(ON).await;
    let register = async || {
        let wanted = json!({ "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none" });
        w.post("/connect/register", wanted).by(&w.wallet.admin).await.expect(201)
    };
    let (made, other) = (register().await, register().await);
    let (uri, token) = (made.text("registration_client_uri"), made.text("registration_access_token"));
    assert_eq!(w.get(&uri).bearer(&token).await.expect(200).json, made.json);
    w.get(&uri).bearer(&other.text("registration_access_token")).await.expect(401);
    w.get(&uri).by(&w.wallet.admin).await.expect(401);
    w.delete(&format!("/v1/clients/{}", made.text("client_id"))).by(&w.wallet.admin).await.expect(200);
    w.get(&uri).bearer(&token).await.expect(401);
}

#[tokio::test]
async fn a_declared_client_follows_the_file_and_waits_for_its_tenant() {
    let declared = |secret: &str| {
        format!(
            "[[clients]]\nclient_id = 'studio'\ntenant_id = 'wallet'\nclient_secret = '{secret}'\n\
             grant_types = ['authorization_code']\nredirect_uris = ['{CALLBACK}']"
        )
    };
    let (first, second) = ("the first of two secrets", "the second of two secrets");
    let studio = |w: &World, secret: &str| WebApp::of(w, Credentials { id: "studio".into(), secret: secret.into() });
    let mut w = World::with(&declared(first)).await;
    let (_, mut browser, _) = signed_in(&w, json!({})).await;
    studio(&w, first).tokens(&mut browser, &[]).await;
    w.patch("/v1/clients/studio", json!({ "name": "Mine" })).by(&w.wallet.admin).await.refused(409, "settings file");

    w.restart(&declared(second)).await;
    let mut browser = crate::support::Browser::new(&w);
    browser.sign_in("wallet", EMAIL).await;
    studio(&w, first).exchange("any", &[]).await.refused(401, "invalid_client");
    studio(&w, second).tokens(&mut browser, &[]).await;
    assert!(!w.site.db.dump().await.contains(second));

    for (text, words) in [(declared("short"), "16 to 71"), (format!("{0}\n{0}", declared(first)), "declared twice")] {
        let error = format!("{:#}", w.site.settings(&text).err().unwrap());
        assert!(error.contains("the client studio") && error.contains(words), "{error}");
    }
}
