//! Which route a request takes, and what the route asks of it.

use serde_json::json;

use crate::support::*;

/// The name of the route that the call takes, or the reason that it takes none.
pub(crate) fn route_of(rig: &Rig, call: &Call) -> String {
    let (steps, verdict) = rig.engine.explain(None, &call.request(), rig.now);
    let label = steps[0].finding.as_deref().unwrap_or_else(|| outcome(&verdict));
    label.trim_end_matches(", which is public").to_owned()
}

#[test]
fn the_most_specific_route_wins_in_any_order() {
    let mut routes = [
        "{name = 'all', path = '/{*rest}'}",
        "{name = 'tenant', path = '/{tenant}/v1/{*rest}'}",
        "{name = 'wallet', path = '/wallet/{*rest}'}",
        "{name = 'pay', path = '/wallet/pay'}",
        "{name = 'post', path = '/wallet/pay', methods = ['post']}",
        "{name = 'refund', path = '/wallet/refund', methods = ['POST', 'PUT']}",
        "{name = 'host', path = '/wallet/{*rest}', hosts = ['Admin.example.com', '[::1]']}",
    ];
    let cases = [
        (get("/"), "all"),
        (get("/wallets"), "all"),
        (get("/transit/v1/x"), "tenant"),
        (get("/transit/v2/x"), "all"),
        (get("/wallet/v1/x"), "wallet"),
        (get("/wallet"), "wallet"),
        (get("/wallet/"), "wallet"),
        (get("/wallet/pay?next=/../x"), "pay"),
        (get("/wallet/pay/more"), "wallet"),
        (get("/wallet/pay").method("POST"), "post"),
        (get("/wallet/refund").method("PUT"), "refund"),
        (get("/wallet/refund"), "no_route"),
        (get("/wallet/pay").host("admin.example.com"), "host"),
        (get("/wallet/pay").host("ADMIN.example.com.:8443"), "host"),
        (get("/wallet/pay").host("[::1]:8443"), "host"),
        (get("/wallet/pay").host("x.admin.example.com"), "pay"),
        (get("/other").host("admin.example.com"), "all"),
    ];
    for _ in 0..2 {
        let rig = Rig::with_routes(&routes.join(","));
        for (at, (call, wanted)) in cases.iter().enumerate() {
            assert_eq!(route_of(&rig, call), *wanted, "case {at}");
        }
        routes.reverse();
    }
}

#[test]
fn a_request_that_matches_no_route_is_refused_unless_there_are_none() {
    let call = get("/other").token(&user(json!({})));
    assert_eq!(Rig::with_routes("{path = '/wallet'}").outcome(&call), "no_route");
    assert_eq!(Rig::new("", "").outcome(&call), "allow");
}

#[test]
fn a_path_that_could_mean_two_things_is_refused() {
    let rig = Rig::with_routes("{path = '/{*rest}', public = true}, {path = '/admin/{*rest}'}, {path = '/keys'}");
    let ambiguous = [
        "/public/../admin",
        "/public/%2e%2e/admin",
        "/public/.%2E/admin",
        "/public/%252e%252e/admin",
        "/./admin",
        "/public/..;/admin",
        "/public/..%3Bx/admin",
        "/public/..",
        "/public%2fx",
        "/public%5Cx",
        "/public\\x",
        "//admin",
        "/;x/admin",
        "/admin;x/y",
        "/%61dmin",
        "/%2561dmin",
        "/ADMIN/x",
        "/admin%20/x",
        "/admin%00",
        "/keys/",
        "/keys#x",
        "/keys ",
        "/a%",
        "/a%zz",
        "admin",
        "*",
        "",
        "http://example.com/admin",
    ];
    for path in ambiguous {
        assert_eq!(rig.outcome(&get(path)), "ambiguous_path", "{path}");
    }
    let plain = ["/x?next=/admin", "/x?a=../%2f", "/.well-known/x", "/a..b", "/a//b", "/a%20b", "/caf%C3%A9", "/a;v=1"];
    for path in plain {
        assert_eq!(rig.outcome(&get(path)), "allow", "{path}");
    }
    assert_eq!(rig.outcome(&get(&"/a".repeat(9000))), "ambiguous_path");
}

#[test]
fn a_final_slash_is_no_way_round_a_stricter_route() {
    let cases = [
        ("", "public = true", "ambiguous_path"),
        ("", "shadow = true", "ambiguous_path"),
        ("roles = ['admin']", "roles = ['admin', 'member']", "ambiguous_path"),
        ("scopes = ['admin']", "", "ambiguous_path"),
        ("tenant = 'transit'", "", "ambiguous_path"),
        ("allow = ['client']", "", "ambiguous_path"),
        ("device_types = ['pos'], allow = ['user', 'device']", "allow = ['user']", "ambiguous_path"),
        ("max_staleness = 5", "max_staleness = 50", "ambiguous_path"),
        ("public = true", "", "allow"),
        ("scopes = ['read']", "scopes = ['read', 'write']", "allow"),
        ("roles = ['admin'], methods = ['POST']", "public = true", "allow"),
    ];
    let call = get("/orders/").token(&user(json!({})));
    for (exact, rest, wanted) in cases {
        let more = format!(
            "[[routes]]\npath = '/orders'\n{}\n[[routes]]\npath = '/orders/{{*rest}}'\n{rest}",
            exact.replace("], ", "]\n")
        );
        assert_eq!(Rig::new("", &more).outcome(&call), wanted, "{exact} beside {rest}");
    }
}

#[test]
fn the_proxy_may_name_the_route() {
    let rig = Rig::with_routes(
        "{path = '/{*rest}', public = true}, {name = 'admin', roles = ['admin']},
         {name = 'post', methods = ['POST']}, {name = 'api', path = '/api/{tenant}/{*rest}'}",
    );
    let named = |path, name| get(path).token(&user(json!({}))).route(name);
    rig.expect([
        ("in place of the path", named("/x", "admin"), "missing_role"),
        ("unknown", named("/x", "nope"), "no_route"),
        ("empty", named("/x", ""), "no_route"),
        ("its methods hold", named("/x", "post"), "no_route"),
        ("its tenant segment holds", named("/api/other/x", "api"), "wrong_tenant"),
        ("its tenant segment passes", named("/api/wallet/x", "api"), "allow"),
        ("its tenant segment is missing", named("/x", "api"), "no_route"),
        ("the path is still checked", named("/api/wallet/../other/x", "api"), "ambiguous_path"),
    ]);
    assert_eq!(Rig::new("", "").outcome(&named("/x", "admin")), "no_route");
}

#[test]
fn a_caller_enters_only_its_own_and_its_allowed_tenants() {
    let rig = Rig::with_routes("{path = '/{tenant}/v1'}, {path = '/fixed', tenant = 'transit'}");
    let (token, pos) = (user(json!({})), CA.issue("wallet", "pos/dev_1"));
    rig.expect([
        ("its own", get("/wallet/v1").token(&token), "allow"),
        ("an allowed one", get("/transit/v1").token(&token), "allow"),
        ("an allowed one, fixed", get("/fixed").token(&token), "allow"),
        ("another", get("/other/v1").token(&token), "wrong_tenant"),
        ("in capitals", get("/WALLET/v1").token(&token), "wrong_tenant"),
        ("a client", get("/fixed").token(&client(json!({}))), "wrong_tenant"),
        ("a client of system", get("/fixed").token(&client(json!({"tenant_id": "system"}))), "wrong_tenant"),
        ("a star", get("/fixed").token(&user(json!({"allowed_tenants": ["*"]}))), "wrong_tenant"),
        ("a device", get("/fixed").certificate(&pos), "wrong_tenant"),
        ("a device with a user who may", get("/fixed").certificate(&pos).token(&token), "wrong_tenant"),
    ]);
}

#[test]
fn roles_and_scopes_count_only_in_the_tokens_own_tenant() {
    let rig = Rig::with_routes(
        "{path = '/{tenant}/role', roles = ['admin', 'teller']}, {path = '/{tenant}/scope', scopes = ['read', 'write']}",
    );
    let call = |path, changes| get(path).token(&user(changes));
    rig.expect([
        ("any of the roles", call("/wallet/role", json!({})), "allow"),
        ("none of them", call("/wallet/role", json!({"role": ["tell", "Admin"]})), "missing_role"),
        ("a role elsewhere", call("/transit/role", json!({})), "missing_role"),
        ("a client's role", call("/wallet/role", json!({"sub": null})), "missing_role"),
        ("all of the scopes", call("/wallet/scope", json!({})), "allow"),
        ("one of them", call("/wallet/scope", json!({"scope": "read writer"})), "insufficient_scope"),
        ("scopes elsewhere", call("/transit/scope", json!({})), "insufficient_scope"),
        ("a device", get("/wallet/scope").certificate(&CA.issue("wallet", "pos/d")), "insufficient_scope"),
    ]);
}

#[test]
fn a_route_takes_only_its_kinds_of_caller() {
    let rig = Rig::with_routes(
        "{path = '/users', allow = ['user']}, {path = '/clients', allow = ['client']},
         {path = '/gates', device_types = ['gate']}",
    );
    let (user, client) = (user(json!({})), client(json!({})));
    let device = |path, name| get(path).certificate(&CA.issue("wallet", name));
    rig.expect([
        ("a user", get("/users").token(&user), "allow"),
        ("a client as a user", get("/users").token(&client), "caller_not_allowed"),
        ("a scanner as its owner", device("/users", "scanner/d/user/usr_1"), "caller_not_allowed"),
        ("a client", get("/clients").token(&client), "allow"),
        ("a user of a client", get("/clients").token(&user), "caller_not_allowed"),
        ("a gate", device("/gates", "gate/d"), "allow"),
        ("a kiosk as a gate", device("/gates", "kiosk/d"), "caller_not_allowed"),
        ("a user as a gate", get("/gates").token(&user), "caller_not_allowed"),
        ("a user at a kiosk", device("/gates", "kiosk/d").token(&user), "caller_not_allowed"),
    ]);
}

#[test]
fn a_shadow_route_reports_its_refusal_and_passes_the_request_without_identity() {
    let rig = Rig::with_routes("{path = '/', shadow = true, roles = ['teller']}");
    let cases = [
        (get("/"), Some("missing_credentials")),
        (bearing(&user(json!({"role": []}))), Some("missing_role")),
        (bearing(&new_key().sign("JWT", &user_claims(json!({}))).unwrap()), Some("unknown_key")),
        (bearing(&user(json!({}))), None),
    ];
    for (call, wanted) in cases {
        let caller = rig.verdict(&call).unwrap();
        assert_eq!(caller.shadowed().map(|refusal| refusal.reason().as_str()), wanted);
        assert_eq!(caller.headers().count() == 0, wanted.is_some());
        assert_eq!(caller.absent_headers().any(|name| name == "x-user-id"), wanted.is_some());
    }
}
