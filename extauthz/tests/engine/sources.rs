//! Where a token may travel, and what keeps it from the service.

use serde_json::json;

use crate::opaque::{active, marked};
use crate::support::*;

const TOP: &str = "token_header = 'X-Forwarded-Access-Token'\ntoken_query = 'access_token'\ntoken_cookie = 'session'";
const ROUTES: &str =
    "routes = [{path = '/{*rest}'}, {path = '/open', public = true}, {path = '/private', forward_token = false}]";
const HEADER: &str = "x-forwarded-access-token";

fn rig() -> Rig {
    Rig::new(&format!("{TOP}\n{ROUTES}"), "")
}

#[test]
fn a_token_may_come_in_the_named_header_or_parameter_and_two_must_agree() {
    let (token, other) = (user(json!({})), user(json!({"sub": "usr_2"})));
    let in_query = get(&format!("/?a=1&access%5Ftoken={token}"));
    rig().expect([
        ("bare", get("/").header(HEADER, &token), "allow"),
        ("with its scheme", get("/").header(HEADER, &format!("Bearer {token}")), "allow"),
        ("beside Basic", get("/").header(HEADER, &token).authorization("Basic YTpi"), "allow"),
        ("in the query", in_query.clone(), "allow"),
        ("the same twice", in_query.clone().token(&token), "allow"),
        ("before a cookie", in_query.clone().cookie("session=old"), "allow"),
        ("empty", get("/?access_token=").header(HEADER, ""), "missing_credentials"),
        ("header and bearer", bearing(&other).header(HEADER, &token), "malformed_token"),
        ("query and bearer", in_query.clone().token(&other), "malformed_token"),
        ("twice in the query", get(&format!("/?access_token={token}&access_token={other}")), "malformed_token"),
    ]);
    assert_eq!(Rig::new("", "").outcome(&in_query.header(HEADER, &token)), "missing_credentials");
}

#[test]
fn an_api_key_comes_as_a_bearer_token_or_in_its_header() {
    let (rig, key) = (rig(), marked());
    rig.introspected(&key, &active(json!({"sub": null, "sid": null, "role": null})));
    let wanted = "client-id=cli_1|scopes=read write|tenant-id=wallet";
    assert_eq!([rig.headers(&bearing(&key)), rig.headers(&get("/").header("X-Api-Key", &key))], [wanted; 2]);
    let token = user(json!({}));
    rig.expect([
        ("a JWT", get("/").header("x-api-key", &token), "malformed_token"),
        ("beside another token", bearing(&token).header("x-api-key", &key), "malformed_token"),
        ("the service's own key", bearing(&token).header("x-api-key", "its own"), "allow"),
    ]);
}

#[test]
fn the_token_is_taken_out_of_the_query_on_every_route() {
    let (rig, token) = (rig(), user(json!({})));
    let cases = [
        ("/x?z=1&access_token=T&a=%2f+b&flag", Some("/x?z=1&a=%2f+b&flag")),
        ("/x?access_token=T", Some("/x")),
        ("/open?access_token=junk&ACCESS%5FTOKEN=T&a={b}", Some("/open?a=%7Bb%7D")),
        ("/open?not_access_token=1", None),
    ];
    for (target, wanted) in cases {
        let call = get(&target.replace("=T", &format!("={token}")));
        let caller = rig.verdict(&call).unwrap();
        assert_eq!(call.with_request(|request| caller.changes(request).target).as_deref(), wanted);
    }
}

#[test]
fn forward_token_false_removes_the_token_wherever_it_came() {
    let (rig, token) = (rig(), user(json!({})));
    let changes = |call: Call| {
        let caller = rig.verdict(&call).unwrap();
        let changes = call.with_request(|request| caller.changes(request));
        (changes.removed.join(" "), changes.cookie)
    };
    let all = format!("authorization x-api-key {HEADER}");
    assert_eq!(changes(get("/x").token(&token)), (String::new(), None));
    assert_eq!(changes(get("/private").token(&token).cookie("a=1")), (all.clone(), None));
    let among_others = get("/private").cookie(&format!("a=1; session={token};sessions=2"));
    assert_eq!(changes(among_others), (all.clone(), Some("a=1; sessions=2".into())));
    assert_eq!(
        changes(get("/private").cookie(&format!("session={token}"))),
        (format!("{all} cookie"), Some("".into()))
    );
}
