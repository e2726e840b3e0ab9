//! SIGKILL in the middle of work.

use std::os::unix::process::ExitStatusExt as _;
use std::process::Command;

use rustix::process::Signal;

use super::support::{Caller, Database, Site, Workload};
use crate::support::{GATEPASS, Stack};

const KILLS: usize = 20;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy"]
async fn twenty_kills_lose_nothing_on_sqlite() {
    twenty_kills_lose_nothing(&[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy and PostgreSQL"]
async fn twenty_kills_lose_nothing_on_postgres() {
    twenty_kills_lose_nothing(&["--database-url", &Database::create().url]).await;
}

async fn twenty_kills_lose_nothing(arguments: &[&str]) {
    let stack = Stack::with(Command::new(GATEPASS), arguments).await;
    let user = stack.user("wallet").await;
    let gateway = [Caller::repeating("the gateway", stack.get("/wallet/balance").bearer_auth(&user.token))];
    let site = Site::taking_over(&stack).await.with_quick_retries();
    let mut issuer = site.start().await;
    let workload = Workload::start(site.api([&issuer]).await).await;

    for _ in 0..KILLS {
        workload.succeeds(1).await;
        assert_eq!(issuer.process.stop(Signal::KILL).signal(), Some(Signal::KILL.as_raw()));
        issuer = site.start().await;
    }

    let (ledger, failures) = workload.stop().await;
    assert!(failures.iter().all(|reply| reply.status == 0), "{failures:?}");
    let cut_off = failures.iter().filter(|reply| !reply.text.contains("ConnectionRefused")).count();
    assert!(cut_off >= KILLS / 2, "only {cut_off} requests were under way at a kill");
    ledger.verify(KILLS).await;
    ledger.verify_at_gateway(&stack).await;
    Caller::succeed(&gateway, 1).await;
    let refused = Caller::stop(gateway).await;
    assert!(refused.is_empty(), "{refused:?}");
}
