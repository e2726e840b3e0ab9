//! Settings that are refused, and what the message says.

use gatepass_extauthz::Settings;
use gatepass_settings::Source;
use tempfile::TempDir;

use crate::outside::file_table;
use crate::support::*;

pub(crate) fn assert_refused(text: &str, wanted: &str) {
    let Err(error) = Settings::load(&Source::from_text(text)) else { panic!("this was accepted:\n{text}") };
    assert!(format!("{error:#}").contains(wanted), "{error:#}\ndoes not say {wanted:?}");
}

#[test]
fn a_mistake_in_a_route_is_named() {
    let cases = [
        ("{path = '/a', role = ['admin']}", "line 1: routes.0.role: unknown key"),
        ("{public = true}", "route 1: a route needs a path or a name"),
        ("{path = 'a'}", "must start with a slash"),
        ("{path = '/a/*'}", "the placeholders are"),
        ("{path = '/{id:[0-9]+}'}", "the placeholders are"),
        ("{path = '/{id}.json'}", "one whole segment"),
        ("{path = '/{id}/{id}'}", "{id} twice"),
        ("{path = '/{Tenant}'}", "write {tenant} in lower case"),
        ("{path = '/{id}'}, {path = '/{tenant}'}", "route 1 has the same"),
        ("{path = '/{tenant}', hosts = ['{tenant}.test']}", "{tenant} twice"),
        ("{path = '/', hosts = ['{tenant}.test', 'a.test']}", "so each must"),
        ("{path = '/', hosts = ['{tenant}.test'], tenant = 'a'}", "not both"),
        ("{path = '/', hosts = ['{id}.test']}, {path = '/', hosts = ['*.test']}", "route 1 has the same"),
        ("{path = '/', hosts = ['*']}", "leave hosts out"),
        ("{path = '/', hosts = ['*.*.test']}", "one whole label"),
        ("{path = '/', public = true, optional = true}", "not both"),
        ("{path = '/', public = true, when = 'true'}", "a public route cannot"),
        ("{path = '/', public = true, audiences = ['a']}", "a public route cannot"),
        ("{path = '/', optional = true, roles = ['a']}", "an optional route cannot"),
        ("{path = '/', audiences = ['*']}", "leave audiences out"),
        ("{path = '/{*rest}/a'}", "the placeholders are"),
        ("{path = '/{tenant}/{tenant}'}", "twice"),
        ("{path = '/{workspace}/a/{workspace}'}", "{workspace} twice"),
        ("{path = '/{tenant}/a'}, {path = '/{workspace}/a'}", "route 1 has the same"),
        ("{path = '/a', workspace_roles = ['onwer']}", "is not one of owner, admin, member, agency_read"),
        ("{path = '/a', agency_roles = ['owner']}", "is not one of admin, accountant"),
        ("{path = '/a', workspace_roles = []}", "workspace_roles is empty"),
        ("{path = '/a', workspace_roles = ['owner'], agency_roles = ['admin']}", "both a workspace and an agency"),
        ("{path = '/{workspace}', agency_roles = ['admin']}", "both a workspace and an agency"),
        ("{path = '/{workspace}', allow = ['client']}", "add `user` to allow"),
        ("{path = '/a', public = true, workspace_roles = ['owner']}", "a public route cannot"),
        ("{path = '/a/../b'}", "no request can match"),
        ("{path = '/a//b'}", "no request can match"),
        ("{path = '/a?b'}", "no request can match"),
        ("{path = '/{tenant}', tenant = 'wallet'}", "not both"),
        ("{path = '/a', tenant = 'Wallet'}", "a tenant ID is"),
        ("{path = '/a'}, {path = '/a'}", "route 2 (/a): route 1 has the same"),
        ("{path = '/a', methods = ['GET', 'PUT']}, {path = '/a', methods = ['put']}", "has the same"),
        ("{path = '/a'}, {path = '/A/b'}", "only in letter case"),
        ("{name = 'a'}, {name = 'a'}", "another route has this name"),
        ("{name = 'a', hosts = ['h']}", "hosts needs a path"),
        ("{path = '/a', hosts = ['a*.example.com']}", "one whole label"),
        ("{path = '/a', hosts = ['example.com:443']}", "not a bare host name"),
        ("{path = '/a', methods = ['*']}", "not a method"),
        ("{path = '/a', roles = []}", "roles is empty"),
        ("{path = '/a', allow = []}", "allow is empty"),
        ("{path = '/a', roles = 'admin'}", "expected a list"),
        ("{path = '/a', scopes = ['']}", "an empty item"),
        ("{path = '/a', scopes = ['read write']}", "a scope has no spaces"),
        ("{path = '/a', allow = ['robot']}", "robot"),
        ("{path = '/a', device_types = ['till']}", "pos, gate, kiosk or scanner"),
        ("{path = '/a', allow = ['user'], device_types = ['pos']}", "needs `device` in allow"),
        ("{path = '/a', public = true, roles = ['admin']}", "a public route cannot"),
        ("{path = '/a', public = true, device_types = ['pos']}", "a public route cannot"),
        ("{path = '/a', max_staleness = '100ms'}", "at least 1s"),
    ];
    for (routes, wanted) in cases {
        assert_refused(&format!("routes = [{routes}]\n{}", issuer_table(ISSUER, "")), wanted);
    }
}

#[test]
fn a_mistake_in_an_issuer_is_named() {
    let cases = [
        ("tenant = 'acme'", "audiences is required"),
        ("tenant = 'acme'\naudiences = []", "audiences is required"),
        ("audiences = ['a']", "set either tenant"),
        ("audiences = ['a']\ntenant_claim = 't'", "set either tenant"),
        ("audiences = ['a']\ntenant = 'acme'\ntenants = ['*']", "set either tenant"),
        ("audiences = ['a']\ntenant_claim = 't'\ntenants = []", "tenants is empty"),
        ("audiences = ['a']\ntenant = 'system'", "cannot speak for the tenant `system`"),
        ("audiences = ['a']\ntenant_claim = 't'\ntenants = ['a', 'system']", "cannot speak for the tenant `system`"),
        ("jwks_url = 'http://keys.example.org'", "plain HTTP"),
        ("jwks_url = 'http://localhost.example.org'", "plain HTTP"),
        ("jwks_url = 'ftp://keys.example.org'", "not an http or https URL"),
        ("jwks_url = 'https://keys.example.org'\njwks_file = 'keys.json'", "not both"),
        ("jwks_file = 'absent.json'", "jwks_file absent.json"),
        ("jwks_refresh = 0", "at least 1s"),
        ("ca_file = 'absent.pem'", "cannot read ca_file"),
        ("client_id = 'cli_1'", "go together"),
        ("introspection_ttl = 5", "is for a Gatepass issuer"),
        ("audiences = ['a']\ntenant = 'System'", "cannot speak for the tenant `system`"),
        ("audiences = ['a']\ntenant = 'a'\nwhen = 'caller.kind == 1'", "only `claims` can be read here"),
        ("machine_when = 'claims.'", "issuers.0.machine_when: line 1, column 8"),
        ("user_claim = []", "a claim's name"),
    ];
    for (more, wanted) in cases {
        assert_refused(&format!("[[issuers]]\nurl = 'https://login.example.org'\n{more}"), wanted);
    }
    let cases = [
        ("tenant = 'acme'", "is for outside issuers"),
        ("introspection_ttl = 0", "from 1s to 1h"),
        ("introspection_ttl = '2h'", "from 1s to 1h"),
        ("clock_skew = '6m'", "at most 300s"),
        ("connect_url = 'http://issuer.internal'", "plain HTTP"),
        ("headers = {X-User-Id = 'email'}", "has a meaning already"),
        ("headers = {authorization = 'email'}", "has a meaning already"),
        ("headers = {x_email = 'email'}", "letters, digits and dashes"),
        ("headers = {x-email = 'email', X-Email = 'mail'}", "x-email is listed twice"),
        (&issuer_table(&format!("{ISSUER}/"), ""), "listed twice"),
    ];
    for (more, wanted) in cases {
        assert_refused(&issuer_table(ISSUER, more), wanted);
    }
    let folder = TempDir::new().unwrap();
    assert_refused(&file_table(&folder, "a", r#"{"keys": [{"kty": "oct"}]}"#, ""), "holds no usable key");
}

#[test]
fn a_mistake_at_the_top_is_named() {
    let cases = [
        ("\nlisten.grcp = 'x'", "line 2: listen.grcp: unknown key"),
        ("listen.grpc = 'localhost'", "expected 127.0.0.1:9191 or unix:"),
        ("name = ' '", "name must be 1 to 100 printable"),
        (r#"name = "a\nb""#, "name must be 1 to 100 printable"),
        ("envoy_trusted_proxies = ['lb']", "not an address or a range"),
        ("workers = 0", "from 1 to 256"),
        ("cache_size = 'large'", "a size such as"),
        ("token_cookie = 'a b'", "not a cookie name"),
        ("token_header = 'X_User_Id'", "has a meaning already"),
        ("token_header = 'a b'", "not a header name"),
        ("token_query = 'a&b'", "not a plain name"),
        ("max_staleness = 0", "at least 1s"),
        ("forward_auth.certificate_header = 'x-cert'", "needs forward_auth.trusted_proxies"),
    ];
    for (top, wanted) in cases {
        assert_refused(&format!("{top}\n{}", issuer_table(ISSUER, "")), wanted);
    }
    assert_refused("", "at least one [[issuers]]");
}

#[test]
fn variables_alone_can_describe_a_gateway() {
    let variables = [
        ("LISTEN_GRPC", "unix:authz.sock"),
        ("WORKERS", "2"),
        ("ISSUERS_0_URL", "http://issuer.internal"),
        ("ISSUERS_0_ALLOW_INSECURE_HTTP", "true"),
        ("ISSUERS_0_AUDIENCES", "api, web"),
        ("ISSUERS_0_TENANT_CLAIM", "org"),
        ("ISSUERS_0_TENANTS", "*"),
        ("ROUTES_0_PATH", "/{*rest}"),
        ("ENVOY", "a variable of another command"),
    ];
    let variables = variables.map(|(name, value)| (format!("GATEPASS_{name}"), value.to_owned()));
    let settings = Settings::load(&Source::from_text("").with_environment(variables)).unwrap();
    assert_eq!(settings.to_string(), "1 issuer(s), 1 route(s)");
}
