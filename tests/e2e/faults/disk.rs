//! SQLite's disk fills up. A limit on the size of the issuer's files stands for that, since it needs no privilege.

use std::process::Command;

use reqwest::Method;
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};

use super::support::{Issuer, Site, Workload};
use crate::support::{Send, output};

const FULL: &str = "the database's disk is full";

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Python"]
async fn a_full_disk_gives_a_clear_error_and_leaves_the_data_whole() {
    let mut site = Site::empty("sqlite:gatepass.db").with_quick_retries();
    let mut issuer = site.start().await;
    site.set_up(&issuer).await;
    let (api, workload) = (site.api([&issuer]).await, Workload::start(site.api([&issuer]).await).await);

    // The first limit cuts a write off within a page. The second stops the log too.
    for bytes in [1_000_000, 0] {
        workload.succeeds(2).await;
        limit_files(&issuer, Some(bytes));
        workload.fails().await;
        workload.fails().await;
        let refusal = api.register().await.unwrap_err();
        assert!(refusal.status == 503 && refusal.text.contains(FULL), "{refusal:?}");
        assert!(issuer.process.log().contains(FULL));
        api.admin(Method::GET, "/v1/users").reply().await.ok();
        limit_files(&issuer, getrlimit(Resource::Fsize).current);
    }
    workload.succeeds(2).await;
    let (ledger, failures) = workload.stop().await;
    assert!(failures.iter().all(|reply| reply.status == 503), "{failures:?}");

    // From the files alone.
    issuer.process.stop(Signal::KILL);
    let _issuer = site.start().await;
    ledger.verify(7).await;
    let check = "import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute('PRAGMA integrity_check'))";
    assert_eq!(output(Command::new("python3").args(["-c", check]).arg(site.path("gatepass.db"))).1, "('ok',)\n");
}

fn limit_files(issuer: &Issuer, bytes: Option<u64>) {
    let limit = Rlimit { current: bytes, ..getrlimit(Resource::Fsize) };
    prlimit(Pid::from_raw(issuer.process.pid().cast_signed()), Resource::Fsize, limit).unwrap();
}
