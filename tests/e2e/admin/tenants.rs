//! `gatepass tenant` and `gatepass client`.

use reqwest::Method;
use serde_json::json;

use super::{Shell, shown, text};
use crate::support::{Send, Stack};

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_tenant_is_created_changed_suspended_and_resumed() {
    let stack = Stack::in_mode("sidecar").await;
    let shell = Shell::dev(&stack);
    let made = shell.json("tenant create Shop --name ' The Shop ' --auth-methods 'Password, OTP' --audit off");
    assert_eq!((&made["tenant_id"], &made["name"]), (&json!("shop"), &json!("The Shop")));
    assert_eq!((&made["auth_methods"], &made["audit_enabled"]), (&json!(["password", "otp"]), &json!(false)));
    shell.fails("tenant create shop", 6, "exists already");
    shell.fails("tenant create console", 2, "reserved");
    shell.fails("tenant show ../clients", 2, "a tenant ID is");
    shell.fails("tenant show nowhere", 5, "no such tenant");
    assert_eq!(shell.listed("tenant list", "tenant_id"), ["shop", "transit", "wallet", "system"]);

    shell.ok("tenant update shop --access-token-ttl 15m --hosts id.shop.example --set password_policy.min_length=12 \
        --set 'phone_countries=[\"sa\"]' --set phone-region=es");
    let settings = shell.ok("tenant show shop");
    assert!(settings.starts_with("tenant_id "), "{settings}");
    for (name, value) in [
        ("access_token_ttl", "900"),
        ("hosts", "id.shop.example"),
        ("password_policy.min_length", "12"),
        ("password_policy.refuse_common", "true"),
        ("phone_countries", "SA"),
        ("phone_region", "ES"),
    ] {
        assert_eq!(shown(&settings, name), value);
    }
    let mut copy = shell.json("tenant show shop");
    (copy["name"], copy["allow_signup"]) = (json!("From a file"), json!(false));
    shell.write("shop.json", copy.to_string());
    let changed = shell.json("tenant update shop --from-file shop.json --name 'From a flag' --hosts ''");
    assert_eq!((&changed["name"], &changed["allow_signup"]), (&json!("From a flag"), &json!(false)));
    assert_eq!(changed["hosts"], json!([]));
    shell.write("list.json", "[]");
    for (flags, why) in [
        ("", "at least one field"),
        ("--set colour=red", "colour: there is no such field"),
        ("--set allow_signup", "FIELD=VALUE"),
        ("--set name=a --name b", "given twice"),
        ("--set status=disabled", "`suspend`"),
        ("--access-token-ttl soon", "a duration such as"),
        ("--from-file list.json", "not a JSON object"),
    ] {
        shell.fails(&format!("tenant update shop {flags}"), 2, why);
    }

    let user = stack.user("wallet").await;
    shell.fails("tenant suspend wallet", 8, "add --yes");
    assert_eq!(shell.json("tenant show wallet")["status"], "active");
    shell.ok("tenant suspend wallet --yes");
    stack.until("401 revoked", "/wallet/balance", &user.token).await;
    shell.ok("tenant resume wallet");
    stack.until("200", "/wallet/balance", &stack.log_in(&user).await.token).await;
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_clients_secret_passes_the_gateway_until_it_is_regenerated_or_revoked() {
    let stack = Stack::in_mode("sidecar").await;
    let shell = Shell::dev(&stack);
    let made = shell.ok("client create --name Billing --scopes 'read write'");
    let (id, secret) = (shown(&made, "client_id"), shown(&made, "client_secret"));
    let grant = async |secret: &str| {
        let form = [("grant_type", "client_credentials"), ("client_id", &id), ("client_secret", secret)];
        stack.issuer(Method::POST, "/v1/auth/token").form(&form).reply().await
    };
    let token = grant(&secret).await.field("access_token");
    assert_eq!(stack.get("/wallet/a").bearer_auth(&token).reply().await.ok()["headers"]["x-scopes"], "read write");
    shell.fails("client create", 2, "name: is required");

    assert_eq!(shell.json(&format!("client update {id} --access-token-ttl 90"))["access_token_ttl"], 90);
    shell.ok(&format!("client update {id} --scopes read --set access_token_ttl=null"));
    let (settings, table) = (shell.ok(&format!("client show {id}")), shell.ok("client list"));
    assert_eq!((shown(&settings, "scopes"), shown(&settings, "access_token_ttl")), ("read".into(), "-".into()));
    assert!(table.starts_with("ID ") && shown(&table, &id).starts_with("Billing "), "{table}");
    assert!(!settings.contains(&secret) && !table.contains(&secret));

    // Neither a pipe that says yes nor a terminal that says anything else changes a thing.
    let regenerate = format!("client regenerate {id}");
    assert_eq!(shell.fed(&regenerate, "y\n").code, 8);
    for answer in ["\n", "no\n"] {
        let asked = shell.typed(&regenerate, answer);
        assert!(asked.code == 8 && asked.out.contains("(Billing) in the tenant wallet"), "{asked:?}");
    }
    assert_eq!(grant(&secret).await.status, 200);
    let agreed = shell.typed(&regenerate, " Y\n");
    let fresh = shown(&agreed.out, "client_secret");
    assert_eq!((agreed.code, grant(&secret).await.status, grant(&fresh).await.status), (0, 401, 200));

    shell.fails(&format!("client revoke {id}"), 8, "cannot be undone");
    assert_eq!(shell.json(&format!("client revoke {id} -y"))["status"], "revoked");
    assert_eq!((grant(&fresh).await.status, stack.verdict("/wallet/a", &token).await.as_str()), (401, "200"));
    shell.ok(&format!("client revoke {id} -y --revoke-tokens"));
    stack.until("401 revoked", "/wallet/a", &token).await;
    shell.fails(&format!("client regenerate {id} -y"), 6, "revoked");

    let app = shell.json("client create --name App --public --grant-types otp,refresh-token");
    assert_eq!((&app["client_secret"], &app["grant_types"]), (&json!(null), &json!(["otp", "refresh_token"])));
    shell.fails(&format!("client regenerate {} -y", text(&app["client_id"])), 6, "no secret");
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn each_flag_sets_its_field_and_each_list_searches() {
    let stack = Stack::in_mode("sidecar").await;
    let shell = Shell::dev(&stack);
    shell.write("partner.pem", stack.read("device/key.pem") + &stack.read("device/cert.pem"));
    shell.write("key.pem", stack.read("device/key.pem"));
    for (line, expected) in [
        (
            "tenant create metro --parent transit --allow-signup no --require-verified-email ON \
             --require-second-factor true --refresh-token-ttl 7d --token-claims KYC_status,attributes",
            json!({
                "parent_id": "transit", "allow_signup": false, "require_verified_email": true,
                "require_second_factor": true, "refresh_token_ttl": 604_800, "token_claims": ["kyc_status", "attributes"],
            }),
        ),
        (
            "client create --id web --name Web --public --grant-types authorization_code,device_code \
             --redirect-uri https://app.example.com/a,b --redirect-uri https://app.example.com/c --require-consent on \
             --allowed-origins https://app.example.com --token-format Opaque --audience api --refresh-token-ttl 1h",
            json!({
                "client_id": "web", "public": true, "require_consent": true, "token_format": "opaque", "audience": "api",
                "grant_types": ["authorization_code", "urn:ietf:params:oauth:grant-type:device_code"],
                "redirect_uris": ["https://app.example.com/a,b", "https://app.example.com/c"],
                "allowed_origins": ["https://app.example.com"], "refresh_token_ttl": 3600,
            }),
        ),
        (
            "client create --id bank --name Bank --external on --allowed-addresses 127.0.0.0/8 --certificate partner.pem",
            json!({ "external": true, "allowed_addresses": ["127.0.0.0/8"] }),
        ),
        (
            "user create --email new@example.com --username newcomer --invite",
            json!({ "status": "awaiting_password", "username": "newcomer" }),
        ),
        ("tenant update metro --token-claims ''", json!({ "token_claims": [] })),
        (
            "user update new@example.com --set attributes.dailyLimit=500 --set attributes.cost-centre=north",
            json!({ "attributes": { "dailyLimit": 500, "cost-centre": "north" } }),
        ),
        ("pairing create --type gate --site Harbour", json!({ "site": "Harbour" })),
    ] {
        let made = shell.json(line);
        expected.as_object().unwrap().iter().for_each(|(field, value)| assert_eq!(&made[field], value, "{field}"));
    }
    assert_eq!(shell.json("client show bank")["certificates"].as_array().unwrap().len(), 1);
    shell.fails("client update bank --certificate key.pem", 2, "holds no PEM certificate");
    shell.fails("client create --id web --name Again", 6, "client_id");

    for (list, word, field, expected) in [
        ("tenant", "METR", "tenant_id", "metro"),
        ("client", "bank", "client_id", "bank"),
        ("pairing", "harb", "site", "Harbour"),
        ("devices", "sample", "name", "Sample terminal"),
    ] {
        assert_eq!(shell.listed(&format!("{list} list --search {word}"), field), [expected]);
        let none = shell.run(&format!("{list} list --search zzz"));
        assert!(none.code == 0 && none.out.is_empty() && none.err.contains("match"), "{none:?}");
    }
}
