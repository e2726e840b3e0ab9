use reqwest::Method;
use serde_json::Value;

use crate::support::{Load, Process, Send, Stack, User, eventually, gatepass};

const PATH: &str = "/wallet/balance";

async fn logged_out_user(stack: &Stack) -> User {
    let user = stack.user("wallet").await;
    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&user.token).reply().await.ok();
    stack.until("401 revoked", PATH, &user.token).await;
    user
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn valid_callers_pass_while_the_issuer_is_down_and_the_feed_resumes() {
    let stack = Stack::start().await;
    stack.configure("", "[[routes]]\npath = \"/wallet/pay\"\nmax_staleness = \"2s\"").await;
    let (unseen, terminal, gone) =
        (stack.user("wallet").await, stack.device("pos", None).await, logged_out_user(&stack).await);

    let probe = stack.log_in(&unseen).await;
    stack.kill("issuer").await;
    stack.until("503 stale_trust", "/wallet/pay", &probe.token).await;
    assert_eq!(stack.verdict(PATH, &unseen.token).await, "200");
    assert_eq!(stack.get_as(&terminal, PATH).reply().await.verdict(), "200");
    assert_eq!(stack.verdict(PATH, &gone.token).await, "401 revoked");
    assert!(stack.metric("gatepass_feed_age_seconds").await >= 2.0);

    let _issuer = Process::start(gatepass(&["issuer", "--config"]).arg(stack.path("issuer.toml")));
    stack.until("200", "/wallet/pay", &unseen.token).await;
    logged_out_user(&stack).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_gateway_that_restarts_without_its_issuer_remembers_whom_to_refuse() {
    let mut stack = Stack::start().await;
    let (valid, terminal, gone) =
        (stack.user("wallet").await, stack.device("pos", None).await, logged_out_user(&stack).await);
    let nobody = format!("connect_url = \"http://127.0.0.1:{}\"\n", stack.base + 10);
    stack
        .restart(|stack| {
            stack.edit("extauthz.toml", |text| {
                text.replace("client_secret_file", &format!("{nobody}client_secret_file"))
            })
        })
        .await;
    eventually("it finds no issuer", async || stack.metric("gatepass_issuer_failures_total").await > 0.0).await;
    assert_eq!(stack.verdict(PATH, &valid.token).await, "200");
    assert_eq!(stack.get_as(&terminal, PATH).reply().await.verdict(), "200");
    assert_eq!(stack.verdict(PATH, &gone.token).await, "401 revoked");

    let damage = |stack: &Stack| {
        stack.edit("extauthz.toml", |text| text.replace(&nobody, ""));
        let file = stack.state_file().unwrap();
        let bytes = std::fs::read(&file).unwrap();
        std::fs::write(file, &bytes[..bytes.len() - 40]).unwrap();
    };
    stack.restart(damage).await;
    assert!(stack.engine_log().contains("ignoring the damaged state file"));
    assert_eq!(stack.verdict(PATH, &gone.token).await, "401 revoked");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_changed_file_reloads_with_no_failed_request_and_a_bad_one_changes_nothing() {
    let stack = Stack::start().await;
    let user = stack.user("wallet").await;
    let load = Load::start(stack.get(PATH).bearer_auth(&user.token)).await;
    assert_eq!(stack.verdict("/wallet/reports", &user.token).await, "200");
    stack.configure("", "[[routes]]\npath = \"/wallet/reports\"\nallow = [\"client\"]").await;
    assert_eq!(stack.verdict("/wallet/reports", &user.token).await, "403 caller_not_allowed");
    stack.reload("ok", |text| text.replace("client_secret_file", "clock_skew = 10\nclient_secret_file")).await;

    stack.reload("failed", |text| text.replace("allow =", "alow =")).await;
    assert!(stack.engine_log().contains("alow"));
    assert_eq!(stack.verdict("/wallet/reports", &user.token).await, "403 caller_not_allowed");
    assert_eq!(load.failures().await, [""; 0]);
    logged_out_user(&stack).await;

    stack
        .reload("ok", |text| text.replace("alow =", "allow =").replace("clock_skew = 10", "tenants = [\"transit\"]"))
        .await;
    assert_eq!(stack.verdict(PATH, &user.token).await, "403 wrong_tenant", "what was cached goes with its rule");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn decisions_are_counted_logged_and_given_to_envoy_without_any_credential() {
    let stack = Stack::start().await;
    stack.reload("ok", |text| text.replace("\"refusals\"", "\"all\"")).await;
    let (user, hits) = (stack.user("wallet").await, r#"gatepass_cache_lookups_total{result="hit"}"#);
    let hits_before = stack.metric(hits).await;
    for _ in 0..3 {
        stack.get(&format!("/wallet/logged?access_token={}", user.token)).bearer_auth(&user.token).reply().await.ok();
    }
    assert_eq!(stack.verdict("/transit/logged", &user.token).await, "403 wrong_tenant");
    assert_eq!(stack.metric(hits).await - hits_before, 3.0);
    assert_eq!(stack.metric(r#"gatepass_decisions_total{outcome="refuse",reason="wrong_tenant"}"#).await, 1.0);
    assert!(stack.metric("gatepass_decision_duration_seconds_count").await >= 4.0);

    let lines =
        |log: String| log.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok()).collect::<Vec<_>>();
    let logged = |log: String, wanted: &dyn Fn(&Value) -> bool| lines(log).iter().any(wanted);
    let allowed =
        |line: &Value| line["outcome"] == "allow" && line["user_id"] == *user.id && line["address"] == "127.0.0.1";
    eventually("the decision is logged", async || logged(stack.engine_log(), &allowed)).await;
    for (key, value) in [("user_id", &*user.id), ("reason", "wrong_tenant")] {
        eventually("Envoy logs the metadata", async || {
            logged(stack.read("logs/envoy.log"), &|line| line["caller"][key] == value)
        })
        .await;
    }
    let logs = [stack.engine_log(), stack.read("logs/envoy.log"), stack.read("logs/issuer.log")].concat();
    for secret in [user.token.rsplit('.').next().unwrap(), &stack.read("gateway.secret"), crate::support::PASSWORD] {
        assert!(!logs.contains(secret));
    }
}
