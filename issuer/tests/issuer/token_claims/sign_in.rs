//! `auth_time` and `amr`.

use serde_json::json;

use crate::rights::steps::admin;
use crate::support::steps::{EMAIL, MOBILE, assert_has, by_phone, refresh};
use crate::support::{Browser, HOUR, World, claims};

#[tokio::test]
async fn a_refresh_keeps_when_and_how_the_user_signed_in() {
    let w = World::start().await;
    let by_password = w.register("wallet", EMAIL).await;
    let by_sms = by_phone(&w, MOBILE).await;
    w.advance(HOUR);
    for (token, refresh_token, method) in [
        (by_password.token, by_password.refresh_token, "pwd"),
        (by_sms.text("access_token"), by_sms.text("refresh_token"), "sms"),
    ] {
        let (first, next) = (claims(&token), claims(&refresh(&w, &refresh_token).await.text("access_token")));
        let signed_in = first["auth_time"].as_i64().unwrap();
        assert!((signed_in..=signed_in + 1).contains(&first["iat"].as_i64().unwrap()), "{first}");
        for claims in [first, next] {
            assert_has(&claims, json!({ "auth_time": signed_in, "amr": [method] }));
        }
    }
}

#[tokio::test]
async fn an_app_gets_the_browsers_sign_in_even_by_way_of_a_parent_tenant() {
    let w = World::start().await;
    let (user, mut browser) = (w.register("wallet", EMAIL).await, Browser::new(&w));
    w.tenant("branch", json!({ "parent_id": "wallet" })).await;
    admin(&w, "POST", "/v1/mappings", json!({ "user_id": user.id, "child_tenant_id": "branch" })).await.expect(201);
    browser.sign_in("wallet", EMAIL).await;
    let signed_in = w.site.clock.now().seconds();
    w.advance(HOUR);
    let page = browser.open("/login?tenant_id=branch").await;
    browser.submit_to(&page, "/login/parent", &[]).await;

    for tenant_id in ["wallet", "branch"] {
        let app = w.web_app(tenant_id, json!({})).await;
        let tokens = app.tokens(&mut browser, &[]).await;
        let refreshed = app.refresh(&tokens.text("refresh_token")).await;
        for token in [tokens.text("access_token"), tokens.text("id_token"), refreshed.text("access_token")] {
            let claims = claims(&token);
            assert!(claims["auth_time"].as_i64().unwrap() <= signed_in && claims["amr"] == json!(["pwd"]), "{claims}");
        }
    }
}
