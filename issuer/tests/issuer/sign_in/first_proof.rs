//! What stays on an account at the first proof of its mailbox.

use serde_json::{Value, json};

use crate::support::stand_in::with_providers;
use crate::support::steps::*;
use crate::support::{Credentials, PASSWORD, World};

fn entries() -> Value {
    json!({
        "mobile": MOBILE, "username": "ana", "name": "Ana",
        "kyc_status": "verified", "consent_status": "granted", "palm_enrolled": true,
    })
}

fn nothing() -> Value {
    json!({ "mobile": null, "username": null, "kyc_status": "none", "consent_status": "none", "palm_enrolled": false })
}

/// Returns the user's path.
async fn enter(w: &World, staff: &Credentials, fields: Value) -> String {
    let made = w.post("/v1/users", merged(json!({ "email": EMAIL }), fields)).by(staff).await.expect(201);
    format!("/v1/users/{}", made.text("user_id"))
}

async fn after_reset(w: &World) -> Value {
    reset(w, &reset_link(w, EMAIL).await, OTHER_PASSWORD).await.expect(204);
    me(w, &by_password(w, EMAIL, OTHER_PASSWORD).await.text("access_token")).await.expect(200).json
}

async fn remove(w: &World, account: &Value) {
    w.delete(&format!("/v1/users/{}", account["user_id"].as_str().unwrap())).by(&w.wallet.admin).await.expect(204);
}

#[tokio::test]
async fn what_an_administrator_entered_stays_whatever_the_proof() {
    let (w, google, _) = with_providers().await;
    for proof in ["reset", "link", "google"] {
        let email = &format!("{proof}@gmail.com");
        let path = enter(&w, &w.wallet.admin, merged(entries(), json!({ "email": email, "password": PASSWORD }))).await;
        match proof {
            "reset" => reset(&w, &reset_link(&w, email).await, PASSWORD).await.expect(204),
            "google" => {
                grant(&w, google.grant(&w, json!({ "sub": "1", "email": email, "name": "A." }))).await.expect(200)
            }
            _ => {
                // Whoever signs up with the address does not get to choose this account's password.
                sign_up(&w, email, OTHER_PASSWORD).await.expect(202);
                w.get(&last_link(&w, email)).await.expect(200)
            }
        };
        let account = read(&w, &path).await.json;
        assert_has(&account, merged(entries(), json!({ "email_verified": true })));
        assert_eq!(by_password(&w, email, PASSWORD).await.status, 200, "{proof}");
        assert_eq!(w.sql("SELECT COUNT(*) FROM administrator_entries").await, [["0"]]);
        remove(&w, &account).await;
    }
}

#[tokio::test]
async fn what_a_backend_or_the_holder_entered_goes() {
    let w = World::start().await;
    enter(&w, &w.wallet.backend, entries()).await;
    let account = after_reset(&w).await;
    assert_has(&account, nothing());
    remove(&w, &account).await;

    let path = enter(&w, &w.wallet.admin, merged(entries(), json!({ "password": PASSWORD }))).await;
    let holder = w.sign_in("wallet", EMAIL).await;
    prove(&w, &holder.token, "mobile", "+966501234568").await.expect(200);
    let renamed = w.patch(&path, json!({ "username": "other" })).by(&w.wallet.backend).await.expect(200);
    // Sending a record back does not vouch for what is in it.
    w.patch(&path, merged(renamed.json, json!({ "kyc_status": "pending" }))).by(&w.wallet.admin).await.expect(200);
    let kept = json!({ "mobile": null, "username": null, "kyc_status": "pending", "consent_status": "granted" });
    assert_has(&after_reset(&w).await, kept);
    me(&w, &holder.token).await.expect(401);
}

#[tokio::test]
async fn a_rejection_and_a_withdrawal_are_never_cleared() {
    let w = World::start().await;
    let refusals = json!({ "kyc_status": "rejected", "consent_status": "withdrawn" });
    enter(&w, &w.wallet.backend, refusals.clone()).await;
    let account = after_reset(&w).await;
    assert_has(&account, refusals.clone());
    remove(&w, &account).await;

    sign_up(&w, EMAIL, PASSWORD).await.expect(202);
    let path = format!("/v1/users/{}", read(&w, "/v1/users").await.items()[0]["user_id"].as_str().unwrap());
    w.patch(&path, refusals.clone()).by(&w.wallet.backend).await.expect(200);
    sign_up(&w, EMAIL, PASSWORD).await.expect(202);
    w.get(&last_link(&w, EMAIL)).await.expect(200);
    assert_has(&read(&w, &path).await.json, refusals);
}

#[tokio::test]
async fn an_administrators_import_counts_unless_the_source_doubts_the_email() {
    let w = World::start().await;
    for (staff, verified, expected) in [
        (&w.wallet.admin, Value::Null, entries()),
        (&w.wallet.admin, json!(false), nothing()),
        (&w.wallet.backend, Value::Null, nothing()),
    ] {
        let row = merged(entries(), json!({ "email": EMAIL, "email_verified": verified })).to_string();
        w.request("POST", "/v1/users/import").body("application/x-ndjson", row).by(staff).await.expect(200);
        let account = after_reset(&w).await;
        assert_has(&account, expected);
        remove(&w, &account).await;
    }
}

#[tokio::test]
async fn an_untouched_account_from_schema_1_keeps_its_entries() {
    let w = World::start().await;
    for (changed, expected) in [(false, entries()), (true, nothing())] {
        let path = enter(&w, &w.wallet.admin, entries()).await;
        w.sql("DELETE FROM administrator_entries").await;
        if changed {
            w.advance(1);
            w.patch(&path, json!({ "username": "other" })).by(&w.wallet.backend).await.expect(200);
        }
        let account = after_reset(&w).await;
        assert_has(&account, expected);
        remove(&w, &account).await;
    }
}
