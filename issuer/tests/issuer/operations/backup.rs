//! Backups of SQLite, and the move to PostgreSQL. They do not depend on `TEST_DATABASE`.

use std::os::unix::fs::PermissionsExt as _;

use gatepass_issuer::{back_up, move_to_postgres, restore};
use serde_json::json;

use super::assert_fails;
use crate::support::steps::{assert_has, introspect};
use crate::support::{Database, Gateway, Site, World, claims};

async fn on_sqlite() -> World {
    let mut site = Site::new().await;
    site.db = Database::Sqlite(site.path("gatepass.db"));
    World::on(site, "").await
}

#[tokio::test]
async fn a_backup_taken_under_writes_restores_and_keeps_what_it_replaces() {
    let mut w = on_sqlite().await;
    let (settings, file) = (w.site.settings("").unwrap(), w.site.path("it's monday.db"));
    let (early, mut gateway) = (w.register("wallet", "early@example.com").await, Gateway::of(&w).await);
    let writes = async {
        for n in 0..20 {
            w.register("wallet", &format!("{n}@example.com")).await;
        }
    };
    tokio::join!(writes, back_up(&settings, &file)).1.unwrap();
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_fails(back_up(&settings, &file).await, "exists already");
    let late = w.register("wallet", "late@example.com").await;
    w.request("POST", "/v1/auth/logout").bearer(&late.token).await.expect(204);
    gateway.catch_up(&w).await;

    assert_fails(restore(&settings, &file).await, "is in use; stop the issuer first");
    w.stop().await;
    let kept = restore(&settings, &file).await.unwrap().unwrap();
    assert!(Database::Sqlite(kept).dump().await.contains("late@example.com"));
    w.restart("").await;
    w.request("POST", "/v1/auth/refresh").bearer(&early.refresh_token).await.expect(200);
    assert!(w.sql("SELECT user_id FROM users WHERE email = 'late@example.com'").await.is_empty());
    let orphans =
        "SELECT user_id FROM users WHERE tenant_id = 'wallet' AND user_id NOT IN (SELECT user_id FROM sessions)";
    assert!(w.sql(orphans).await.is_empty(), "each registration is there whole or not at all");
    assert!(gateway.catch_up(&w).await.snapshot.is_some());
    assert_eq!(gateway.on_token(&late.token), "revoked");

    // A live file that is damaged beyond opening is the usual reason to restore.
    w.stop().await;
    w.site.write("gatepass.db", [0xAB; 8192]);
    w.site.write("gatepass.db-wal", [0xCD; 8192]);
    assert_fails(w.site.start("").await, "not a database");
    restore(&settings, &file).await.unwrap();
    w.restart("").await;
    w.sign_in_again(&early).await;
    assert!(!w.site.shell("ls -A").await.unwrap().contains(".gatepass-copy"));
}

#[tokio::test]
async fn a_file_that_is_no_good_backup_replaces_nothing() {
    let mut w = on_sqlite().await;
    w.stop().await;
    let (settings, before, path) = (w.site.settings("").unwrap(), w.site.db.dump().await, |name| w.site.path(name));
    for name in ["good.db", "newer.db"] {
        back_up(&settings, &path(name)).await.unwrap();
    }
    let good = std::fs::read(path("good.db")).unwrap();
    w.site.write("cut.db", &good[..good.len() / 2]);
    w.site.write("text.db", "not a database, and long enough to have been one's header".repeat(9));
    w.site.write("empty.db", "");
    Database::Sqlite(path("newer.db")).query("UPDATE _sqlx_migrations SET version = 999 WHERE version = 1").await;
    for (name, words) in [
        ("absent.db", "there is no file"),
        ("cut.db", "malformed"),
        ("text.db", "not a database"),
        ("empty.db", "not a database of Gatepass"),
        ("newer.db", "a newer release"),
    ] {
        assert_fails(restore(&settings, &path(name)).await, words);
    }
    let wrong = w.site.settings("master_secret = 'not the secret of this one'").unwrap();
    assert_fails(restore(&wrong, &path("good.db")).await, "not this database's");
    assert_fails(back_up(&wrong, &path("unopenable.db")).await, "not this database's");
    assert_fails(back_up(&settings, &path("absent/folder.db")).await, "cannot write");
    assert_fails(move_to_postgres(&settings, &path("good.db")).await, "set database_url to the PostgreSQL");
    assert_eq!(w.site.db.dump().await, before);
    assert!(!path("unopenable.db").exists() && !path("absent.db").exists());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_move_to_postgres_keeps_every_row_and_the_gateways_place_in_the_feed() {
    let mut w = on_sqlite().await;
    // The child's row comes before its parent's, and the users fill more than a batch.
    w.tenant("parent", json!({ "name": "«Ünïcode» \"quoted\" \\ 😀" })).await;
    w.change_tenant("wallet", json!({ "parent_id": "parent" })).await;
    let rows: String = (0..1200).map(|n| format!("{n}@example.com\n")).collect();
    w.request("POST", "/v1/users/import")
        .body("text/csv", format!("email\n{rows}"))
        .by(&w.wallet.admin)
        .await
        .expect(200);
    let (user, device) = (w.register("wallet", "user@example.com").await, w.pair("gate").await);
    let attributes = json!({ "attributes": { "Tier": "«gold» \\" } });
    w.patch(&format!("/v1/users/{}", user.id), attributes.clone()).by(&w.wallet.admin).await.expect(200);
    w.change_tenant("wallet", json!({ "token_claims": ["attributes"] })).await;
    let key = w.post(&format!("/v1/clients/{}/keys", w.wallet.backend.id), json!({})).by(&w.wallet.admin).await;
    let mut gateway = Gateway::of(&w).await;
    gateway.catch_up(&w).await;

    let file = w.site.path("gatepass.db");
    let old = std::mem::replace(&mut w.site.db, Database::on_postgres().await);
    let settings = w.site.settings("").unwrap();
    assert_fails(move_to_postgres(&settings, &file).await, "is in use");
    w.stop().await;
    move_to_postgres(&settings, &file).await.unwrap();
    let cells = async |db: &Database| {
        let dump = db.dump().await;
        let mut cells: Vec<_> = dump
            .lines()
            .map(|cell| {
                match cell {
                    "t" => "1",
                    "f" => "0",
                    other => other,
                }
                .to_owned()
            })
            .collect();
        cells.sort();
        cells
    };
    assert!(cells(&old).await == cells(&w.site.db).await);
    assert_fails(move_to_postgres(&settings, &file).await, "create an empty database");
    assert_fails(back_up(&settings, &w.site.path("copy.db")).await, "pg_dump");

    w.restart("").await;
    w.get("/v1/users/me").bearer(&user.token).await.expect(200);
    let refreshed = w.request("POST", "/v1/auth/refresh").bearer(&user.refresh_token).await.expect(200);
    assert_has(&claims(&refreshed.text("access_token")), attributes);
    assert_eq!(introspect(&w, &w.gateway, &key.text("key")).await["active"], true);
    device.at(&w).get("/v1/device").await.expect(200);
    assert_eq!(gateway.catch_up(&w).await.snapshot, None);
}
