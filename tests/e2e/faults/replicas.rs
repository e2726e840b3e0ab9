//! Several issuers on one PostgreSQL.

use std::time::Duration;

use gatepass_issuer::{Clock, Settings};
use gatepass_settings::Source;
use reqwest::Method;
use tokio::task::JoinSet;

use super::support::{Api, Database, Issuer, Redis, Site, Workload};
use crate::support::Send;

const KEYS_AND_CAS: &str =
    "SELECT (SELECT COUNT(*) FROM signing_keys), COUNT(*) - COUNT(root), COUNT(root) FROM authorities";

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL"]
async fn replicas_act_as_one_issuer_without_redis() {
    let database = Database::create();
    let mut site = Site::empty(&database.url);
    replicas_act_as_one_issuer(&mut site, &database).await;
    assert_ne!(database.query("SELECT COUNT(*) FROM counters"), "0");
    sweeps_at_the_same_moment_do_each_job_once(&site, &database).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs PostgreSQL and Redis"]
async fn replicas_act_as_one_issuer_with_redis() {
    let (database, redis) = (Database::create(), Redis::new().await);
    let mut site = Site::empty(&database.url).with("REDIS_URL", &format!("redis://127.0.0.1:{}", redis.port));
    replicas_act_as_one_issuer(&mut site, &database).await;
    assert_eq!(database.query("SELECT COUNT(*) FROM counters"), "0");
}

async fn replicas_act_as_one_issuer(site: &mut Site, database: &Database) {
    let [a, b, c] = [0, 1, 2].map(|offset| site.launch(site.port + offset));
    let replicas: [Issuer; 3] = [a.ready().await, b.ready().await, c.ready().await];
    assert_eq!(database.query("SELECT COUNT(*) = MAX(version) FROM _sqlx_migrations"), "t");
    assert_eq!(database.query(KEYS_AND_CAS), "1|1|1");

    site.set_up(&replicas[0]).await;
    let api = site.api(&replicas).await;
    for path in ["/.well-known/jwks.json", "/v1/ca/bundle.pem"] {
        let read = async || api.request(Method::GET, path).reply().await;
        let [a, b, c] = [read().await, read().await, read().await];
        assert!(a.status == 200 && a.text == b.text && b.text == c.text, "{a:?} {b:?} {c:?}");
    }

    let workload = Workload::start(site.api(&replicas).await).await;
    one_of_those_sent_at_once_wins(&api).await;
    workload.succeeds(5).await;
    let (ledger, failures) = workload.stop().await;
    assert!(failures.is_empty(), "{failures:?}");
    ledger.verify(5).await;
    assert!(ledger.deliveries().iter().all(|count| *count == 1), "{:?}", ledger.deliveries());
}

async fn one_of_those_sent_at_once_wins(api: &Api) {
    let browser = api.browser().await;
    for _ in 0..8 {
        for item in [api.authorization(&browser).await, api.otp().await, api.pairing().await].map(Result::unwrap) {
            let one_for_each_replica = [(); 3].map(|()| api.redeem(&item).reply());
            let replies = JoinSet::from_iter(one_for_each_replica).join_all().await;
            let won = replies.iter().filter(|reply| reply.status / 100 == 2).count();
            let lost = replies.iter().filter(|reply| item.is_spent(reply)).count();
            assert_eq!((won, lost), (1, 2), "{item:?}: {replies:?}");
        }
    }
}

/// In this process, since only here can the clock be moved to when a key and the CA are due.
async fn sweeps_at_the_same_moment_do_each_job_once(site: &Site, database: &Database) {
    let clock = Clock::default();
    let start = async || {
        let variables = [("GATEPASS_LISTEN_HTTP", "127.0.0.1:0"), ("GATEPASS_KEYS_ROTATE_EVERY", "90d")];
        let source = Source::open(Some(&site.path("issuer.toml"))).unwrap();
        let source = source.with_environment(variables.map(|(name, value)| (name.into(), value.into())));
        gatepass_issuer::Issuer::start(Settings::load(&source).unwrap(), clock.clone()).await.unwrap()
    };
    let (a, b, c) = tokio::join!(start(), start(), start());
    database.query("INSERT INTO counters SELECT n::text, 1, n FROM generate_series(1, 10000) AS n");
    clock.advance(Duration::from_secs(2 * 365 * 24 * 3600));
    tokio::try_join!(a.sweep(), b.sweep(), c.sweep()).unwrap();
    assert_eq!(database.query(KEYS_AND_CAS), "2|1|2");
    assert_eq!(database.query("SELECT (SELECT COUNT(*) FROM counters), COUNT(*) FROM sessions"), "0|0");
    tokio::join!(a.stop(), b.stop(), c.stop());
}
