//! Parameters in paths and hosts, and what else a route can say: `optional`, `audiences` and encoded slashes.

use serde_json::json;

use crate::routes::route_of;
use crate::support::*;

#[test]
fn a_parameter_takes_one_segment_between_a_literal_and_the_rest() {
    let rig = Rig::with_routes(
        "{name = 'rest', path = '/orders/{*rest}'}, {name = 'order', path = '/orders/{id}'},
         {name = 'new', path = '/orders/new'}, {name = 'refund', path = '/orders/{order-id}/refund'}",
    );
    let cases = [
        ("/orders/17", "order"),
        ("/orders/new", "new"),
        ("/orders/17/refund", "refund"),
        ("/orders/new/refund", "refund"),
        ("/orders/a%40b/refund", "refund"),
        ("/orders/17/items", "rest"),
        ("/orders/", "rest"),
        ("/orders/17/%72efund", "ambiguous_path"),
        ("/orders/17/Refund", "ambiguous_path"),
        ("/orders/17/refund/", "ambiguous_path"),
        ("/orders/17//refund", "ambiguous_path"),
        ("/orders/17;v=1/refund", "ambiguous_path"),
        ("/orders/%2531/refund", "ambiguous_path"),
        ("/orders/%6eew", "ambiguous_path"),
        ("/orders/a%2Fb/refund", "ambiguous_path"),
    ];
    for (path, wanted) in cases {
        assert_eq!(route_of(&rig, &get(path)), wanted, "{path}");
    }
}

#[test]
fn a_host_pattern_takes_one_label_between_a_name_and_any_host() {
    let rig = Rig::with_routes(
        "{name = 'any', path = '/{*rest}'}, {name = 'named', path = '/', hosts = ['admin.pay.test']},
         {name = 'first', path = '/{*rest}', hosts = ['*.Pay.test']},
         {name = 'second', path = '/{*rest}', hosts = ['api.{region}.test']}",
    );
    let cases = [
        ("admin.pay.test", "/", "named"),
        ("admin.pay.test", "/x", "first"),
        ("SHOP.pay.test.:443", "/", "first"),
        ("api.pay.test", "/", "first"),
        ("api.eu.test", "/", "second"),
        ("a.b.pay.test", "/", "any"),
        ("pay.test", "/", "any"),
        ("[::1]:80", "/", "any"),
    ];
    for (host, path, wanted) in cases {
        assert_eq!(route_of(&rig, &get(path).host(host)), wanted, "{host}{path}");
    }
    let long = format!("{}.pay.test", "a".repeat(300));
    for host in ["*.pay.test", ".pay.test", "a.pay.test..", "a.pay.test:1:1", "u@a.pay.test", "a.p%61y.test", &long] {
        assert_eq!(route_of(&rig, &get("/").host(host)), "ambiguous_path", "{host}");
    }
}

#[test]
fn a_tenant_in_the_host_is_checked_like_one_in_the_path() {
    let rig = Rig::with_routes("{name = 'shop', path = '/{*rest}', hosts = ['{tenant}.pay.test', '{tenant}.pay.dev']}");
    let at = |host: &str| bearing(&user(json!({}))).host(host);
    assert!(rig.headers(&at("WALLET.pay.dev:8443")).contains("roles=member,teller|scopes=read write|tenant-id=wallet"));
    assert_eq!(rig.headers(&at("transit.pay.test")), "client-id=cli_1|tenant-id=transit|user-id=usr_1");
    rig.expect([
        ("another tenant", at("bank.pay.test"), "wrong_tenant"),
        ("named by the proxy", at("bank.pay.test").route("shop"), "wrong_tenant"),
        ("named, on a host with no tenant", at("pay.test").route("shop"), "no_route"),
    ]);
}

#[test]
fn an_optional_route_passes_nobody_and_refuses_a_bad_credential() {
    let rig = Rig::with_routes(
        "{path = '/{tenant}/catalog', optional = true, audiences = ['shop']},
         {path = '/drafts', optional = true, when = 'caller.kind != \"anonymous\" || request.method == \"GET\"'},
         {path = '/orders'}, {path = '/orders/{*rest}', optional = true}",
    );
    let (catalog, token) = (get("/wallet/catalog"), user(json!({"aud": "shop"})));
    assert_eq!(rig.headers(&catalog), "");
    assert!(rig.headers(&catalog.clone().token(&token)).contains("user-id=usr_1"));
    rig.expect([
        ("junk", catalog.clone().token("junk"), "malformed_token"),
        ("a junk API key", catalog.clone().header("x-api-key", "junk"), "malformed_token"),
        ("a junk certificate", catalog.clone().certificate_text("junk"), "untrusted_certificate"),
        ("expired", catalog.clone().token(&user(json!({"exp": 1}))), "expired"),
        ("another audience", catalog.token(&user(json!({}))), "wrong_audience"),
        ("another tenant", get("/bank/catalog").token(&token), "wrong_tenant"),
        ("nobody reads", get("/drafts"), "allow"),
        ("nobody writes", get("/drafts").method("POST"), "condition_failed"),
        ("a user writes", get("/drafts").method("POST").token(&token), "allow"),
        ("a final slash", get("/orders/"), "ambiguous_path"),
    ]);
}

#[test]
fn a_routes_audiences_need_a_token_that_is_meant_for_one() {
    let rig =
        Rig::with_routes("{path = '/', audiences = ['pay', 'all']}, {path = '/billing', audiences = ['billing']}");
    let meant = |audience| bearing(&user(json!({"aud": audience})));
    rig.expect([
        ("one", meant(json!("pay")), "allow"),
        ("in a list", meant(json!(["web", "all"])), "allow"),
        ("another route's", meant(json!("billing")), "wrong_audience"),
        ("on that route", meant(json!("billing")).path("/billing"), "allow"),
        ("none", meant(json!(null)), "wrong_audience"),
        ("no token", get("/").certificate(&CA.issue("wallet", "pos/dev_1")), "wrong_audience"),
    ]);
}

#[test]
fn one_route_takes_encoded_slashes_and_never_a_dot_segment_or_a_stricter_routes_path() {
    let rig = Rig::with_routes(
        "{path = '/projects/{id}', allow_encoded_slashes = true, when = 'path.id != \"team/closed\"'},
         {path = '/projects/{id}/members', roles = ['admin']}, {path = '/files/{name}'},
         {path = '/t/{tenant}/{file}', allow_encoded_slashes = true}, {path = '/t/{tenant}/{*rest}'},
         {path = '/u/{id}', allow_encoded_slashes = true, when = 'path.id != \"root\"'},
         {path = '/u/{id}/keys', when = 'path.id != \"root\"'}",
    );
    let cases = [
        ("/projects/team%2Fapp", "allow"),
        ("/projects/%2fetc%2F", "allow"),
        ("/projects/team%2Fclosed", "condition_failed"),
        ("/t/wallet/a%2Fb", "allow"),
        ("/t/wallet%2Fa/b", "ambiguous_path"),
        ("/u/a%2Fb", "allow"),
        ("/u/root%2Fkeys", "ambiguous_path"),
        ("/files/a%2Fb", "ambiguous_path"),
        ("/projects%2Fteam", "ambiguous_path"),
        ("/projects/team%2Fmembers", "ambiguous_path"),
        ("/projects/team%2FMembers%2F", "ambiguous_path"),
        ("/projects/..%2Ffiles", "ambiguous_path"),
        ("/projects/a%2F..%2Fb", "ambiguous_path"),
        ("/projects/a%2F%2e%2e", "ambiguous_path"),
        ("/projects/a%2F.", "ambiguous_path"),
        ("/projects/a%252Fb", "ambiguous_path"),
        ("/projects/a%5Cb", "ambiguous_path"),
        ("/projects/a%01b", "ambiguous_path"),
    ];
    for (path, wanted) in cases {
        assert_eq!(rig.outcome(&get(path).token(&user(json!({})))), wanted, "{path}");
    }
}
