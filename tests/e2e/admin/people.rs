//! `gatepass user`.

use aws_lc_rs::hmac;
use data_encoding::BASE32_NOPAD;
use gatepass_tokens::Timestamp;
use reqwest::Method;
use serde_json::{Value, json};

use super::{Shell, shown, text};
use crate::support::{PASSWORD, Send, Stack};

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_user_is_managed_by_email_mobile_or_id_and_the_gateway_follows() {
    let stack = Stack::in_mode("sidecar").await;
    let shell = Shell::dev(&stack);
    let create = "user create --email Ana+Pay@Example.com --mobile '+34 612 345 678' --name Ana --roles support";
    let made = shell.fed(&format!("{create} --email-verified --password-file -"), &format!("{PASSWORD}\r\n"));
    let (id, ana) = (shown(&made.out, "user_id"), "ana+pay@example.com");
    for name in [" ANA+pay@example.com ", "+34 612345678", &id] {
        assert_eq!(shell.json(&format!("user show '{name}'"))["user_id"], id);
    }
    shell.fails(create, 6, "email");
    shell.fails("user create --email b@example.com --set password=plum-orbit", 2, "--password-file");
    shell.fails(&format!("user show {ana} --tenant transit"), 5, "no user in the tenant transit");
    shell.fails("user show me/sessions", 2, "expected an email");

    let changed = shell.json(&format!("user update {ana} --name '' --locale es --set kyc_status=verified"));
    assert_eq!((&changed["name"], &changed["preferred_locale"]), (&json!(null), &json!("es")));
    assert_eq!(changed["kyc_status"], "verified");

    let sign_in = async || {
        let body = json!({ "email": ana, "password": PASSWORD });
        stack.issuer(Method::POST, "/v1/auth/login").header("user-agent", "Wallet/2").json(&body).reply().await
    };
    for (verb, status_after) in [("logout", 200), ("suspend", 401), ("delete", 401)] {
        let token = sign_in().await.field("access_token");
        stack.until("200", "/wallet/a", &token).await;
        shell.fails(&format!("user {verb} {ana}"), 8, "add --yes");
        assert!(shell.ok(&format!("user sessions {ana}")).contains("Wallet/2"));
        assert_eq!(shell.json(&format!("user {verb} {ana} --yes"))["user_id"], id);
        stack.until("401 revoked", "/wallet/a", &token).await;
        assert_eq!(sign_in().await.status, status_after, "{verb}");
        if verb == "suspend" {
            assert_eq!(shell.listed("user list --status Suspended", "email"), [ana]);
            assert!(shell.listed(&format!("user sessions {ana}"), "session_id").is_empty());
            shell.ok(&format!("user resume {ana}"));
        }
    }
    shell.fails(&format!("user show {id}"), 5, "no such user");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn an_import_names_its_bad_rows_and_the_list_pages_through_the_rest() {
    let stack = Stack::in_mode("sidecar").await;
    let mut shell = Shell::dev(&stack);
    shell.flags.push("--tenant=transit".to_owned());
    let empty = shell.run("user list");
    assert!(empty.code == 0 && empty.out.is_empty() && empty.err.contains("No users in the tenant transit"));

    let rows: String = (0..600).map(|number| format!("u{number}@example.com;U {number};x\r\n")).collect();
    let windows_1252 = [b"Email;Name;Shoe\r\njose@example.com;Jos\xe9;x\r\nnot-an-email;N;x\r\n", rows.as_bytes()];
    shell.write("users.csv", windows_1252.concat());
    let dry = shell.run("user import users.csv --dry-run");
    assert!(
        dry.code == 9 && dry.out.contains("row 3: email") && dry.out.contains("Would import 601 of 602"),
        "{dry:?}"
    );
    assert!(dry.err.contains("Ignored columns: Shoe"), "{dry:?}");
    assert!(shell.listed("user list", "email").is_empty());
    let real = shell.run("user import users.csv --json");
    let report: Value = serde_json::from_str(&real.out).unwrap();
    assert_eq!((real.code, &report["created"], &report["errors"][0]["row"]), (9, &json!(601), &json!(3)));
    assert_eq!(shell.fed("user import -", "{\"email\": \"last@example.com\"}\n").code, 0);
    shell.fails("user import missing.csv", 2, "cannot read missing.csv");
    shell.fails("user import users.csv --encoding klingon", 2, "encoding");

    let all = shell.listed("user list --all", "email");
    assert_eq!(all.iter().collect::<std::collections::HashSet<_>>().len(), 602);
    assert_eq!(shell.listed("user list --limit 550", "email"), all[..550]);
    let first = shell.run("user list");
    assert_eq!(first.out.lines().count(), 51);
    let cursor = first.err.trim().rsplit(' ').next().unwrap();
    assert_eq!(text(&shell.json("user list")["next_cursor"]), cursor);
    assert_eq!(shell.listed(&format!("user list --cursor {cursor} --limit 2"), "email"), all[50..52]);
    assert_eq!(shell.listed("user list --search JOSE", "name"), ["José"]);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn hostile_names_stay_text_and_wide_ones_line_up() {
    let stack = Stack::in_mode("sidecar").await;
    let shell = Shell::dev(&stack);
    let is_inert = |text: &str| !text.contains(['\x1b', '\u{9b}', '\u{202e}', '\x07', '\r']);
    let reversed = "a\u{202e}nimda";
    let id = text(&shell.json(&format!("user create -t transit --email a@example.com --name {reversed}"))["user_id"]);
    shell.ok("user create -t transit --email b@example.com --name 山田太郎");

    let table = shell.ok("user list -t transit");
    assert!(table.contains(r"a\u202enimda  active") && table.contains("山田太郎      active"), "{table}");
    for line in [format!("user show {id}"), format!("user show {id} --json"), "user list --json".to_owned()] {
        assert!(is_inert(&shell.ok(&format!("{line} -t transit"))), "{line}");
    }
    assert_eq!(shell.json(&format!("user show {id} -t transit"))["name"], reversed);

    // The issuer refuses control characters in names, but repeats those of a file and of a field's name.
    shell.write("users.csv", "email,\x1b[2J\u{9b}31m\nc@example.com,x\n");
    for line in ["user import users.csv --dry-run", "client create --name a --set '\x1b[2J\u{9b}=1'"] {
        for format in ["", "--json"] {
            let ran = shell.run(&format!("{line} {format}"));
            let said = ran.out + &ran.err;
            assert!(is_inert(&said) && said.contains(r"\u009b"), "{said:?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn roles_are_added_and_removed_and_one_that_stays_is_reported() {
    let stack = Stack::in_mode("sidecar").await;
    let (shell, user) = (Shell::dev(&stack), stack.user("wallet").await);
    let roles = format!("user roles {}", user.email);
    let group = stack.admin(Method::POST, "/v1/groups", json!({ "name": "Helpdesk", "roles": ["support"] })).await;
    let members = format!("/v1/groups/{}/members", text(&group["group_id"]));
    stack.admin(Method::POST, &members, json!({ "user_id": user.id })).await;

    assert_eq!(
        shell.json(&format!("{roles} --add 'billing, audit' --add support"))["roles"],
        json!(["audit", "billing", "support"])
    );
    shell.fails(&format!("{roles} --remove biling --add admin"), 5, "was not given the role biling");
    let removed = shell.run(&format!("{roles} --remove billing,support"));
    assert!(removed.code == 9 && removed.err.contains("still has the role support"), "{removed:?}");
    let now = shell.ok(&roles);
    assert_eq!(
        ["roles", "groups", "effective_roles"].map(|name| shown(&now, name)),
        ["audit", "Helpdesk", "audit, support"]
    );
    let seen = stack.get("/wallet/a").bearer_auth(stack.log_in(&user).await.token).reply().await.ok();
    assert_eq!(seen["headers"]["x-roles"], "audit,support");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_lost_second_factor_is_reset() {
    let stack = Stack::in_mode("sidecar").await;
    let (shell, user) = (Shell::dev(&stack), stack.user("wallet").await);
    shell.ok(&format!("user roles {} --add admin", user.id));
    let token = stack.log_in(&user).await.token;
    let post =
        |path: &str| stack.issuer(Method::POST, &format!("/v1/users/me/second-factor{path}")).bearer_auth(&token);
    let secret = post("").reply().await.field("secret");
    post("/confirm").json(&json!({ "totp": totp(&secret) })).reply().await.ok();

    let password_alone = async || {
        let body = json!({ "email": user.email, "password": PASSWORD });
        stack.issuer(Method::POST, "/v1/auth/login").json(&body).reply().await.status
    };
    shell.fails(&format!("user reset-second-factor {}", user.email), 8, "add --yes");
    assert_eq!(password_alone().await, 403);
    shell.ok(&format!("user reset-second-factor {} --yes", user.email));
    assert_eq!(password_alone().await, 200);
}

/// RFC 6238, with its usual settings.
fn totp(secret: &str) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, &BASE32_NOPAD.decode(secret.as_bytes()).unwrap());
    let tag = hmac::sign(&key, &(Timestamp::now().seconds() / 30).to_be_bytes());
    let word = tag.as_ref()[usize::from(tag.as_ref()[19] & 15)..].first_chunk().unwrap();
    format!("{:06}", (u32::from_be_bytes(*word) & 0x7fff_ffff) % 1_000_000)
}
