//! PostgreSQL and Redis restart, and go silent.

use std::process::Command;

use reqwest::Method;
use rustix::process::Signal;

use super::support::{Caller, Link, Postgres, Redis, Relay, Site, Workload};
use crate::support::{GATEPASS, Process, Send, Stack, eventually};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy and PostgreSQL"]
async fn without_postgres_the_issuer_answers_503_and_recovers_unaided() {
    let mut postgres = Postgres::new().await;
    let (database, relay) = (Postgres::at(postgres.port), Relay::to(postgres.port).await);
    let stack = Stack::with(Command::new(GATEPASS), &["--database-url", &Postgres::at(relay.port).url]).await;
    let gateway = call_gateway(&stack).await;
    let site = Site::taking_over(&stack).await.with_quick_retries().with("DATABASE_CONNECTIONS", "4");
    let issuer = site.start().await;
    let workload = Workload::start(site.api([&issuer]).await).await;
    let readiness = async || stack.issuer(Method::GET, "/readyz").reply().await.status;

    for signal in [Signal::INT, Signal::QUIT] {
        postgres.stop(signal);
        workload.fails().await;
        assert_eq!(readiness().await, 503);
        postgres.start().await;
        workload.succeeds(2).await;
    }

    // The worst failover: the server vanishes while each connection of the pool waits for an answer.
    let _lock = Process::start(&mut database.psql("LOCK TABLE tenants; SELECT pg_sleep(100)"));
    let waiting =
        "SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'gatepass' AND wait_event_type = 'Lock'";
    eventually("each connection waits", async || database.query(waiting) == "4").await;
    relay.set(Link::Silent);
    postgres.stop(Signal::QUIT);
    assert_eq!(readiness().await, 503);
    assert_eq!(stack.issuer(Method::GET, "/healthz").reply().await.status, 200);
    workload.fails().await;
    postgres.start().await;
    relay.set(Link::Up);
    workload.succeeds(2).await;
    assert_eq!(readiness().await, 200);

    assert_only_503_and_nothing_lost(workload, gateway, &stack).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy and Redis"]
async fn without_redis_the_issuer_answers_503_and_recovers_unaided() {
    let (mut redis, stack) = (Redis::new().await, Stack::in_mode("sidecar").await);
    let (relay, gateway) = (Relay::to(redis.port).await, call_gateway(&stack).await);
    let site = Site::taking_over(&stack).await.with("REDIS_URL", &format!("redis://127.0.0.1:{}", relay.port));
    let issuer = site.start().await;
    let (api, workload) = (site.api([&issuer]).await, Workload::start(site.api([&issuer]).await).await);

    // Redis comes back from a snapshot in which a used code is still unused.
    let (used, unused) = (api.otp().await.unwrap(), api.otp().await.unwrap());
    redis.save();
    let tokens = api.redeem(&used).reply().await.ok();
    redis.kill();
    workload.fails().await;
    assert_eq!(api.redeem(&unused).reply().await.status, 503);
    api.refresh(&tokens).reply().await.ok();
    workload.fails().await;
    redis.start().await;
    workload.succeeds(2).await;
    api.redeem(&unused).reply().await.ok();
    let again = api.redeem(&used).reply().await;
    assert!(used.is_spent(&again), "{again:?}");

    relay.set(Link::Silent);
    workload.fails().await;
    relay.set(Link::Up);
    workload.succeeds(2).await;

    assert_only_503_and_nothing_lost(workload, gateway, &stack).await;
}

async fn call_gateway(stack: &Stack) -> [Caller; 1] {
    [Caller::repeating("the gateway", stack.get("/wallet/balance").bearer_auth(stack.user("wallet").await.token))]
}

async fn assert_only_503_and_nothing_lost(workload: Workload, gateway: [Caller; 1], stack: &Stack) {
    let (ledger, failures) = workload.stop().await;
    let others: Vec<_> = failures.iter().filter(|reply| reply.status != 503).collect();
    assert!(others.is_empty(), "{others:?}");
    ledger.verify(5).await;
    ledger.verify_at_gateway(stack).await;
    Caller::succeed(&gateway, 1).await;
    let refused = Caller::stop(gateway).await;
    assert!(refused.is_empty(), "{refused:?}");
}
