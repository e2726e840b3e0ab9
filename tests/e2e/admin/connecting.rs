//! Choosing an issuer and credentials, and what scripts rely on.

use std::fs::File;

use serde_json::Value;

use super::{Ran, Shell, text};
use crate::support::{GATEPASS, Stack, free_ports};

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_client_works_within_its_rights_and_each_refusal_has_its_exit_code() {
    let stack = Stack::in_mode("sidecar").await;
    let (url, wallet) = (stack.url("issuer_url", ""), &stack.dev["tenants"]["wallet"]);
    let (id, secret) = (text(&wallet["admin"]["client_id"]), text(&wallet["admin"]["client_secret"]));

    let admin = Shell::as_client(&stack, &wallet["admin"]);
    assert_eq!(admin.listed("tenant list", "tenant_id"), ["wallet"]);
    admin.fails("client list --tenant transit", 4, "only a platform administrator");
    admin.fails("tenant create shop", 4, "platform administrator");
    admin.fails(&format!("client show {}", text(&stack.dev["tenants"]["transit"]["admin"]["client_id"])), 5, "no such");
    assert!(!admin.credentials().exists());
    let backend = Shell::as_client(&stack, &wallet["client"]);
    assert_eq!(backend.listed("user list", "email"), ["sample@example.com"]);
    backend.fails("client list", 4, "`admin`");

    let mut platform = Shell::as_client(&stack, &stack.dev["platform_admin"]);
    platform.fails("pairing create --type pos", 2, "pick one with --tenant");
    platform.variables.push(("GATEPASS_TENANT", "Transit".to_owned()));
    assert_eq!(platform.listed("client list", "tenant_id"), ["transit"; 2]);
    assert_eq!(platform.listed("client list -t wallet", "tenant_id"), ["wallet"; 2]);

    let mut shell = Shell::new();
    shell.write("secret", format!("\u{feff}{secret}\r\n"));
    shell.write("wrong", "sk_live_wrong");
    let with = |file: &str| format!("tenant list --url {url}/ --client-id {id} --client-secret-file {file}");
    assert_eq!(shell.listed(&with("secret"), "tenant_id"), ["wallet"]);
    assert_eq!(shell.listed(&with("secret").replace("--url", "--server"), "tenant_id"), ["wallet"]);
    shell.fails(&with("wrong"), 3, "cannot sign in as the client");
    shell.fails(&with("missing"), 2, "cannot read missing");
    shell.fails(&format!("tenant list --url {url} --client-id {id}"), 2, "GATEPASS_CLIENT_SECRET");
    shell.fails(&format!("tenant list --client-id {id} --client-secret-file secret"), 2, "--url");
    let tls = with("wrong").replace(&url, &stack.url("issuer_mtls_url", ""));
    shell.fails(&tls, 7, "invalid peer certificate");
    shell.fails(&format!("{tls} --ca-file {}", stack.url("ca_file", "")), 3, "cannot sign in as the client");
    shell.fails(&format!("{tls} --ca-file secret"), 2, "holds no PEM certificate");
    shell.fails("tenant list", 3, "gatepass login");
    shell.fails("tenant list --dev", 7, "start `gatepass dev`");

    // `--dev` finds the stack in this folder, whatever the variables say.
    std::os::unix::fs::symlink(stack.path(""), shell.home.path().join(".gatepass")).unwrap();
    shell.variables = platform.variables.clone();
    shell.variables[0].1 = format!("http://127.0.0.1:{}", stack.base + 10);
    assert_eq!(shell.listed("client --dev list", "tenant_id"), ["wallet"; 2]);
    shell.fails(&format!("client list --dev --url {url}"), 2, "not both");
    shell.fails("client list", 7, "no answer from");

    let ran = admin.run("user show nobody@example.com --json");
    let problem: Value = serde_json::from_str(&ran.err).unwrap();
    assert_eq!((ran.code, ran.out.as_str(), &problem["error"]), (5, "", &"not_found".into()));

    // A secret that is shown once must not vanish with a success.
    let mut create = admin.program(GATEPASS);
    let full = create.args(["client", "create", "--name", "Lost"]).stdout(File::create("/dev/full").unwrap());
    let output = full.output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("cannot be written"));
}

#[test]
fn plain_http_off_loopback_is_refused_before_anything_is_sent() {
    // Were the guard to fail, the request would go to this proxy and no further.
    let proxy = std::net::TcpListener::bind(("127.0.0.1", free_ports())).unwrap();
    proxy.set_nonblocking(true).unwrap();
    let mut shell = Shell::new();
    shell.variables = vec![
        ("HTTP_PROXY", format!("http://{}", proxy.local_addr().unwrap())),
        ("GATEPASS_CLIENT_SECRET", "sk_live_x".to_owned()),
    ];
    shell.fails("login --url http://issuer.invalid", 2, "in the clear; use https");
    shell.fails("user list --url http://issuer.invalid --client-id a", 2, "in the clear; use https");
    assert!(proxy.accept().is_err());
}

#[test]
fn bash_completes_commands_and_flags_and_other_shells_get_a_script() {
    let shell = Shell::new();
    shell.write("completions.bash", shell.ok("completions bash"));
    for (typed, expected) in [("gatepass pai", "pairing"), ("gatepass client revoke --revoke", "--revoke-tokens")] {
        let script = format!(
            "source completions.bash; COMP_WORDS=({typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _gatepass gatepass \"${{COMP_WORDS[-1]}}\" \"${{COMP_WORDS[-2]}}\"; echo \"${{COMPREPLY[@]}}\""
        );
        assert_eq!(Ran::of(shell.program("bash").args(["-c", &script]), "").out.trim(), expected);
    }
    for name in ["zsh", "fish", "elvish", "PowerShell"] {
        assert!(shell.ok(&format!("completions {name}")).contains("regenerate"), "{name}");
    }
    shell.fails("completions cmd", 2, "possible values");
}
