//! Search in the lists that have an index for it.

use serde_json::{Value, json};

use crate::support::stand_in::StandIn;
use crate::support::steps::{LOOPBACK, Webhook};
use crate::support::{DAY, World};

/// This field of every match, read `limit` at a time.
async fn found(w: &World, list: &str, typed: &str, field: &str, limit: u32) -> Vec<String> {
    let (mut all, mut cursor) = (Vec::new(), None::<String>);
    loop {
        let query = [("search", Some(typed.to_owned())), ("limit", Some(limit.to_string())), ("cursor", cursor)];
        let page = w.get(list).with(|request| request.query(&query)).by(&w.wallet.admin).await.expect(200);
        all.extend(page.items().iter().map(|item| item[field].as_str().unwrap().to_owned()));
        cursor = page["next_cursor"].as_str().map(str::to_owned);
        if cursor.is_none() {
            return all;
        }
    }
}

#[tokio::test]
async fn a_row_is_found_from_the_start_of_any_word_that_it_has_now() {
    let w = World::start().await;
    let long = "a.very.long.address.that.differs.only.at.its.end";
    let mut ids = Vec::new();
    for user in [
        json!({ "username": "one", "name": "Ana Ana", "first_surname": "García-López", "email": format!("{long}.1@example.com") }),
        json!({ "username": "two", "name": "Mariana", "email": format!("{long}.2@example.com"), "mobile": "+34612345678" }),
        json!({ "username": "three", "name": "山田太郎" }),
        json!({ "username": "four", "name": "Οδυσσέας" }),
    ] {
        ids.push(w.post("/v1/users", user).by(&w.wallet.admin).await.expect(201).text("user_id"));
    }
    w.tenant("transit", json!({})).await;
    w.register("transit", "ana@example.com").await;
    let users = async |typed: &str| found(&w, "/v1/users", typed, "username", 1).await.join(" ");
    for (typed, expected) in [
        ("ana", "one"),
        ("ANA garcia lo", "one"),
        ("garcia ana", ""),
        ("@example.com", "two one"),
        (&format!("{long}.2@"), "two"),
        ("5678", "two"),
        ("+34 612", "two"),
        ("太郎", "three"),
        ("ΟΔΥΣΣΕΑΣ", "four"),
        ("%", ""),
        (&ids[2], "three"),
    ] {
        assert_eq!(users(typed).await, expected, "{typed}");
    }
    w.patch(&format!("/v1/users/{}", ids[0]), json!({ "name": "Beatriz" })).by(&w.wallet.admin).await.expect(200);
    assert_eq!([users("ana").await, users("beatriz garcia").await], ["", "one"]);

    let client = format!("/v1/clients/{}", w.wallet.backend.id);
    w.patch(&client, json!({ "name": "Night ledger" })).by(&w.wallet.admin).await.expect(200);
    for (typed, matches) in [("ledg", 1), (&w.wallet.backend.id, 1), ("backend", 0)] {
        assert_eq!(found(&w, "/v1/clients", typed, "name", 9).await.len(), matches, "{typed}");
    }

    let owner = w.register("wallet", "zuleika@example.com").await;
    let scanner = w.pair_scanner(&owner).await.path();
    w.patch(&scanner, json!({ "name": "Zuleika's", "site": "Pier 4" })).by(&w.wallet.admin).await.expect(200);
    let id = scanner.rsplit('/').next().unwrap();
    for typed in ["zul", "pier 4", id] {
        assert_eq!(found(&w, "/v1/devices", typed, "device_id", 9).await, [id], "{typed}");
    }
    w.delete(&format!("/v1/users/{}", owner.id)).by(&w.wallet.admin).await.expect(204);
    assert!(!w.site.db.dump().await.to_lowercase().contains("zuleika"));
}

#[tokio::test]
async fn a_common_word_and_a_rare_one_both_page_through_all_their_rows() {
    let w = World::start().await;
    let rows: String = (1000..2100).map(|number| format!("rider{number}@example.com\n")).collect();
    w.request("POST", "/v1/users/import")
        .body("text/csv", format!("email\n{rows}"))
        .by(&w.wallet.admin)
        .await
        .expect(200);
    w.register("wallet", "outrider@example.com").await;
    for (typed, numbers) in [("rider", 1000..2100), ("rider1", 1000..2000), ("rider20", 2000..2100)] {
        let mut emails = found(&w, "/v1/users", typed, "email", 400).await;
        emails.sort();
        assert_eq!(emails, numbers.map(|number| format!("rider{number}@example.com")).collect::<Vec<_>>(), "{typed}");
    }
}

#[tokio::test]
async fn deliveries_are_found_by_part_of_their_event_or_by_their_id() {
    let w = World::with(LOOPBACK).await;
    let endpoint = StandIn::answering(&[200]).await;
    Webhook::add(&w, &endpoint.url, &["user.created", "device.paired", "device.revoked"]).await;
    w.register("wallet", "name@example.com").await;
    w.delete(&w.pair("pos").await.path()).by(&w.wallet.admin).await;
    let webhook: Value = w.get("/v1/webhooks").by(&w.wallet.admin).await.items().remove(0);
    let list = format!("/v1/webhooks/{}/deliveries", webhook["webhook_id"].as_str().unwrap());
    let id = found(&w, &list, "user", "delivery_id", 9).await.remove(0);
    for (typed, events) in [("Device", "device.revoked device.paired"), (&id, "user.created"), ("linked", "")] {
        assert_eq!(found(&w, &list, typed, "event", 9).await.join(" "), events);
    }
}

#[tokio::test]
async fn the_other_lists_find_their_rows_by_present_names_and_keep_no_word_of_a_deleted_one() {
    let w = World::start().await;
    let add = async |path: &str, body: Value, id: &str| {
        format!("{path}/{}", w.post(path, body).by(&w.wallet.admin).await.expect(201).text(id))
    };
    let role = add("/v1/roles", json!({ "name": "quartermaster", "description": "Old stores" }), "role_id").await;
    let scope = add("/v1/scopes", json!({ "name": "quarter:read" }), "scope_id").await;
    let group = add("/v1/groups", json!({ "name": "Old watch" }), "group_id").await;
    add("/v1/pairings", json!({ "device_type": "pos", "name": "Till", "site": "Quarter deck" }), "pairing_id").await;
    w.patch(&role, json!({ "description": "New stores" })).by(&w.wallet.admin).await.expect(200);
    w.patch(&group, json!({ "name": "Quarter watch" })).by(&w.wallet.admin).await.expect(200);
    w.change_tenant("wallet", json!({ "name": "Purse" })).await;
    w.tenant("transit", json!({ "name": "Pursuit" })).await;

    let user = json!({ "email": "cook@example.com", "name": "José" });
    let user_id = w.post("/v1/users", user).by(&w.wallet.admin).await.expect(201).text("user_id");
    let sessions = format!("/v1/users/{}/sessions", w.register("wallet", "jose@example.com").await.id);
    for (typed, rows) in [("127.0.0.1", 1), ("192.0.2.1", 0)] {
        assert_eq!(found(&w, &sessions, typed, "address", 9).await.len(), rows, "{typed}");
    }
    let crew = add("/v1/groups", json!({ "name": "Crew" }), "group_id").await + "/members";
    for member in [json!({ "user_id": user_id }), json!({ "group_id": group.rsplit('/').next() })] {
        w.post(&crew, member).by(&w.wallet.admin).await.expect(201);
    }
    for (list, typed, expected) in [
        ("/v1/roles", "quart", "quartermaster"),
        ("/v1/roles", "new sto", "quartermaster"),
        ("/v1/roles", "old", ""),
        ("/v1/scopes", "quarter:", "quarter:read"),
        ("/v1/groups", "quarter w", "Quarter watch"),
        ("/v1/groups", "old", ""),
        ("/v1/pairings", "deck", "Till"),
        ("/v1/tenants", "purs", "Purse"),
        (&crew, "JOSÉ", "José"),
        (&crew, "watch", "Quarter watch"),
    ] {
        assert_eq!(found(&w, list, typed, "name", 9).await.join(" "), expected, "{list} {typed}");
    }
    assert_eq!(w.get("/v1/tenants?search=purs").by(&w.platform).await.items().len(), 2);

    let branch = w.tenant("branch", json!({ "parent_id": "wallet" })).await;
    add("/v1/mappings", json!({ "user_id": user_id, "child_tenant_id": "branch" }), "mapping_id").await;
    for (admin, typed, rows) in [(&w.wallet.admin, "cook", 1), (&branch.admin, "cook@", 1), (&branch.admin, "jose", 0)]
    {
        assert_eq!(w.get(&format!("/v1/mappings?search={typed}")).by(admin).await.items().len(), rows, "{typed}");
    }

    for path in [role, scope, group] {
        w.delete(&path).by(&w.wallet.admin).await.expect(204);
    }
    w.advance(8 * DAY);
    w.sweep().await;
    let stored = w.site.db.dump().await;
    assert!(stored.contains("cook example com"));
    for key in ["new stores", "quarter read", "quarter watch", "quarter deck"] {
        assert!(!stored.contains(key), "{key}");
    }
}
