use gatepass_platform::Fault;
use gatepass_platform::settings::Database;
use gatepass_tokens::{TenantId, Timestamp};

use super::{Db, Paging, global, is_scoped, sql};
use crate::tenants::{self, TenantSettings};

async fn database(folder: &tempfile::TempDir) -> Db {
    let database = Database::Sqlite(folder.path().join("test.db"));
    let (db, _) = Db::connect(&database).await.unwrap();
    db.migrate(&database).await.unwrap();
    db
}

#[test]
fn only_a_query_that_names_its_tenant_counts_as_scoped() {
    for (text, scoped) in [
        ("SELECT name FROM devices WHERE tenant_id = $1", true),
        ("SELECT roles FROM mappings WHERE child_tenant_id = $1 AND user_id = $2", true),
        ("INSERT INTO tenant_hosts (tenant_id, host) VALUES ($1, $2)", true),
        ("SELECT name FROM devices WHERE device_id = $1", false),
        ("SELECT name FROM devices WHERE tenant_id = $2", false),
        ("SELECT name FROM devices WHERE tenant_id = $10", false),
        ("INSERT INTO client_origins (origin, client_id) VALUES ($1, $2)", false),
    ] {
        assert_eq!(is_scoped(text), scoped, "{text}");
    }
}

#[tokio::test]
async fn a_handle_reaches_only_its_own_tenant() {
    let folder = tempfile::tempdir().unwrap();
    let (db, [own, other]) = (database(&folder).await, ["own", "other"].map(|id| id.parse::<TenantId>().unwrap()));
    let mut tx = db.begin().await.unwrap();
    tenants::insert(tx.tenant(&own), &TenantSettings::default(), Timestamp::EPOCH).await.unwrap();
    tx.commit().await.unwrap();

    let query = sql!("SELECT tenant_id FROM tenants WHERE tenant_id = $1");
    assert_eq!(query.clone().column::<String>(db.tenant(&own)).await.unwrap(), ["own"]);
    assert!(!query.exists(db.tenant(&other)).await.unwrap());
}

#[tokio::test]
async fn a_wrong_query_is_a_bug_and_a_closed_database_an_outage() {
    let folder = tempfile::tempdir().unwrap();
    let db = database(&folder).await;
    let insert = global!("INSERT INTO instance (name, value) VALUES ('name', 'value')");
    insert.clone().execute(&db).await.unwrap();
    assert!(matches!(insert.clone().execute(&db).await, Err(Fault::LostRace { .. })));

    for wrong in [
        global!("SELECT nothing FROM instance"),
        global!("SELECT name FROM nowhere"),
        global!("INSERT INTO instance (name) VALUES ('no value') RETURNING 1"),
        global!("SELECT name FROM instance"),
    ] {
        assert!(matches!(wrong.value::<i64>(&db).await, Err(Fault::Internal { .. })));
    }
    db.close().await;
    assert!(matches!(insert.execute(&db).await, Err(Fault::Unavailable { .. })));
}

#[test]
fn paging_names_the_field_that_it_refuses() {
    for (limit, cursor, refused) in [
        (None, None, None),
        (Some(1000), Some("MTp4"), None),
        (Some(0), None, Some("limit")),
        (Some(1001), None, Some("limit")),
        (None, Some("not a cursor"), Some("cursor")),
    ] {
        let error = Paging::new(limit, cursor).err();
        assert_eq!(error.as_ref().and_then(|invalid| invalid.field()), refused, "{limit:?} {cursor:?}");
    }
}
