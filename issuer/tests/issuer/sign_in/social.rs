//! Google's and Apple's ID tokens.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;

use crate::support::MINUTE;
use crate::support::stand_in::{APPLE_APP, GOOGLE_APP, with_providers};
use crate::support::steps::*;

#[tokio::test]
async fn the_first_token_makes_a_user_and_the_subject_finds_them_again() {
    let (w, google, apple) = with_providers().await;
    let webhook = Webhook::for_users(&w).await;
    for (provider, claims, sent, profile) in [
        (
            &google,
            json!({ "email": " Name@Gmail.com", "email_verified": true, "name": "From Google", "azp": "another" }),
            json!({}),
            json!({ "email": "name@gmail.com", "email_verified": true, "name": "From Google" }),
        ),
        (
            &apple,
            json!({ "email": "x1@privaterelay.appleid.com", "email_verified": "true", "is_private_email": "true" }),
            json!({ "name": "From the app" }),
            json!({ "email": "x1@privaterelay.appleid.com", "email_verified": true, "name": "From the app" }),
        ),
    ] {
        // The two providers share this subject, which must not make them one user.
        let (method, subject) = (provider.name, json!({ "sub": "1001" }));
        let first = grant(&w, merged(provider.grant(&w, merged(claims, subject.clone())), sent)).await.expect(200);
        let id = first.text("user_id");
        assert!(first["is_new_user"] == true && first["refresh_token"].is_string(), "{first:?}");
        let again = grant(&w, provider.grant(&w, subject)).await.expect(200);
        assert_has(&again.json, json!({ "user_id": id, "is_new_user": false }));
        assert_has(&me(&w, &again.text("access_token")).await.json, merged(profile, json!({ "identities": [method] })));

        let rows = w.audit("wallet", &format!("user_id={id}")).await;
        let expected = [
            json!(["token_issued", { "grant_type": method }]),
            json!(["login_attempt", { "status": "success", "method": method }]),
            json!(["token_issued", { "grant_type": method }]),
            json!(["user_created", { "method": method }]),
        ];
        assert_eq!(rows.iter().map(|row| json!([row["event"], row["details"]])).collect::<Vec<_>>(), expected);
        let created = json!({ "user_id": id, "method": method, "tenant_id": "wallet" });
        assert_eq!(webhook.told(&w, "user.created").await.pop(), Some(created));
    }
    assert!(webhook.told(&w, "user.identity_linked").await.is_empty());

    w.change_tenant("wallet", json!({ "auth_methods": ["apple"], "apple_client_ids": [] })).await;
    grant(&w, google.grant(&w, json!({ "sub": "1001" }))).await.refused(400, "Google auth not enabled");
    grant(&w, apple.grant(&w, json!({ "sub": "1001" }))).await.refused(400, "apple_client_ids");
}

#[tokio::test]
async fn a_token_must_be_the_providers_for_this_app_now() {
    const HASHED_ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    let (w, google, apple) = with_providers().await;
    let now = w.site.clock.now().seconds();
    for (case, provider, claims, nonce, status) in [
        ("Google's bare issuer", &google, json!({ "iss": "accounts.google.com" }), None, 200),
        ("Apple's other issuer", &apple, json!({ "iss": "https://account.apple.com" }), None, 200),
        ("the audience in an array", &google, json!({ "aud": [GOOGLE_APP] }), None, 200),
        ("the nonce", &google, json!({ "nonce": "abc" }), Some("abc"), 200),
        ("the nonce's hash", &apple, json!({ "nonce": HASHED_ABC }), Some("abc"), 200),
        ("another nonce", &apple, json!({ "nonce": HASHED_ABC }), Some("abd"), 401),
        ("no nonce", &google, json!({}), Some("abc"), 401),
        ("another issuer", &google, json!({ "iss": "https://appleid.apple.com" }), None, 401),
        ("no issuer", &google, json!({ "iss": null }), None, 401),
        ("another app", &google, json!({ "aud": APPLE_APP, "azp": GOOGLE_APP }), None, 401),
        ("another app as well", &google, json!({ "aud": [GOOGLE_APP, "other"] }), None, 401),
        ("no audience", &apple, json!({ "aud": null }), None, 401),
        ("expired", &google, json!({ "exp": now - 120 }), None, 401),
        ("no expiry", &google, json!({ "exp": null }), None, 401),
        ("not yet valid", &google, json!({ "nbf": now + 500 }), None, 401),
        ("no subject", &apple, json!({ "sub": null }), None, 401),
    ] {
        let body = provider.grant(&w, merged(json!({ "sub": "1" }), claims));
        assert_eq!(grant(&w, merged(body, json!({ "nonce": nonce }))).await.status, status, "{case}");
    }

    let (good, other) = (google.id_token(&w, json!({ "sub": "1" })), google.id_token(&w, json!({ "sub": "2" })));
    let as_google = json!({ "sub": "1", "iss": "https://accounts.google.com", "aud": GOOGLE_APP });
    for (case, token) in [
        ("not a token", "eyJ".to_owned()),
        ("another's signature", format!("{}.{}", other.rsplit_once('.').unwrap().0, good.rsplit_once('.').unwrap().1)),
        ("unsigned", format!("{}.{}.", URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#), good.split('.').nth(1).unwrap())),
        ("the other provider's key", apple.id_token(&w, as_google)),
    ] {
        assert_eq!(grant(&w, json!({ "grant_type": "google", "id_token": token })).await.status, 401, "{case}");
    }
    assert_eq!(reasons(&w, "login_attempt").await, ["invalid_id_token"; 15]);

    w.tenant("transit", json!({ "auth_methods": ["google"], "google_client_ids": ["transit-app"] })).await;
    grant(&w, json!({ "grant_type": "google", "id_token": good, "tenant_id": "transit" }))
        .await
        .refused(401, "audience");
}

#[tokio::test]
async fn keys_are_cached_as_told_and_outlast_an_outage() {
    let (w, mut google, _) = with_providers().await;
    let user = || json!({ "sub": "1" });
    google.set_up(false);
    grant(&w, google.grant(&w, user())).await.refused(503, "keys cannot be fetched");

    google.set_up(true);
    w.advance(MINUTE);
    assert_eq!(count(&at_once(8, |_| grant(&w, google.grant(&w, user()))).await, 200), 8);
    w.advance(8 * MINUTE);
    grant(&w, google.grant(&w, user())).await.expect(200);
    assert_eq!(google.server.received().len(), 2);

    // The reply was good for fifteen minutes, and five old when it came.
    w.advance(2 * MINUTE);
    grant(&w, google.grant(&w, user())).await.expect(200);
    assert_eq!(google.server.received().len(), 3);

    let withdrawn = google.grant(&w, user());
    google.rotate();
    grant(&w, google.grant(&w, user())).await.expect(200);
    grant(&w, withdrawn).await.expect(401);

    google.set_up(false);
    w.advance(60 * MINUTE);
    grant(&w, google.grant(&w, user())).await.expect(200);
}
