//! The audit log.

use serde_json::{Value, json};

use crate::support::stand_in::with_providers;
use crate::support::steps::*;
use crate::support::{Credentials, DAY, PASSWORD, World};

#[tokio::test]
async fn every_event_is_recorded_without_secrets_and_only_while_audit_is_on() {
    let (w, google, _) = with_providers().await;
    // Goes through each event of the diagrams, and returns the secrets and the personal data that it handled.
    let everything = async |email: &str, mobile: &str| {
        let client = w.client("wallet", json!({ "name": "Short-lived" })).await;
        let path = format!("/v1/clients/{}", client.id);
        let secret = w.post(&format!("{path}/regenerate"), json!({})).by(&w.wallet.admin).await.text("client_secret");
        w.ask_token(&client).await.expect(401);
        w.ask_token(&Credentials { id: secret.clone(), secret: client.id.clone() }).await.expect(401);
        assert!(w.delete(&path).by(&w.wallet.admin).await.status < 300);
        let user = w.register("wallet", email).await;
        by_password(&w, email, OTHER_PASSWORD).await.expect(401);
        let id_token = google.id_token(&w, json!({ "sub": email, "email": email }));
        grant(&w, json!({ "grant_type": "google", "id_token": id_token })).await.expect(200);
        refresh(&w, &user.refresh_token).await.expect(401);
        by_phone(&w, mobile).await.expect(200);
        let (code, webhook) = (format!("\"{}\"", last_code(&w, mobile)), Webhook::for_users(&w).await.secret);
        [client.secret, secret, user.token, user.refresh_token, id_token, code, webhook, email.into(), mobile.into()]
    };

    let secrets = everything("first@gmail.com", MOBILE).await;
    let rows = w.audit("wallet", "").await;
    for event in
        "client.created client.secret_regenerated client.revoked client_auth_failed token_issued login_attempt \
                  user_created identity_linked token_refresh_failed"
            .split_whitespace()
    {
        let row = rows.iter().find(|row| row["event"] == event).unwrap_or_else(|| panic!("no {event}"));
        assert!(row["address"] == "127.0.0.1" && row["created_at"].is_string(), "{row}");
        let failed = event.ends_with("_failed") || row["details"]["status"] == "failed";
        assert_eq!(row["actor"].is_null(), failed, "{row}");
    }
    let text = json!(rows).to_string();
    for secret in secrets.iter().map(String::as_str).chain([PASSWORD, OTHER_PASSWORD]) {
        assert!(!text.contains(secret), "{secret} is in the log");
    }

    w.change_tenant("wallet", json!({ "audit_enabled": false })).await;
    let before = w.audit("wallet", "").await;
    assert!(before[0]["event"].as_str().unwrap().starts_with("tenant."), "{}", before[0]);
    everything("second@gmail.com", "+966501234568").await;
    assert_eq!(w.audit("wallet", "").await, before);
}

#[tokio::test]
async fn rows_are_filtered_paged_and_kept_for_the_tenants_retention() {
    let w = World::with("trusted_proxies = ['127.0.0.1/32']").await;
    let transit = w.tenant("transit", json!({ "audit_retention_days": null })).await;
    w.change_tenant("wallet", json!({ "audit_retention_days": 3 })).await;
    let old = w.register("wallet", "old@example.com").await;
    w.register("transit", "old@example.com").await;
    w.advance(2 * DAY);
    let between = json!(w.site.clock.now());
    let body = json!({ "email": EMAIL, "password": PASSWORD });
    let new = w.post("/v1/auth/register", body).header("x-forwarded-for", "198.51.100.7").await.text("user_id");

    let created = async |filter: &str| {
        let rows = w.audit("wallet", &format!("event=user_created&{filter}")).await;
        rows.iter().map(|row| row["user_id"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(created("").await, [&*new, &old.id]);
    for (filter, id) in [
        (format!("since={}", between.as_str().unwrap()), &new),
        (format!("until={}", between.as_str().unwrap()), &old.id),
        (format!("user_id={new}"), &new),
        (format!("actor={}", old.id), &old.id),
        ("address=198.51.100.7".into(), &new),
    ] {
        assert_eq!(created(&filter).await, [&**id], "{filter}");
    }
    assert_eq!(created("since=2020-01-31").await.len(), 2);
    w.get("/v1/audit?since=yesterday").by(&w.wallet.admin).await.refused(400, "since");
    w.get("/v1/audit").by(&w.wallet.backend).await.expect(403);
    assert!(w.get(&format!("/v1/audit?user_id={new}")).by(&transit.admin).await.items().is_empty());

    let (all, mut paged, mut cursor) = (w.audit("wallet", "").await, Vec::new(), Some(String::new()));
    while let Some(after) = cursor {
        let page = w.get(&format!("/v1/audit?tenant_id=wallet&limit=2&cursor={after}")).by(&w.platform).await;
        paged.extend(page.items());
        cursor = page["next_cursor"].as_str().map(str::to_owned);
    }
    assert!(all.len() > 4 && paged == all);

    w.advance(2 * DAY);
    w.sweep().await;
    assert_eq!(created("").await, [new]);
    assert_eq!(w.audit("transit", "event=user_created").await.len(), 1);
}

#[tokio::test]
async fn a_search_finds_events_ids_addresses_and_emails_in_its_own_tenant() {
    let w = World::with("trusted_proxies = ['127.0.0.1/32']").await;
    let transit = w.tenant("transit", json!({})).await;
    let body = json!({ "email": EMAIL, "password": PASSWORD });
    let user = w.post("/v1/auth/register", body).header("x-forwarded-for", "2001:db8::7").await.text("user_id");
    w.register("wallet", "other@example.com").await;

    let all = w.audit("wallet", "").await;
    let having = |wanted: &str| {
        let has =
            |row: &&Value| ["event", "actor", "address", "user_id", "client_id"].iter().any(|at| row[at] == wanted);
        all.iter().filter(has).cloned().collect::<Vec<_>>()
    };
    let created = all.iter().filter(|row| row["event"].as_str().unwrap().ends_with("created")).cloned().collect();
    for (typed, expected) in [
        ("+User+Created", having("user_created")),
        ("created", created),
        (&user, having(&user)),
        (&EMAIL.to_uppercase(), having(&user)),
        ("2001:DB8:0::7", having("2001:db8::7")),
    ] {
        let (mut paged, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            let page = w.get(&format!("/v1/audit?search={typed}&limit=1&cursor={after}")).by(&w.wallet.admin).await;
            paged.extend(page.items());
            cursor = page["next_cursor"].as_str().map(str::to_owned);
        }
        assert!(!expected.is_empty() && expected.len() < all.len(), "{typed}");
        assert_eq!(paged, expected, "{typed}");
    }
    assert_eq!(w.audit("wallet", &format!("search={user}&event=user_created")).await.len(), 1);
    assert_eq!(read(&w, "/v1/audit/export?search=user_cr&format=jsonl").await.body.lines().count(), 2);
    for typed in [&*user, EMAIL, "2001:db8::7", "user_created", "%25"] {
        assert!(w.get(&format!("/v1/audit?search={typed}")).by(&transit.admin).await.items().is_empty(), "{typed}");
    }
    w.get(&format!("/v1/audit?search={}", "a".repeat(255))).by(&w.wallet.admin).await.refused(400, "search");
}

#[tokio::test]
async fn no_exported_cell_is_a_formula_whatever_the_spreadsheet_splits_on() {
    let w = World::start().await;
    let name = r#"=1+1;=2+2,@SUM(A1),"-3"; +4 محمد"#;
    w.client("wallet", json!({ "name": name })).await;
    let export = read(&w, "/v1/audit/export?event=client.created").await;
    assert!(export.header("content-disposition").contains("audit-wallet.csv"));
    for cell in export.body.split([',', ';', '\t', '\n']) {
        assert!(!cell.trim_start_matches(['"', ' ']).starts_with(['=', '+', '-', '@']), "{cell}");
    }
    let mut table = csv::Reader::from_reader(&*export.bytes);
    let newest: std::collections::HashMap<String, String> = table.deserialize().next().unwrap().unwrap();
    assert_eq!(serde_json::from_str::<Value>(&newest["details"]).unwrap()["name"], name);

    let lines = read(&w, "/v1/audit/export?event=client.created&format=jsonl").await.body;
    let rows: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!(rows, w.audit("wallet", "event=client.created").await);
}
