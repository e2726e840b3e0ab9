//! What must hold for any input. The seed is fixed, so a failure repeats.

use gatepass_tokens::feed::{Revocation, Subject};
use percent_encoding::percent_decode_str;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::json;

use crate::routes::route_of;
use crate::support::*;

fn runner(cases: u32) -> TestRunner {
    TestRunner::new(Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })
}

#[derive(Clone, Debug)]
enum Event {
    Revoke { subject: (Subject, &'static str), blocked: bool, life: u64 },
    Trust { first_key: bool, second_key: bool, other_ca: bool },
    Wait(u64),
    Heartbeat,
}

fn event() -> impl Strategy<Value = Event> {
    let subjects = select(vec![
        (Subject::Session, "ses_1"),
        (Subject::User, "usr_1"),
        (Subject::Token, "jti_1"),
        (Subject::Client, "cli_1"),
        (Subject::Device, "dev_1"),
        (Subject::Tenant, "wallet"),
        (Subject::Tenant, "transit"),
        (Subject::Key, KEY.kid()),
    ]);
    prop_oneof![
        (subjects, any::<bool>(), 1..2000u64).prop_map(|(subject, blocked, life)| Event::Revoke {
            subject,
            blocked,
            life
        }),
        any::<[bool; 3]>().prop_map(|[first_key, second_key, other_ca]| Event::Trust {
            first_key,
            second_key,
            other_ca
        }),
        (0..2500u64).prop_map(Event::Wait),
        Just(Event::Heartbeat),
    ]
}

#[test]
fn a_cached_decision_always_equals_an_uncached_one() {
    let (second, other, pos) = (new_key(), Ca::new(), CA.issue("wallet", "pos/dev_1"));
    let later = json!({"sid": "ses_2", "jti": "jti_2", "nbf": NOW.seconds() + 600, "iat_ms": NOW.millis() + 600_000});
    let calls = [
        get("/wallet").token(&user(json!({}))),
        get("/transit").token(&user(json!({}))),
        get("/wallet").token(&second.sign("JWT", &user_claims(later)).unwrap()),
        get("/wallet/pay").token(&device_token(&pos)).certificate(&pos),
        get("/wallet").certificate(&CA.issue("wallet", "scanner/dev_2/user/usr_1")),
    ];
    let routes = "routes = [{path = '/{tenant}'}, {path = '/{tenant}/pay', max_staleness = '10m'}]";
    let property = |events: Vec<Event>| {
        let mut rigs = [Rig::new(routes, ""), Rig::new(&format!("cache_size = 0\n{routes}"), "")];
        for event in events {
            for rig in &mut rigs {
                match event {
                    Event::Revoke { subject: (subject, id), blocked, life } => {
                        let expires_at = rig.now + seconds(life);
                        rig.revoke(Revocation { expires_at, ..revocation(subject, id, rig.now, blocked) });
                    }
                    Event::Trust { first_key, second_key, other_ca } => {
                        let keys = [first_key.then_some(&*KEY), second_key.then_some(&second)];
                        let ca = if other_ca { &other } else { &*CA };
                        rig.hear(ca.trust(&keys.into_iter().flatten().collect::<Vec<_>>()));
                    }
                    Event::Wait(count) => rig.now = rig.now + seconds(count),
                    Event::Heartbeat => rig.heartbeat(),
                }
            }
            for call in &calls {
                prop_assert_eq!(summary(&rigs[0].decide(call)), summary(&rigs[1].decide(call)));
            }
        }
        Ok(())
    };
    runner(48).run(&vec(event(), 1..16), property).unwrap();
}

#[test]
fn no_single_change_to_a_valid_token_passes() {
    let (mut rig, p256) = (Rig::new("", ""), gatepass_tokens::SigningKey::generate(gatepass_tokens::KeyKind::P256));
    let keys = [&*KEY, &p256.unwrap(), &new_key()];
    rig.hear(CA.trust(&keys));
    let tokens = keys.map(|key| key.sign("JWT", &user_claims(json!({}))).unwrap());
    for token in &tokens {
        assert_eq!(rig.outcome(&bearing(token)), "allow");
        // The last character has spare bits, which a lax decoder would ignore.
        for last in ('!'..='~').filter(|last| !token.ends_with(*last)) {
            assert!(rig.decide(&bearing(&format!("{}{last}", &token[..token.len() - 1]))).is_err());
            assert!(rig.decide(&bearing(&format!("{token}{last}"))).is_err());
        }
    }
    let change = (select(tokens.to_vec()), any::<Index>(), 0..=1usize, proptest::option::of(b'!'..=b'~'));
    let property = |(token, at, removed, inserted): (String, Index, usize, Option<u8>)| {
        let (mut changed, at) = (token.clone(), at.index(token.len()));
        changed.replace_range(at..at + removed, &inserted.map(char::from).map(String::from).unwrap_or_default());
        prop_assert_eq!(rig.decide(&bearing(&changed)).is_ok(), changed == token);
        Ok(())
    };
    runner(2000).run(&change, property).unwrap();
}

/// What a service makes of a path if it takes the liberties whose bits are set.
fn normalise(path: &str, liberties: u8) -> String {
    let takes = |bit: u8| liberties & (1 << bit) != 0;
    let mut path = path.split(['?', '#']).next().unwrap().to_owned();
    for _ in (0..2).filter(|bit| takes(*bit)) {
        path = percent_decode_str(&path).decode_utf8_lossy().into_owned();
    }
    if takes(2) {
        path = path.replace('\\', "/").to_lowercase();
    }
    let (mut segments, parts): (Vec<&str>, Vec<&str>) = (Vec::new(), path.split('/').skip(1).collect());
    for (at, part) in parts.iter().enumerate() {
        match if takes(3) { part.split(';').next().unwrap().trim() } else { part } {
            "." if takes(4) => {}
            ".." if takes(4) => drop(segments.pop()),
            "" if takes(if at + 1 == parts.len() { 6 } else { 5 }) => {}
            segment => segments.push(segment),
        }
    }
    format!("/{}", segments.join("/"))
}

/// Whether the routes of the test below guard this path, worked out without the engine.
fn is_guarded(path: &str) -> bool {
    let segments: Vec<_> = path.split('/').skip(1).collect();
    matches!(segments[..], ["admin", ..] | ["public", "admin", ..] | ["keys"] | ["orders"] | ["orders", _, "refund"])
        && !matches!(segments[..], ["orders", "", "refund"])
}

#[test]
fn no_path_reaches_a_weaker_route_than_its_normal_form() {
    let rig = Rig::with_routes(
        "{name = 'open', path = '/{*rest}', public = true}, {path = '/admin/{*rest}'}, {path = '/keys'},
         {path = '/public/{*rest}', public = true}, {path = '/public/admin/{*rest}'},
         {path = '/orders'}, {path = '/orders/{*rest}', public = true}, {path = '/orders/{id}/refund'},
         {path = '/public/{file}', public = true, allow_encoded_slashes = true}",
    );
    assert_eq!(route_of(&rig, &get("/x")), "open");
    let words = vec![
        "admin",
        "admin",
        "public",
        "public",
        "keys",
        "orders",
        "orders/x",
        "refund",
        "%72efund",
        "public/admin%2Fx",
        "public/x%2Fx",
        "public/..%2Fkeys",
        "x",
        "",
        "",
        ".",
        "..",
        "ADMIN",
        "Orders",
        "%61dmin",
        "%2561dmin",
        "%70ublic",
        "%2e%2e",
        ".%2E",
        "%252e%252e",
        "%20",
    ];
    let ends = vec!["", "", "", "", "", "", "", "", ";", ";a=b", "%3b", "%20", "%2f", "%252F", "\\", "%5c", "?", "#"];
    let paths = vec((select(words), select(ends)), 1..5)
        .prop_map(|segments| segments.iter().map(|(word, end)| format!("/{word}{end}")).collect::<String>());
    let passed = std::cell::Cell::new(0);
    let property = |path: String| {
        if rig.decide(&get(&path)).is_ok() {
            passed.set(passed.get() + 1);
            for normal in (0..128).map(|liberties| normalise(&path, liberties)) {
                prop_assert!(!is_guarded(&normal), "{path} passes without a token, and may mean {normal}");
            }
        }
        Ok(())
    };
    runner(5000).run(&paths, property).unwrap();
    assert!(passed.get() > 250, "only {} paths passed, so the property says little", passed.get());
}

#[test]
fn a_parameter_that_passes_has_one_value_at_every_service() {
    let rig = Rig::with_routes(
        "{path = '/users/{user}/{*rest}', optional = true,
          when = 'path.user != \"root\" && !path.rest.startsWith(\"keys\")'}",
    );
    let pieces = vec![
        "root", "root", "keys", "x", "x", "/", "/", "/", "%72oot", "%2572oot", "%6beys", ";", "%3b", "%20", ".", "..",
        "%2e", "%5c", "?", "%2F",
    ];
    let paths = vec(select(pieces), 1..6).prop_map(|pieces| format!("/users/{}", pieces.concat()));
    let passed = std::cell::Cell::new(0);
    let property = |path: String| {
        if rig.decide(&get(&path)).is_ok() {
            passed.set(passed.get() + 1);
            for normal in (0..128).map(|liberties| normalise(&path, liberties)) {
                let segments: Vec<_> = normal.split('/').skip(1).collect();
                let guarded = matches!(segments[..], ["users", "root", ..] | ["users", _, "keys", ..]);
                prop_assert!(!guarded && segments[0] == "users", "{path} passes, and may mean {normal}");
            }
        }
        Ok(())
    };
    runner(3000).run(&paths, property).unwrap();
    assert!(passed.get() > 250, "only {} paths passed, so the property says little", passed.get());
}

#[test]
fn no_spelling_of_a_guarded_host_reaches_the_routes_of_any_host() {
    let rig = Rig::with_routes("{path = '/', public = true}, {path = '/', hosts = ['*.pay', 'admin']}");
    let pieces =
        vec!["shop.pay", "admin", "ADMIN", "shop", "Pay", "x", ".", ".", ":", ":80", "@", " ", "%2e", ",", "/"];
    let passed = std::cell::Cell::new(0);
    let property = |host: String| {
        if rig.decide(&get("/").host(&host)).is_ok() {
            passed.set(passed.get() + 1);
            let decoded = percent_decode_str(&host).decode_utf8_lossy().to_lowercase();
            for name in decoded.split(['@', ',', '/', ':']).map(|name| name.trim().trim_matches('.')) {
                let labels: Vec<_> = name.split('.').collect();
                prop_assert!(!matches!(labels[..], ["admin"] | [_, "pay"]), "{host} passes, and may mean {name}");
            }
        }
        Ok(())
    };
    runner(3000).run(&vec(select(pieces), 1..5).prop_map(|pieces| pieces.concat()), property).unwrap();
    assert!(passed.get() > 250, "only {} hosts passed, so the property says little", passed.get());
}
