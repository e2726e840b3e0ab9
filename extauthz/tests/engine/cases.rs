//! Tests for a policy.

use gatepass_extauthz::{PolicyReport, test_policy};
use gatepass_settings::Source;

/// None of the files that it names exists.
const SETTINGS: &str = r#"
    identity_token.key_file = "absent.pem"
    routes = [
        {path = "/users/{user}", hosts = ["{tenant}.pay.test"], when = 'path.user == caller.user_id && claims.kyc == 1'},
        {path = "/refund", methods = ["POST"], roles = ["cashier"], audiences = ["payments"]},
        {path = "/till", device_types = ["pos"], when = 'request.time.getHours() < 18'},
        {path = "/jobs", allow = ["client"], scopes = ["run"]},
        {path = "/office", optional = true, when = 'request.address == "10.0.0.1" && request.headers["x-a"] == "b"'},
        {path = "/trial", shadow = true, roles = ["admin"]},
        {name = "unused", path = "/unused"},
    ]
    [[issuers]]
    url = "https://id.example.com"
    client_id = "cli_gateway"
    client_secret_file = "absent.secret"
    ca_file = "absent.pem"
    [[issuers]]
    url = "https://ci.example.com"
    jwks_file = "absent.json"
    audiences = ["api"]
    tenant = "shop"
    when = 'claims.repository == "acme/pay"'
"#;

fn run(cases: &str) -> anyhow::Result<PolicyReport> {
    test_policy(&Source::from_text(SETTINGS), &[Source::from_text(cases)])
}

#[test]
fn each_kind_of_caller_meets_the_real_checks_with_no_key_or_secret() {
    let ana = "tenant_id = 'shop', user_id = 'u1'";
    let till = "tenant_id = 'shop', device_id = 'd1', device_type = 'pos'";
    let ci = "issuer = 'https://ci.example.com', scopes = ['run'], claims = {sub = 'repo:x', repository";
    let cases = [
        ("GET https://shop.pay.test/users/u1", format!("caller = {{{ana}, claims = {{kyc = 1}}}}"), "allow"),
        ("GET https://shop.pay.test/users/u2", format!("caller = {{{ana}, claims = {{kyc = 1}}}}"), "condition_failed"),
        ("GET https://bank.pay.test/users/u1", format!("caller = {{{ana}}}"), "wrong_tenant"),
        ("GET https://shop.pay.test/users/u1", String::new(), "missing_credentials"),
        ("GET https://shop.pay.test/x/../users/u1", String::new(), "ambiguous_path"),
        ("post /refund", format!("caller = {{{ana}, roles = ['cashier'], audiences = ['payments']}}"), "allow"),
        ("POST /refund", format!("caller = {{{ana}, roles = ['cashier']}}"), "wrong_audience"),
        ("POST /refund", format!("caller = {{{ana}, claims = {{aud = 'payments'}}}}"), "missing_role"),
        ("GET /till", format!("caller = {{{till}}}\ntime = 2020-01-01T09:00:00Z"), "allow"),
        ("GET /till", format!("caller = {{{till}, user_id = 'u1'}}\ntime = 2090-01-01T09:00:00Z"), "allow"),
        ("GET /till", format!("caller = {{{till}, scopes = ['a']}}\ntime = 2020-01-01T19:00:00Z"), "condition_failed"),
        ("GET /jobs", "caller = {tenant_id = 'shop', client_id = 'c', scopes = ['run']}".into(), "allow"),
        ("GET /jobs", format!("caller = {{{ci} = 'acme/pay'}}}}"), "allow"),
        ("GET /jobs", format!("caller = {{{ci} = 'evil/pay'}}}}"), "condition_failed"),
        ("GET /office", "address = '10.0.0.1'\nheaders = {X-A = 'b'}".into(), "allow"),
        ("GET /trial", format!("caller = {{{ana}}}"), "missing_role"),
    ];
    let table = |(request, more, expect): &(&str, String, &str)| {
        format!("[[cases]]\nrequest = '{request}'\n{more}\nexpect = '{expect}'\n")
    };
    let report = run(&cases.iter().map(table).collect::<String>()).unwrap();
    assert_eq!(report.cases.len(), cases.len());
    for case in &report.cases {
        assert!(case.passed(), "{case:#?}");
    }
    assert_eq!(report.unreached_routes, ["route 7 (unused)"]);
}

#[test]
fn a_case_that_expects_something_else_fails_with_its_steps() {
    let report = run("[[cases]]\nrequest = 'GET /office'\nexpect = 'allow'").unwrap();
    let case = &report.cases[0];
    assert_eq!((case.passed(), case.outcome(), &*case.name), (false, "condition_failed", "GET /office"));
    assert_eq!(case.steps.iter().map(|step| step.name).collect::<Vec<_>>(), ["route", "credentials", "when"]);
}

#[test]
fn a_mistake_in_a_case_is_named() {
    let case = |more: &str| format!("[[cases]]\nrequest = 'GET /'\nexpect = 'allow'\n{more}");
    let cases = [
        (String::new(), "no [[cases]] table"),
        (case("").replace("allow", "deny"), "line 3: cases.0.expect: expected one of allow, ambiguous_path"),
        (case("").replace("GET ", ""), "a method and a URL"),
        (case("caller = {user = 'u'}"), "cases.0.caller.user: unknown key"),
        (case("caller = {user_id = 'u'}"), "case 1 (GET /): the caller needs a tenant_id"),
        (case("caller = {}"), "leave caller out"),
        (case("caller = {tenant_id = 't', device_id = 'd'}"), "needs a device_type"),
        (case("caller = {issuer = 'https://other.example.com'}"), "the settings have no issuer"),
    ];
    for (text, wanted) in cases {
        let error = format!("{:#}", run(&text).unwrap_err());
        assert!(error.contains(wanted), "{error}");
    }
}
