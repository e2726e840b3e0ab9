//! `gatepass login` and `logout`, through the issuer's device flow and hosted pages.

use std::os::unix::fs::PermissionsExt;

use reqwest::Method;
use serde_json::{Value, json};

use super::pages::Browser;
use super::{Shell, ended, text};
use crate::support::{PASSWORD, Send, Stack, eventually};

/// Runs `login`, and does in a browser what it asks.
async fn log_in(shell: &Shell, flags: &str, email: &str, password: &str, button: &str) -> (i32, String) {
    let mut login = shell.start(&format!("login {flags}"));
    eventually("it waits", async || login.log().contains("Waiting for you") || login.exited().is_some()).await;
    let said = login.log();
    let link = said.lines().map(str::trim).find(|line| line.starts_with("http://")).unwrap();
    let mut browser = Browser::open(link).await;
    browser.submit("Sign in", &[("email", email), ("password", password)]).await;
    assert!(browser.page.contains(&super::shown(&said, "Your code is")), "{}", browser.page);
    browser.submit(button, &[]).await;
    ended(&mut login).await
}

fn saved(shell: &Shell) -> Value {
    serde_json::from_slice(&std::fs::read(shell.credentials()).unwrap()).unwrap()
}

fn edit_saved(shell: &Shell, field: &str, value: &str) {
    let mut all = saved(shell);
    all["logins"][0][field] = value.into();
    std::fs::write(shell.credentials(), all.to_string()).unwrap();
}

async fn is_accepted(stack: &Stack, login: &Value) -> bool {
    stack.issuer(Method::GET, "/v1/users/me").bearer_auth(text(&login["access_token"])).reply().await.status == 200
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_platform_administrator_logs_in_stays_in_unaided_and_logs_out() {
    let (stack, shell) = (Stack::in_mode("sidecar").await, Shell::new());
    let [email, password] = ["email", "password"].map(|name| text(&stack.dev["console"][name]));
    let dev = format!("--dev={}", stack.path("").display());
    let (code, said) = log_in(&shell, &dev, &email, &password, "Allow").await;
    assert!(code == 0 && said.contains("a platform administrator") && said.contains('█'), "{said}");
    let first = saved(&shell)["logins"][0].clone();
    assert!(!said.contains(&text(&first["access_token"])) && !said.contains(&text(&first["refresh_token"])));
    let mode = |path: &std::path::Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&shell.credentials()), mode(shell.credentials().parent().unwrap())), (0o600, 0o700));
    assert_eq!(shell.listed("user list", "email"), [email.as_str()]);
    assert_eq!(shell.listed("user list --tenant wallet", "email"), ["sample@example.com"]);
    shell.ok("tenant create shop");

    let other = std::net::TcpListener::bind(("127.0.0.1", stack.base + 10)).unwrap();
    other.set_nonblocking(true).unwrap();
    shell.fails(&format!("user list --url http://{}", other.local_addr().unwrap()), 3, "not signed in at");
    assert!(other.accept().is_err());

    // Commands that all find the token stale, and meet at the lock, spend the refresh token once.
    edit_saved(&shell, "refresh_after", "2020-01-01T00:00:00Z");
    let lock = std::fs::File::open(shell.credentials().with_extension("lock")).unwrap();
    lock.lock().unwrap();
    let mut commands: Vec<_> = (0..6).map(|_| shell.start("tenant list")).collect();
    let waits = |pid: u32| {
        let open = std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
        open.filter_map(|file| file.path().read_link().ok()).any(|path| path.ends_with("credentials.lock"))
    };
    eventually("all wait for the lock", async || commands.iter().all(|command| waits(command.pid()))).await;
    drop(lock);
    for command in &mut commands {
        assert_eq!(ended(command).await.0, 0);
    }
    let token = stack.client_token(&stack.dev["platform_admin"]).await;
    let issued = stack
        .issuer(Method::GET, "/v1/audit?event=token_issued&client_id=gatepass-cli")
        .bearer_auth(token)
        .reply()
        .await
        .ok();
    assert_eq!(issued["items"].as_array().unwrap().len(), 2, "the login and one refresh: {issued}");
    assert_ne!(saved(&shell)["logins"][0]["refresh_token"], first["refresh_token"]);

    edit_saved(&shell, "access_token", "refused");
    shell.ok("tenant list");

    // A second login needs no URL, and ends the session that it replaces.
    assert!(is_accepted(&stack, &first).await);
    assert_eq!(log_in(&shell, "--no-qr", &email, &password, "Allow").await.0, 0);
    let second = saved(&shell)["logins"][0].clone();
    assert!(!is_accepted(&stack, &first).await && is_accepted(&stack, &second).await);

    let elsewhere = Shell::new();
    std::fs::create_dir_all(elsewhere.credentials().parent().unwrap()).unwrap();
    std::fs::copy(shell.credentials(), elsewhere.credentials()).unwrap();
    assert!(shell.ok("logout").contains("Signed out"));
    assert!(!is_accepted(&stack, &second).await);
    assert_eq!(saved(&shell), json!({ "logins": [], "default_url": null }));
    shell.fails("tenant list", 3, "not signed in");
    shell.ok("logout");
    elsewhere.fails("tenant list", 3, "your session has ended; run `gatepass login --url");

    stack.kill("issuer").await;
    elsewhere.fails("logout", 7, "still signed in");
    elsewhere.ok("logout --forget");
    assert_eq!(saved(&elsewhere)["logins"], json!([]));
    std::fs::write(elsewhere.credentials(), "{\"logins\": \"rt_secret").unwrap();
    elsewhere.fails("tenant list", 1, "is damaged; delete it");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_tenants_administrator_reaches_only_that_tenant_and_a_plain_user_gets_nothing() {
    let stack = Stack::in_mode("sidecar").await;
    let (dev, ana, plain, hesitant) = (Shell::dev(&stack), Shell::new(), Shell::new(), Shell::new());
    let (admin, user) = (stack.user("transit").await, stack.user("transit").await);
    dev.ok(&format!("user roles {} --add admin -t transit", admin.email));
    let flags = format!("--url {} --tenant transit", stack.url("issuer_url", ""));
    let (accepted, refused, denied) = tokio::join!(
        log_in(&ana, &flags, &admin.email, PASSWORD, "Allow"),
        log_in(&plain, &flags, &user.email, PASSWORD, "Allow"),
        log_in(&hesitant, &flags, &admin.email, PASSWORD, "Deny"),
    );
    assert!(accepted.0 == 0 && accepted.1.contains("an administrator of the tenant transit"), "{accepted:?}");
    assert!(refused.0 == 4 && refused.1.contains("is not an administrator"), "{refused:?}");
    assert!(denied.0 == 3 && denied.1.contains("refused in the browser"), "{denied:?}");
    assert!(!plain.credentials().exists() && !hesitant.credentials().exists());
    let has_session = |email: &str| dev.ok(&format!("user sessions {email} -t transit")).contains("gatepass-cli");
    assert!(has_session(&admin.email) && !has_session(&user.email));
    plain.fails("user list", 3, "not signed in");

    assert_eq!(ana.listed("tenant list", "tenant_id"), ["transit"]);
    assert_eq!(ana.json("client create --name Turnstiles")["tenant_id"], "transit");
    assert_eq!(ana.json("pairing create --type gate")["created_by"], admin.id);
    ana.fails("pairing create --type scanner", 2, "a scanner needs an owner");
    assert!(ana.ok(&format!("pairing create --type scanner --owner {}", user.email)).contains(&user.id));
    for line in ["user list --tenant wallet", "client list --tenant system", "tenant create shop"] {
        ana.fails(line, 4, "platform administrator");
    }
    ana.fails("tenant show wallet", 5, "no such tenant");
    dev.ok(&format!("user roles {} --remove admin -t transit", admin.email));
    ana.fails("client list", 4, "`admin`");

    // As with an issuer whose revocation endpoint is switched off.
    edit_saved(&ana, "revocation_path", "/switched-off");
    ana.ok("logout");
    assert!(!has_session(&admin.email));
    plain.fails(&format!("login --url {} --tenant nowhere", stack.url("issuer_url", "")), 2, "tenant");
}
