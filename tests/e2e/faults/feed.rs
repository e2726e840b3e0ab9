//! The network between a gateway and its issuer fails during revocations.

use reqwest::Method;
use serde_json::json;

use super::support::{Caller, Link, Relay, Site, Workload};
use crate::support::{Send, Stack, eventually};

const PATH: &str = "/wallet/balance";

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs Envoy"]
async fn every_revocation_applies_once_a_cut_or_silent_feed_returns() {
    let stack = Stack::in_mode("sidecar").await;
    let relay = Relay::to(stack.base + 2).await;
    let relayed = format!("[[issuers]]\nconnect_url = \"http://127.0.0.1:{}\"", relay.port);
    stack.reload("ok", |text| text.replace("[[issuers]]", &relayed)).await;
    let site = Site::taking_over(&stack).await;
    let issuer = site.start().await;
    let bystander = stack.user("wallet").await;
    let gateway = [Caller::repeating("the gateway", stack.get(PATH).bearer_auth(&bystander.token))];

    for fault in [Link::Cut, Link::Silent] {
        let (user, device) = (stack.user("wallet").await, stack.device("pos", None).await);
        let verdicts =
            async || [stack.verdict(PATH, &user.token).await, stack.get_as(&device, PATH).reply().await.verdict()];
        let workload = Workload::start(site.api([&issuer]).await).await;
        eventually("the feed is current", async || stack.metric("gatepass_feed_age_seconds").await < 1.0).await;

        relay.set(fault);
        stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&user.token).reply().await.ok();
        stack.admin(Method::DELETE, &format!("/v1/devices/{}", device.id), json!({})).await;
        workload.succeeds(5).await;
        eventually("the feed's age shows it", async || stack.metric("gatepass_feed_age_seconds").await >= 2.0).await;
        assert_eq!(verdicts().await, ["200", "200"], "the gateway cannot know yet");

        relay.set(Link::Up);
        workload.succeeds(2).await;
        let (ledger, failures) = workload.stop().await;
        assert!(failures.is_empty(), "{failures:?}");
        ledger.verify_at_gateway(&stack).await;
        assert_eq!(verdicts().await, ["401 revoked", "401 revoked"]);
    }
    Caller::succeed(&gateway, 1).await;
    let refused = Caller::stop(gateway).await;
    assert!(refused.is_empty(), "{refused:?}");
}
