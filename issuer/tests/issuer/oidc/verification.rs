//! Codes that wait for the tenant's verifier.

use serde_json::{Value, json};

use super::signed_in;
use crate::rights::steps::{reduced, verdict};
use crate::support::steps::{me, read, reasons};
use crate::support::{Browser, Credentials, DAY, Reply, User, WebApp, World, claims};

const VERIFIER: &str = "https://check.example.com/start";

/// A browser that has just been sent to the verifier.
struct Check {
    w: World,
    user: User,
    browser: Browser,
    app: WebApp,
    verifier: Credentials,
    path: String,
    back: String,
}

impl Check {
    async fn start(mut settings: Value) -> Self {
        let w = World::start().await;
        w.change_tenant("wallet", json!({ "verifier_url": VERIFIER })).await;
        let verifier = w.client("wallet", json!({ "name": "Verifier", "scopes": ["gatepass:verifier"] })).await;
        settings["require_verification"] = true.into();
        let (user, mut browser, app) = signed_in(&w, settings).await;
        let sent = browser.open(&app.url(&[])).await;
        assert!(sent.header("location").starts_with(VERIFIER) && !sent.header("location").contains("code"));
        let (path, back) = (format!("/v1/verifications/{}", sent.sent("verification_id")), sent.sent("return_to"));
        Self { w, user, browser, app, verifier, path, back }
    }

    async fn report(&self, status: &str) -> Reply {
        self.w.post(&format!("{}/result", self.path), json!({ "status": status })).by(&self.verifier).await
    }

    /// The code, which a browser that has waited long enough gets before the result is in.
    async fn code(&mut self) -> String {
        self.browser.open(&format!("{}&waited=10", self.back)).await.sent("code")
    }

    /// The session's status, and the user's.
    async fn statuses(&self) -> [String; 2] {
        [read(&self.w, &self.path).await.text("status"), me(&self.w, &self.user.token).await.text("kyc_status")]
    }
}

#[tokio::test]
async fn only_a_verified_code_is_exchanged_and_its_minute_starts_with_the_result() {
    let mut check = Check::start(json!({})).await;
    let waiting = check.browser.open(&check.back).await;
    assert!(waiting.shows(200, "Waiting for your verification").header("refresh").ends_with("waited=1"));
    let code = check.code().await;
    check.w.advance(3600);
    check.app.exchange(&code, &[]).await.refused(400, "not verified yet");
    assert_eq!(check.statuses().await, ["pending", "none"]);

    check.report("verified").await.expect(200);
    assert_eq!(check.statuses().await, ["verified", "none"]);
    assert_eq!(check.browser.open(&check.back).await.sent("code"), code);
    check.w.advance(40);
    assert_eq!(check.app.exchange(&code, &[]).await.expect(200)["token_type"], "Bearer");
    assert_eq!(check.statuses().await, ["completed", "verified"]);
    check.report("verified").await.expect(200);
    check.report("rejected").await.refused(409, "completed already");
    for event in ["started", "reported", "completed"] {
        assert_eq!(check.w.audit("wallet", &format!("event=verification.{event}")).await.len(), 1);
    }
}

#[tokio::test]
async fn signing_in_again_keeps_a_waiting_code_and_signing_out_ends_it() {
    for (signs_out, status) in [(false, 200), (true, 400)] {
        let mut check = Check::start(json!({})).await;
        let (code, other) = (check.code().await, check.w.web_app("wallet", json!({})).await);
        for _ in 0..2 {
            check.w.advance(5);
            let page = check.browser.open(&other.url(&[("prompt", "login")])).await;
            check.browser.enter(&page, &check.user.email).await.sent("code");
        }
        if signs_out {
            let page = check.browser.open("/connect/logout").await;
            check.browser.submit(&page, &[]).await.shows(200, "You are signed out");
        }
        check.report("verified").await.expect(200);
        check.app.exchange(&code, &[]).await.expect(status);
    }
}

#[tokio::test]
async fn a_verifier_is_no_backend() {
    let check = Check::start(json!({})).await;
    check.w.get("/v1/users").by(&check.verifier).await.expect(403);
}

#[tokio::test]
async fn each_refusal_of_the_exchange_has_its_error() {
    let mut check = Check::start(json!({})).await;
    let code = check.code().await;
    check.report("verified").await.expect(200);
    let Check { w, app, .. } = &check;
    app.exchange(&code, &[("grant_type", "implicit")]).await.refused(400, "unsupported_grant_type");
    app.exchange(&code, &[("client_id", "nobody")]).await.refused(401, "invalid_client");
    app.exchange(&code, &[("client_secret", "wrong")]).await.refused(401, "invalid_client");
    app.exchange("no such code", &[]).await.refused(400, "invalid_grant");
    w.web_app("wallet", json!({})).await.exchange(&code, &[]).await.refused(400, "invalid_grant");
    app.exchange(&code, &[("redirect_uri", "https://app.example.com/")]).await.refused(400, "invalid_grant");

    // The database fails as the code is read, and then as the session is completed. Nothing is spent either time.
    for table in ["authorization_codes", "audit"] {
        w.sql(&format!("ALTER TABLE {table} RENAME TO away")).await;
        let failed = app.exchange(&code, &[]).await;
        w.sql(&format!("ALTER TABLE away RENAME TO {table}")).await;
        assert!(failed.status >= 500 && !failed.body.contains(table), "{failed:?}");
        assert_eq!(check.statuses().await, ["verified", "none"]);
    }
    app.exchange(&code, &[]).await.expect(200);
    app.exchange(&code, &[]).await.refused(400, "invalid_grant");
    assert_eq!(
        reasons(w, "code_exchange_failed").await,
        ["invalid_code", "wrong_client", "wrong_redirect_uri", "code_reused"]
    );
}

#[tokio::test]
async fn a_retry_gets_the_same_token() {
    let mut check = Check::start(json!({ "idempotent_code_exchange": true })).await;
    check.report("verified").await.expect(200);
    let code = check.code().await;
    let first = check.app.exchange(&code, &[]).await.expect(200);
    assert_eq!(check.app.exchange(&code, &[]).await.json, first.json);
    assert_eq!(check.w.audit("wallet", "event=verification.completed").await.len(), 1);
}

#[tokio::test]
async fn a_rejected_a_forgotten_or_a_late_code_gives_nothing() {
    let mut rejected = Check::start(json!({})).await;
    let code = rejected.code().await;
    rejected.report("rejected").await.expect(200);
    rejected.report("verified").await.refused(409, "rejected already");
    rejected.app.exchange(&code, &[]).await.refused(400, "rejected");
    assert_eq!(rejected.browser.open(&rejected.back).await.sent("error"), "access_denied");
    assert_eq!(rejected.statuses().await, ["rejected", "rejected"]);

    let mut forgotten = Check::start(json!({})).await;
    let code = forgotten.code().await;
    forgotten.w.advance(DAY);
    forgotten.report("verified").await.refused(409, "expired already");
    forgotten.app.exchange(&code, &[]).await.refused(400, "invalid_grant");

    let mut late = Check::start(json!({})).await;
    let code = late.code().await;
    late.report("verified").await.expect(200);
    late.w.advance(60);
    late.report("verified").await.expect(200);
    late.app.exchange(&code, &[]).await.refused(400, "expired");
}

#[tokio::test]
async fn only_the_tenants_verifier_reports_and_only_the_users_browser_gets_the_code() {
    let mut check = Check::start(json!({})).await;
    let Check { w, user, path, .. } = &check;
    w.tenant("transit", json!({})).await;
    let outsider = w.client("transit", json!({ "name": "Verifier", "scopes": ["gatepass:verifier"] })).await;
    let result = || w.post(&format!("{path}/result"), json!({ "status": "verified" }));
    result().await.expect(401);
    result().bearer(&user.token).await.expect(403);
    result().by(&w.wallet.backend).await.expect(403);
    result().by(&outsider).await.expect(404);
    check.report("completed").await.refused(400, "verified or rejected");
    assert_eq!(check.statuses().await, ["pending", "none"]);

    check.report("verified").await.expect(200);
    let mut stranger = Browser::new(w);
    let page = stranger.open(&check.back).await;
    stranger.enter(&page, &w.register("wallet", "other@example.com").await.email).await.shows(200, "Password");

    let silent = check.app.url(&[("prompt", "none")]);
    assert_eq!(check.browser.open(&silent).await.sent("error"), "interaction_required");
    let (client, bypass) = (format!("/v1/clients/{}", check.app.client.id), json!({ "grant_types": ["password"] }));
    check.w.patch(&client, bypass).by(&check.w.wallet.admin).await.refused(400, "without the check");
}

#[tokio::test]
async fn a_result_ends_the_tokens_with_the_old_status_and_is_in_the_token_that_it_leads_to() {
    for result in ["verified", "rejected"] {
        let mut check = Check::start(json!({})).await;
        check.w.change_tenant("wallet", json!({ "token_claims": ["kyc_status"] })).await;
        let (mut user, code) = (check.w.sign_in_again(&check.user).await, check.code().await);
        check.report(result).await.expect(200);
        if result == "verified" {
            let token = check.app.exchange(&code, &[]).await.text("access_token");
            assert_eq!((&claims(&token)["kyc_status"], verdict(&check.w, &token).await), (&json!(result), "allowed"));
        }
        assert_eq!(reduced(&check.w, &mut user).await["kyc_status"], result);
    }
}
