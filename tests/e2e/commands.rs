//! `setup`, `check` and `explain`.

use reqwest::Method;
use serde_json::Value;

use crate::support::{Send, Stack, gatepass, output};

#[test]
fn setup_makes_the_first_administrator_once_and_the_issuer_needs_a_master_secret() {
    let folder = tempfile::tempdir().unwrap();
    let run = |arguments: &[&str], secret: &str| {
        output(gatepass(arguments).current_dir(&folder).env("GATEPASS_MASTER_SECRET", secret))
    };
    std::fs::write(
        folder.path().join("issuer.toml"),
        "url = \"https://id.example.com\"\n[listen]\nhttp = \"127.0.0.1:0\"",
    )
    .unwrap();
    let (setup, secret) =
        (["setup", "--config", "issuer.toml", "--email", "Root@Example.com"], "a secret that is long enough");

    let (code, said) = run(&["issuer", "--config", "issuer.toml"], "");
    assert!(code == 1 && said.contains("master_secret"), "{said}");
    let (code, said) = run(&setup, secret);
    assert_eq!(code, 0, "{said}");
    let made: Value = serde_json::Deserializer::from_str(&said).into_iter().next().unwrap().unwrap();
    assert_eq!(made["administrator"]["email"], "root@example.com");
    assert!(made["gateway"]["client_secret"].as_str().unwrap().starts_with("sk_live_"));
    let (code, said) = run(&setup, secret);
    assert!(code == 1 && said.contains("has run already") && !said.contains("sk_live_"), "{said}");
    let (code, said) = run(&["issuer", "--config", "issuer.toml"], "another secret, long enough");
    assert!(code == 1 && said.contains("master secret is not this database's"), "{said}");
}

#[test]
fn check_takes_either_kind_of_file_and_names_the_line_at_fault() {
    let sidecar = "[[issuers]]\nurl = \"https://login.example.org\"\naudiences = [\"api\"]\ntenant = \"acme\"\n";
    let issuer = "url = \"https://id.example.com\"\nmaster_secret = \"a secret that is long enough\"\n";
    for (text, expected_code, expected) in [
        (sidecar.to_owned(), 0, "is valid: a sidecar"),
        (format!("\u{feff}{}", issuer.replace('\n', "\r\n")), 0, "is valid: an issuer"),
        (format!("{sidecar}\n[[routes]]\npaht = \"/\"\n"), 1, "line 7"),
        (format!("{sidecar}[[routes]]\npath = \"/orders/:id/refund\"\n"), 0, "another router's syntax"),
        (format!("{issuer}[listen]\nhtttp = \"127.0.0.1:1\"\n"), 1, "line 4"),
        (sidecar.replace("audiences = [\"api\"]\n", ""), 1, "audiences is required"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &text).unwrap();
        let (code, said) = output(gatepass(&["check", "--config"]).arg(file.path()));
        assert!(code == expected_code && said.contains(expected), "{text}: {said}");
    }
}

#[test]
fn check_refuses_what_a_start_would_and_never_shows_a_password() {
    let issuer =
        |rest: &str| format!("url = 'https://id.example.com'\nmaster_secret = 'long enough for a secret'\n{rest}");
    let database = |url: &str| issuer(&format!("database_url = '{url}'"));
    let smtp = |url: &str| issuer(&format!("[email]\ntransport = 'smtp'\nfrom = 'id@example.com'\nurl = '{url}'"));
    let sidecar = |rest: &str| {
        format!("[[issuers]]\nurl = 'https://login.example.org'\naudiences = ['api']\ntenant = 'acme'\n{rest}")
    };
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("ca.pem"), "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n")
        .unwrap();
    for (text, expected_code, expected) in [
        (database("postgres://id:pass#hidden@db/id"), 1, "database_url is not valid: in a password, write # as %23"),
        (database("postgres://id:1234#hidden@db/id"), 1, "%23"),
        (database("postgres://id:1234/hidden@db/id"), 1, "%2F"),
        (database("postgres://id:1234?hidden@db/id"), 1, "%3F"),
        (database("postgres://id:hidden@db:port/id"), 1, "invalid port number"),
        (database("postgres://id:hidden@db/id?sslmode=on"), 1, "ssl_mode"),
        (database("postgres://id:hidden@db/id?sslmode=verify-full&sslrootcert=absent.pem"), 1, "absent.pem"),
        (database("postgres://id:pass%23hidden@db/id"), 0, "is valid"),
        (database("postgres://db:5432/id?user=id@corp&password=hidden"), 0, "is valid"),
        (issuer("redis_url = 'redis://:pass#hidden@cache'"), 1, "%23"),
        (smtp("smtp://id:pass#hidden@mail"), 1, "%23"),
        (smtp("smtp://id:hidden@mail?tls=yes"), 1, "tls parameter"),
        (issuer("[listen]\nhttp = '0.0.0.0:8080'\nadmin = '127.0.0.1:8080'"), 1, "listen.http and listen.admin"),
        (sidecar("[listen]\ngrpc = '127.0.0.1:9191'\nhttp = '127.0.0.1:9191'"), 1, "listen.grpc and listen.http"),
        (sidecar(&format!("[listen]\ngrpc = 'unix:/{}'", "long".repeat(30))), 1, "listen.grpc"),
        (sidecar("ca_file = 'ca.pem'"), 1, "ca_file"),
        (sidecar(""), 0, "a sidecar needs listen.grpc or listen.http"),
    ] {
        std::fs::write(folder.path().join("settings.toml"), &text).unwrap();
        let (code, said) = output(gatepass(&["check", "--config", "settings.toml"]).current_dir(&folder));
        assert!(code == expected_code && said.contains(expected) && !said.contains("hidden"), "{text}: {said}");
    }
}

#[test]
fn a_misspelt_variable_gets_a_warning_without_its_value() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "url = 'https://id.example.com'").unwrap();
    let variables = [
        ("GATEPASS_MASTER_SECRET", "a secret that is long enough"),
        ("GATEPASS_DATABSE_URL", "postgres://id:hidden@db/id"),
        ("GATEPASS_LISTEN_HTTP", "127.0.0.1:1"),
        ("GATEPASS_LISTEN_HTTTP", "127.0.0.1:2"),
        ("GATEPASS_ISSUER_SERVICE_HOST", "10.0.0.1"),
        ("GATEPASS_TENANT", "wallet"),
    ];
    let (code, said) = output(gatepass(&["check", "--config"]).arg(file.path()).envs(variables));
    let mut named: Vec<_> = said.split_whitespace().filter(|word| word.starts_with("GATEPASS_")).collect();
    named.sort_unstable();
    assert_eq!((code, named), (0, vec!["GATEPASS_DATABSE_URL", "GATEPASS_LISTEN_HTTTP"]), "{said}");
    assert!(!said.contains("hidden"));
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn explain_shows_each_step_and_the_one_that_failed() {
    let stack = Stack::in_mode("sidecar").await;
    let user = stack.user("wallet").await;
    let explain = |arguments: &[&str]| {
        output(gatepass(&["explain", "--config", "extauthz.toml"]).args(arguments).current_dir(stack.path("")))
    };
    let failed = |said: &str| {
        said.lines()
            .find(|line| line.starts_with("FAILED"))
            .map(|line| line.split_whitespace().nth(1).unwrap().to_owned())
    };

    let (code, said) = explain(&["--path", "/wallet/balance", "--token", &user.token, "--cert", "device/cert.pem"]);
    assert_eq!((code, failed(&said)), (0, None), "{said}");
    for expected in ["route", "signature", "certificate chain", "revocation", &format!("x-user-id: {}", user.id)] {
        assert!(said.contains(expected), "no {expected} in {said}");
    }
    assert!(!said.contains(user.token.rsplit('.').next().unwrap()));

    let (code, said) = explain(&["--path", "/transit/trips", "--token", &format!("Bearer {}", user.token)]);
    assert_eq!((code, failed(&said).as_deref()), (1, Some("tenant")), "{said}");
    assert!(said.contains("403 wrong_tenant"));
    stack.issuer(Method::POST, "/v1/auth/logout").bearer_auth(&user.token).reply().await.ok();
    let (code, said) = explain(&["--path", "/wallet/balance", "--token", &user.token]);
    assert_eq!((code, failed(&said).as_deref()), (1, Some("revocation")), "{said}");
    assert_eq!(explain(&["--path", "/wallet/balance", "--cert", "missing.pem"]).0, 2);
}

#[test]
fn test_reports_each_failure_with_its_steps_and_the_routes_that_no_case_reached() {
    let folder = tempfile::tempdir().unwrap();
    let routes = "routes = [{path = '/users/{user}', when = 'path.user == caller.user_id'}, {path = '/orders'}]";
    let issuer = "[[issuers]]\nurl = 'https://id.example.com'\nclient_id = 'c'\nclient_secret_file = 'absent'";
    std::fs::write(folder.path().join("gateway.toml"), format!("{routes}\n{issuer}")).unwrap();
    let run = |expect: &str| {
        let case = "name = 'own'\r\nrequest = 'GET /users/u2'\r\ncaller = {tenant_id = 'shop', user_id = 'u1'}";
        std::fs::write(folder.path().join("cases.toml"), format!("\u{feff}[[cases]]\r\n{case}\r\nexpect = '{expect}'"))
            .unwrap();
        output(gatepass(&["test", "--config", "gateway.toml", "cases.toml"]).current_dir(&folder))
    };
    assert_eq!(
        run("condition_failed"),
        (0, "No case reached:\n  route 2 (/orders)\n\n1 passed, 0 failed\n".to_owned())
    );
    let (code, said) = run("allow");
    let parts =
        ["FAILED: own", "Expected allow, got condition_failed", "false  path.user == caller.user_id", "1 failed"];
    assert!(code == 1 && parts.iter().all(|part| said.contains(part)), "{said}");
    assert_eq!(run("deny").0, 1);
}
