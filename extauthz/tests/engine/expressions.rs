//! `when`: what an expression sees, what it may cost, and how it is explained.

use gatepass_tokens::Timestamp;
use serde_json::json;

use crate::settings::assert_refused;
use crate::support::*;

const FAILED: &str = "condition_failed";

fn route(when: &str) -> String {
    format!("[[routes]]\npath = '/{{tenant}}/users/{{user}}/{{*rest}}'\nwhen = '''{when}'''")
}

fn rig(when: &str) -> Rig {
    Rig::new("token_query = 'token'", &route(when))
}

fn call(target: &str) -> Call {
    let attributes = json!({"tier": "gold", "limit": 500, "rate": 0.5, "tags": ["a", "b"]});
    get(target).token(&user(json!({"kyc_status": "verified", "attributes": attributes, "gone": null})))
}

fn outcome_of(when: &str, call: &Call) -> &'static str {
    rig(when).outcome(call)
}

#[test]
fn an_expression_sees_the_caller_the_claims_the_path_and_the_request() {
    let sent = call("/wallet/users/usr_1/cards/a%20b?limit=5&q=a+b%26").method("post").host("API.example.com:8443");
    let sent = sent.header("X-Channel", "pos").address("::ffff:10.1.2.3");
    let true_ones = [
        r#"path.user == caller.user_id && claims.kyc_status == "verified" && "teller" in caller.roles"#,
        r#"caller.kind == "user" && caller.tenant_id == path.tenant && caller.scopes == ["read", "write"]"#,
        r#"!has(caller.device_id) && caller.?workspace_id.orValue("none") == "none" && size(caller) == 6"#,
        r#"path.rest == "cards/a b" && path["user"] == "usr_1" && size(path) == 3"#,
        r#"claims.attributes.limit >= 500 && claims.attributes.rate < 1 && claims["attributes"].tags[1] == "b""#,
        r#"!has(claims.gone) && !("nothing" in claims) && claims.exists(name, name == "kyc_status")"#,
        r#"request.method == "POST" && request.host == "api.example.com" && request.address == "10.1.2.3""#,
        r#"cidr("10.0.0.0/8").containsIP(request.address) && !cidr("10.2.0.0/16").containsIP(request.address)"#,
        r#"request.headers["X-CHANNEL"] == "pos" && !("x-debug" in request.headers)"#,
        r#"request.headers.all(name, !name.startsWith("x-debug"))"#,
        r#"int(request.query.limit) <= 10 && request.query.q == "a b&" && size(request.query) == 2"#,
        r#"request.time - timestamp(claims.iat) < duration("5m") && request.time.getFullYear("Asia/Tokyo") > 2000"#,
        r#"path.user.matches("^usr_\\d+$") && !matches(path.rest, "^x") && path.rest.split("/")[0] == "cards""#,
        r#"caller.roles.map(path, path.upperAscii()).filter(r, r != "MEMBER") == ["TELLER"]"#,
        r#"claims.nothing == 1 || type(claims.kyc_status) == string"#,
    ];
    for when in true_ones {
        assert_eq!(outcome_of(when, &sent), "allow", "{when}");
        assert_eq!(outcome_of(&format!("!({when})"), &sent), FAILED, "not {when}");
    }
}

#[test]
fn an_error_a_missing_key_and_a_value_that_is_no_boolean_all_refuse() {
    let undecided = [
        "claims.nothing != 1",
        "caller.device_id != \"d\"",
        "claims.attributes.nothing == 1",
        "claims.kyc_status > 1",
        "int(path.user) > 0",
        "1 / 0 == 0",
        "request.address != \"\"",
        "claims.kyc_status",
        "1",
    ];
    for when in undecided {
        for when in [when.to_owned(), format!("!({when})")] {
            assert_eq!(outcome_of(&when, &call("/wallet/users/usr_1/")), FAILED, "{when}");
        }
    }
}

#[test]
fn a_parameter_and_an_id_compare_as_the_service_sees_them() {
    let rig = rig("path.user == caller.user_id && path.rest != 'secret'");
    let cases = [
        ("auth0|7", "auth0%7C7/", "allow"),
        ("é 5%", "%C3%A9%205%25/", "allow"),
        ("a+b", "a+b/", "allow"),
        ("a b", "a+b/", FAILED),
        ("%C3%A9", "%C3%A9/", FAILED),
        ("\u{fffd}", "%FF/", FAILED),
        ("u1", "U1/", FAILED),
        ("u1", "u1/%73ecret", FAILED),
        ("u1", "u1/secret;x", "ambiguous_path"),
        ("u1", "u1//secret", "ambiguous_path"),
        ("u2;u1", "u2;u1/", "ambiguous_path"),
        ("%751", "%25751/", "ambiguous_path"),
    ];
    for (id, path, wanted) in cases {
        let call = get(&format!("/wallet/users/{path}")).token(&user(json!({"sub": id})));
        assert_eq!(rig.outcome(&call), wanted, "{id} at {path}");
    }
}

#[test]
fn claims_and_roles_are_empty_in_another_tenant() {
    let abroad = call("/transit/users/usr_1/");
    assert_eq!(outcome_of("claims.kyc_status == 'verified'", &abroad), FAILED);
    let empty = "size(claims) == 0 && caller.roles == [] && caller.scopes == [] && caller.tenant_id == 'transit'";
    assert_eq!(outcome_of(empty, &abroad), "allow");
}

#[test]
fn a_header_mapped_from_a_claim_stays_in_the_tokens_own_tenant() {
    let rig = Rig::new("routes = [{path = '/{tenant}'}]", "headers = {x-kyc = 'kyc_status'}");
    assert!(rig.verdict(&call("/wallet")).unwrap().headers().any(|header| header == ("x-kyc", "verified")));
    let abroad = rig.verdict(&call("/transit")).unwrap();
    assert!(abroad.headers().all(|(name, _)| name != "x-kyc"));
    assert!(abroad.absent_headers().any(|name| name == "x-kyc"));
}

#[test]
fn an_expression_never_sees_a_forged_identity_header_or_the_token_in_the_query() {
    let forged = get(&format!("/wallet/users/u/?token={}", user(json!({}))));
    let forged = forged.header("x-roles", "admin").header("X_User_Id", "root").header("x-forwarded-client-cert", "c");
    let seeing = [
        "request.headers['x-roles'] == 'admin'",
        "'x_user_id' in request.headers",
        "request.headers.exists(name, name != 'host')",
        "has(request.query.token) || size(request.query) > 0",
    ];
    for when in seeing {
        assert_eq!(outcome_of(when, &forged), FAILED, "{when}");
    }
    assert_eq!(outcome_of("!('x-roles' in request.headers)", &forged), "allow");
}

#[test]
fn a_header_that_the_proxy_may_have_held_back_is_never_taken_for_absent() {
    let plain = call("/wallet/users/u/");
    let lacking = [
        "!('x-debug' in request.headers)",
        "request.headers[?'x-debug'].orValue('') == ''",
        "!request.headers.exists(name, name.endsWith('debug'))",
    ];
    for when in lacking {
        rig(when).expect([
            (when, plain.clone(), "allow"),
            (when, plain.clone().header("x-debug", "1"), FAILED),
            (when, plain.clone().header("X_Debug", "1"), FAILED),
            (when, plain.clone().some_headers_held_back(), FAILED),
        ]);
    }
    let sent = plain.clone().header("x-channel", "pos").some_headers_held_back();
    assert_eq!(outcome_of("request.headers['x-channel'] == 'pos'", &sent), "allow");

    let caller = rig("!has(request.headers.debug) && !('x-user-id' in request.headers)").verdict(&plain).unwrap();
    assert_eq!(plain.with_request(|request| caller.changes(request).removed), ["debug"]);
}

#[test]
fn a_query_parameter_that_a_service_may_drop_refuses() {
    let rig = rig("request.query.dry_run == 'true'");
    let after = |before: &str| rig.outcome(&call(&format!("/wallet/users/u/?{before}dry_run=true")));
    assert_eq!(after(&"a&".repeat(999)), "allow");
    assert_eq!(after(&"a&".repeat(1000)), FAILED);
    assert_ne!(after("x=#&"), "allow");
}

#[test]
fn a_long_query_is_not_read_as_a_whole() {
    let with = |bytes| call(&format!("/wallet/users/u/?a={}", "b".repeat(bytes)));
    assert_eq!(outcome_of("size(request.query) == 1", &with(4000)), "allow");
    assert_eq!(outcome_of("size(request.query) == 1", &with(4096)), FAILED);
}

#[test]
fn a_query_parameter_that_services_could_read_in_two_ways_refuses() {
    let rig = rig("request.query.?role.orValue('user') == 'user'");
    for query in ["", "role=user", "role=user&role=%75ser", "roles=admin"] {
        assert_eq!(rig.outcome(&call(&format!("/wallet/users/u/?{query}"))), "allow", "{query}");
    }
    for query in ["%72ole=admin", "role=user&role=admin", "ROLE=admin", "a=1;role=admin", "role[]=admin", "role=%FF"] {
        assert_eq!(rig.outcome(&call(&format!("/wallet/users/u/?{query}"))), FAILED, "{query}");
    }
}

#[test]
fn no_request_makes_an_expression_cost_more_than_its_budget() {
    let doubling = format!("[request.query.q]{}.size() == 1", ".map(a, a + a + a + a)".repeat(5));
    let costly = [
        "request.query.q.split('').all(a, request.query.q.split('').all(b, a == b))",
        "request.query.q.split('').all(a, request.query.q.contains(a)) || true",
        "[1, 2, 3, 4, 5, 6].all(n, request.query.q.matches('a+'))",
        &doubling,
    ];
    for when in costly {
        let rig = rig(when);
        assert_eq!(rig.outcome(&call("/wallet/users/u/?q=aaa")), "allow", "{when}");
        let flood = call(&format!("/wallet/users/u/?q={}", "a".repeat(10_000)));
        assert_eq!(rig.outcome(&flood), FAILED, "{when}");
        assert!(details(&rig, &flood).contains("costs more than 50000 steps"), "{when}");
    }
}

#[test]
fn a_deep_or_long_expression_within_the_limits_is_evaluated() {
    let when = |depth: usize| format!("{}1{} == 1", "int(".repeat(depth), " + 0)".repeat(depth));
    assert_eq!(outcome_of(&when(15), &call("/wallet/users/u/")), "allow");
    let long = format!("true{}", " && path.user != 'a'".repeat(200));
    assert_eq!(outcome_of(&long, &call("/wallet/users/u/")), "allow");
}

#[test]
fn the_time_is_that_of_the_request_and_not_of_the_cached_token() {
    let mut rig = rig(&format!("request.time < timestamp('{}')", *NOW + seconds(60)));
    let call = call("/wallet/users/u/");
    assert_eq!(rig.outcome(&call), "allow");
    rig.now = Timestamp::from_millis(NOW.millis() + 60_000);
    assert_eq!(rig.outcome(&call), FAILED);
}

#[test]
fn a_final_slash_is_no_way_round_an_expression() {
    let when = "when = 'path.a == caller.user_id'";
    for (rest, wanted) in [
        (format!("path = '/{{a}}/{{b}}/{{*rest}}', {when}"), "allow"),
        (format!("path = '/{{b}}/{{a}}/{{*rest}}', {when}"), "ambiguous_path"),
        ("path = '/{a}/{b}/{*rest}'".to_owned(), "ambiguous_path"),
    ] {
        let rig = Rig::with_routes(&format!("{{path = '/{{a}}/{{b}}', {when}}}, {{{rest}}}"));
        assert_eq!(rig.outcome(&call("/usr_1/usr_1/")), wanted, "{rest}");
    }
}

fn details(rig: &Rig, call: &Call) -> String {
    let (steps, _) = call.with_request(|request| rig.engine.explain(None, request, rig.now));
    steps.last().unwrap().details.join("\n")
}

#[test]
fn explain_shows_the_value_of_each_term_and_no_credential() {
    let when = "(path.user == 'é' || size(caller.roles) > (1))\n && claims.age > 18 && request.headers.cookie != ''";
    let wanted = [
        "false  path.user == 'é'",
        "true   size(caller.roles) > (1)",
        "error  claims.age > 18: claims.age has no value",
        "true   request.headers.cookie != ''",
        "where  path.user is \"u2\"",
        "where  caller.roles is [\"member\", \"teller\"]",
        "where  claims.age is absent",
        "where  request.headers.cookie is not shown",
    ];
    assert_eq!(details(&rig(when), &call("/wallet/users/u2/").header("cookie", "a=b")), wanted.join("\n"));
}

#[test]
fn a_mistake_in_an_expression_stops_the_load_with_its_place() {
    let (nested, chained) =
        (format!("{}1{} == 1", "(".repeat(500), ")".repeat(500)), format!("1{}", "+1".repeat(2000)));
    let cases = [
        ("path.user == ", "line 7: routes.0.when: line 1, column 14"),
        ("true &&\n  clams.kyc == 1", "line 2, column 3 of the expression: unknown variable clams"),
        ("'é' == nobody", "column 8 of the expression: unknown variable nobody"),
        ("caller.roles.exists(r, true) && r == ''", "unknown variable r"),
        ("caller.userid == ''", "caller has no userid"),
        ("request.body == ''", "request has no body"),
        ("size(request) > 0", "cannot be used as a whole"),
        ("path.usr == ''", "column 5 of the expression: the route has no parameter {usr}"),
        ("request.headers['a b'] == ''", "not a header's name"),
        ("['x-debug'].all(name, !(name in request.headers))", "the key of request.headers must be a literal"),
        ("request.query[path.user] == ''", "the key of request.query must be a literal"),
        ("path.user.replace('a', 'b') == ''", "unknown function replace"),
        ("path.user.matches(path.rest)", "must be a literal"),
        ("path.user.matches('(')", "unclosed group"),
        ("path.user.matches('(a{999}){999}')", "more than 64 KiB"),
        ("cidr('10.0.0.0').containsIP(request.address)", "cidr needs a range"),
        ("Order{id: 1} == 1", "no message types"),
        (" ", "is empty"),
        (&"true && ".repeat(600), "longer than 4096 bytes"),
        (&nested, "of the expression"),
        (&chained, "of the expression"),
    ];
    for (when, wanted) in cases {
        assert_refused(&issuer_table(ISSUER, &route(when)), wanted);
    }
}
