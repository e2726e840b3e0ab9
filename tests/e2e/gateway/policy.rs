//! Parameters, conditions, the token's ways in, and proof for the service. Each proxy runs [`policy_holds_behind`].

use std::process::Command;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use reqwest::RequestBuilder;
use serde_json::{Value, json};

use crate::support::{Connection, OutsideIssuer, Send, Stack, User, eventually, output};

const TOP: &str = r#"
    token_header = "x-access-token"
    token_query = "access_token"
    token_cookie = "session"
    identity_token = { key_file = "identity.pem", extra_key_files = ["next.pem"] }
"#;
const ROUTES: &str = r#"
    [[routes]]
    name = "cards"
    hosts = ["{tenant}.pay.test"]
    path = "/users/{user}/cards"
    when = 'path.user == caller.user_id && claims.account_status == "active"'

    [[routes]]
    path = "/api/catalog"
    optional = true
    when = '''
        !("x-debug" in request.headers) && !("x-roles" in request.headers)
          && request.query.?page.orValue("1") == "1" && request.address == "127.0.0.1"
    '''

    [[routes]]
    path = "/api/till"
    when = 'request.headers["x-channel"] == "pos"'

    [[routes]]
    path = "/api/projects/{id}"
    allow_encoded_slashes = true
    when = 'path.id == "team/app"'

    [[routes]]
    path = "/api/private"
    forward_token = false
"#;

struct Proxy<'s> {
    stack: &'s Stack,
    port: u16,
    user: User,
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_policy_holds_behind_envoy() {
    let stack = Stack::start().await;
    policy_holds_behind(&stack, stack.base).await;
}

pub(crate) async fn policy_holds_behind(stack: &Stack, port: u16) {
    for (file, arguments) in [("identity.pem", "ecparam -name prime256v1 -genkey"), ("next.pem", "genrsa -traditional")]
    {
        assert_eq!(output(Command::new("openssl").args(arguments.split(' ')).arg("-out").arg(stack.path(file))).0, 0);
    }
    stack.configure(TOP, ROUTES).await;
    let proxy = Proxy { stack, port, user: stack.user("wallet").await };
    proxy.parameters_and_conditions_decide().await;
    proxy.a_token_comes_by_each_way_and_goes_no_further_than_it_may().await;
    proxy.a_refusal_can_be_found_in_the_log().await;
    proxy.the_service_gets_proof_through_a_rotation().await;
}

impl Proxy<'_> {
    fn get(&self, target: &str) -> RequestBuilder {
        self.stack.http.get(format!("http://127.0.0.1:{}{target}", self.port))
    }

    fn as_user(&self, target: &str) -> RequestBuilder {
        self.get(target).bearer_auth(&self.user.token)
    }

    fn cards(&self, tenant: &str, user: &str) -> RequestBuilder {
        self.as_user(&format!("/users/{user}/cards")).header("host", format!("{tenant}.pay.test"))
    }

    async fn parameters_and_conditions_decide(&self) {
        let failed = "403 condition_failed";
        let cases = [
            (self.cards("wallet", &self.user.id), "200"),
            (self.cards("wallet", "another"), failed),
            (self.cards("transit", &self.user.id), "403 wrong_tenant"),
            (self.get("/api/catalog?page=1").header("x-roles", "forged"), "200"),
            (self.get("/api/catalog?page=2"), failed),
            (self.get("/api/catalog").header("x-debug", "1"), failed),
            (self.get("/api/catalog").bearer_auth("junk"), "401 malformed_token"),
            (self.as_user("/api/till").header("x-channel", "pos"), "200"),
            (self.as_user("/api/till"), failed),
            (self.as_user("/api/projects/team%2Fapp"), "200"),
            (self.as_user("/api/projects/a%2F..%2Fb"), "400 ambiguous_path"),
        ];
        for (at, (request, wanted)) in cases.into_iter().enumerate() {
            assert_eq!(request.reply().await.verdict(), wanted, "case {at}");
        }
    }

    async fn a_token_comes_by_each_way_and_goes_no_further_than_it_may(&self) {
        let token = &self.user.token;
        let targets = [
            (
                "/api/projects/team%2Fapp?z=a+b%26&access_token=TOKEN&a={env.HOME}&flag",
                "/api/projects/team%2Fapp?z=a+b%26&a=%7Benv.HOME%7D&flag",
            ),
            ("/api/private?access_token=TOKEN", "/api/private"),
            ("/public/a%20b?access_token=TOKEN&b", "/public/a%20b?b"),
            ("/public/a%2Bb//c?z=1&a", "/public/a%2Bb//c?z=1&a"),
        ];
        for (sent, received) in targets {
            let forged = "x-gatepass-uri: /wallet/forged\r\n";
            let seen = Connection::raw(self.port, &sent.replace("TOKEN", token), forged);
            assert!(!seen.text.contains(token), "{}", seen.text);
            assert_eq!(seen.ok()["path"], received);
        }

        let partner = self.stack.new_client("wallet", json!({ "token_format": "opaque" })).await;
        let key = self.stack.client_token(&partner).await;
        let (bearer, cookies) = (format!("Bearer {token}"), format!("a=1; session={token}; b=2"));
        let ways = [
            ("authorization", &bearer, Value::Null),
            ("x-api-key", &key, Value::Null),
            ("cookie", &cookies, json!("a=1; b=2")),
            ("cookie", &format!("session={token}"), Value::Null),
            ("x-access-token", token, Value::Null),
        ];
        for (name, value, left) in ways {
            let forwarded = self.get("/wallet/v1/x").header(name, value).reply().await.ok();
            assert_eq!(forwarded["headers"][name], **value);
            let withheld = self.get("/api/private").header(name, value).reply().await.ok();
            assert_eq!((&withheld["headers"][name], &withheld["headers"]["x-tenant-id"]), (&left, &json!("wallet")));
            assert!(!withheld.to_string().contains("x-gatepass"), "{withheld}");
        }
    }

    async fn a_refusal_can_be_found_in_the_log(&self) {
        let target = format!("/users/another/cards?access_token={}", self.user.token);
        let refused = self.get(&target).header("host", "wallet.pay.test").reply().await;
        let id = refused.json["request_id"].as_str().unwrap();
        let find = || {
            let log = self.stack.engine_log();
            let lines = log.lines().filter(|line| line.contains(id) && line.contains("\"outcome\""));
            lines.map(|line| serde_json::from_str::<Value>(line).unwrap()).next()
        };
        eventually("the refusal is logged", async || find().is_some()).await;
        let line = find().unwrap();
        let logged = ["request_id", "reason", "route", "tenant_id", "user_id"].map(|key| line[key].as_str());
        assert_eq!(logged, [id, "condition_failed", "cards", "wallet", &self.user.id].map(Some));
        assert!(!(self.stack.engine_log() + &self.stack.read("logs/envoy.log")).contains(&self.user.token));

        let odd = self.get("/wallet/x").header("x-request-id", r#"","reason":"none"#).reply().await;
        assert_eq!(odd.verdict(), "401 missing_credentials");
    }

    async fn the_service_gets_proof_through_a_rotation(&self) {
        let proof = async || {
            let seen = self.cards("wallet", &self.user.id).header("x-identity-token", "forged").reply().await.ok();
            seen["headers"]["x-identity-token"].as_str().unwrap().to_owned()
        };
        let published = self.stack.http.get(self.stack.url("authz_admin_url", "/jwks.json")).reply().await.ok();
        let keys: JwkSet = serde_json::from_value(published).unwrap();
        let verify = |token: &str, audience: &str| {
            let header = jsonwebtoken::decode_header(token).unwrap();
            let mut validation = Validation::new(header.alg);
            validation.set_audience(&[audience]);
            validation.set_issuer(&["gatepass"]);
            let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
            jsonwebtoken::decode::<Value>(token, &key, &validation).map(|token| token.claims)
        };
        let first = proof().await;
        assert_eq!(verify(&first, "wallet.pay.test").unwrap()["user_id"], self.user.id);
        assert!(verify(&first, "transit.pay.test").is_err());
        assert_eq!(proof().await, first);
        let nobody = self.get("/api/catalog").header("x-identity-token", &first).header("x_identity_token", &first);
        assert!(!nobody.reply().await.ok().to_string().contains("identity"));

        let swapped = r#""next.pem", extra_key_files = ["identity.pem"]"#;
        self.stack
            .reload("ok", |text| text.replace(r#""identity.pem", extra_key_files = ["next.pem"]"#, swapped))
            .await;
        let second = proof().await;
        assert!(second != first && verify(&second, "wallet.pay.test").is_ok());
    }
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn a_rule_never_passes_because_envoy_held_a_header_back() {
    let mut stack = Stack::in_mode("sidecar").await;
    stack.configure("", ROUTES).await;
    let user = stack.user("wallet").await;
    let setting = "encode_raw_headers: true";
    let listing =
        |kind: &str, name: &str| format!("{setting}\n{:22}{kind}_headers: {{ patterns: [{{ exact: {name} }}] }}", "");
    let only_one = listing("allowed", "authorization");
    stack.restart(|stack| stack.edit_envoy(|text| text.replace(setting, &only_one))).await;
    for path in ["/api/catalog", "/api/till"] {
        let request = stack.get(path).bearer_auth(&user.token).header("x-debug", "1").header("x-channel", "pos");
        assert_eq!(request.reply().await.verdict(), "403 condition_failed", "{path}");
    }

    // The sidecar cannot tell that this one was held back. It has Envoy remove it, so what the rule saw is true.
    stack.restart(|stack| stack.edit_envoy(|text| text.replace(&only_one, &listing("disallowed", "x-debug")))).await;
    let seen = stack.get("/api/catalog").header("x-debug", "1").reply().await.ok();
    assert_eq!(seen["headers"]["x-debug"], Value::Null);
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn the_log_names_a_refused_caller_only_once_its_signature_has_held() {
    let stack = Stack::start().await;
    stack.reload("ok", |text| text.replace("client_secret_file", "audiences = ['api']\nclient_secret_file")).await;
    let (terminal, user) = (stack.device("pos", None).await, stack.user("wallet").await);
    stack.admin(reqwest::Method::DELETE, &format!("/v1/devices/{}", terminal.id), json!({})).await;
    let revoked = async || stack.get_as(&terminal, "/wallet/till").reply().await.verdict() == "401 revoked";
    eventually("the terminal is refused", revoked).await;
    assert_eq!(stack.verdict("/wallet/signed", &user.token).await, "401 wrong_audience");
    let forged = format!("{}.{}", user.token.rsplit_once('.').unwrap().0, "A".repeat(342));
    assert_eq!(stack.verdict("/wallet/forged", &forged).await, "401 bad_signature");

    let line = |path: &str| {
        let log = stack.engine_log();
        let line = log.lines().rfind(|line| line.contains(path) && line.contains("\"outcome\""))?;
        serde_json::from_str::<Value>(line).ok()
    };
    eventually("the last refusal is logged", async || line("/wallet/forged").is_some()).await;
    assert_eq!(line("/wallet/till").unwrap()["device_id"], terminal.id);
    assert_eq!(line("/wallet/signed").unwrap()["user_id"], user.id);
    let unsigned = line("/wallet/forged").unwrap();
    assert_eq!((unsigned.get("user_id"), &unsigned["route"]), (None, &json!("/wallet/{*rest}")));
}

#[tokio::test]
#[ignore = "needs Envoy"]
async fn the_cache_keeps_only_the_claims_that_a_rule_reads() {
    let (stack, issuer) = (Stack::start().await, OutsideIssuer::start().await);
    stack.configure("", &issuer.table("[[routes]]\npath = '/api/gold'\nwhen = 'has(claims.tier)'")).await;
    let token = issuer.token(json!({ "tier": "gold", "padding": "x".repeat(8000) }));
    let growth = async || {
        let before = stack.metric("gatepass_cache_bytes").await;
        assert_eq!(stack.verdict("/api/gold", &token).await, "200");
        stack.metric("gatepass_cache_bytes").await - before
    };
    assert!((1.0..2000.0).contains(&growth().await));
    stack.reload("ok", |text| text.replace("claims.tier", "claims.padding")).await;
    assert!(growth().await > 8000.0);
}
