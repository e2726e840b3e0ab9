//! The manual, held against the product.

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;

use gatepass_settings::Source;
use serde_json::json;

use crate::support::{GATEPASS, Process, Send, Stack, checkout, free_ports, output};

fn page(name: &str) -> String {
    std::fs::read_to_string(checkout().join("docs").join(name)).unwrap()
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn getting_started_prints_what_its_comments_say() {
    let (stack, folder) = (Stack::in_mode("sidecar").await, tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(stack.path(""), folder.path().join(".gatepass")).unwrap();
    let guide = page("guides/getting-started.md");
    let script: String = guide.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let promised: Vec<_> = script.lines().filter_map(|line| Some(line.split_once("  # ")?.1)).collect();

    let path = format!("{}:{}", Path::new(GATEPASS).parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("bash");
    // A machine that is busy with the other tests may need more than the guide's second.
    shell.args(["-euo", "pipefail", "-c", &script.replace("sleep 1", "sleep 4")]);
    let (code, said) = output(shell.current_dir(&folder).env("PATH", path).env("no_proxy", "*"));
    let printed: Vec<_> = said.lines().filter(|line| line.starts_with('"')).collect();
    assert!(code == 0 && promised.len() > 5 && printed == promised, "{said}");
}

#[tokio::test]
#[ignore = "needs Envoy and Python"]
async fn the_example_service_runs_behind_dev_with_the_example_routes() {
    let (guide, port) = (page("guides/services.md"), free_ports().to_string());
    let block =
        |kind: &str| guide.split(&format!("```{kind}\n")).nth(1).unwrap().split("```").next().unwrap().to_owned();
    let _service = Process::start(Command::new("python3").args(["-c", &block("python").replace("9000", &port)]));
    let stack = Stack::with(Command::new(GATEPASS), &["--service-port", &port]).await;
    stack.configure("", &block("toml")).await;

    let user = stack.user("wallet").await;
    stack.until("200", "/wallet/balance", &user.token).await;
    assert_eq!(stack.get("/wallet/balance").bearer_auth(&user.token).reply().await.ok(), json!({ "balance": 0 }));
    assert_eq!(stack.get("/public/").header("x-user-id", &user.id).reply().await.status, 403);
    assert_eq!(stack.verdict("/wallet/payments", &user.token).await, "403 caller_not_allowed");
}

#[test]
fn the_policy_guide_goes_from_a_failing_case_to_tested_routes() {
    let (guide, folder) = (page("guides/policy.md"), tempfile::tempdir().unwrap());
    let blocks = |kind: &str| -> Vec<String> {
        guide.split(&format!("```{kind}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect()
    };
    let [issuer, first_case, routes, more_cases, identity_token] = &blocks("toml")[..] else {
        panic!("the guide changed")
    };
    let run = |settings: &[&str], cases: &[&str]| {
        std::fs::write(folder.path().join("extauthz.toml"), settings.join("\n")).unwrap();
        std::fs::write(folder.path().join("cases.toml"), cases.join("\n")).unwrap();
        output(Command::new(GATEPASS).args(blocks("bash")[0].split_whitespace().skip(1)).current_dir(&folder))
    };
    let (code, said) = run(&[issuer], &[first_case]);
    assert!(code == 1 && said.contains("got allow"), "{said}");
    let (code, said) = run(&[issuer, routes], &[first_case]);
    assert!(code == 0 && said.matches("  route ").count() == 2, "{said}");
    assert_eq!(
        run(&[issuer, routes, identity_token], &[first_case, more_cases]),
        (0, "6 passed, 0 failed\n".to_owned())
    );
    let (_, said) = run(&[issuer, routes], &[&first_case.replace("condition_failed", "allow")]);
    assert!(said.contains(&blocks("text")[0]), "{said}");
}

#[test]
fn the_reference_has_every_key_of_both_settings_files() {
    let reference = page("reference/settings.md");
    let (gateway, issuer) = reference.split_once("\n## Issuer").unwrap();
    type Load = fn(&Source) -> anyhow::Result<()>;
    let loaders: [(_, Load); 2] = [
        (gateway, |source| gatepass_extauthz::Settings::load(source).map(drop)),
        (issuer, |source| gatepass_issuer::Settings::load(source).map(drop)),
    ];
    for (section, load) in loaders {
        // The error for an unknown key lists the known ones.
        let keys_under = |header: String| {
            let error = format!("{:#}", load(&Source::from_text(&format!("{header}\nunknown = 1"))).unwrap_err());
            error.split_once("the keys here are ").map(|(_, keys)| keys.split(", ").map(str::to_owned).collect())
        };
        let mut keys: Vec<String> = keys_under(String::new()).unwrap();
        for table in keys.clone() {
            keys.extend(keys_under(format!("[{table}]")).or(keys_under(format!("[[{table}]]"))).unwrap_or_default());
        }
        let quoted = section.split('`').skip(1).step_by(2);
        let named: HashSet<_> = quoted.flat_map(|text| text.split(['.', '[', ']'])).collect();
        let missing: Vec<_> = keys.iter().filter(|key| !named.contains(key.as_str())).collect();
        assert!(keys.len() > 40 && missing.is_empty(), "{missing:?} of {keys:?}");
    }
}
