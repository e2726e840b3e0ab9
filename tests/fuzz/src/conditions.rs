use gatepass_extauthz::{Engine, Headers, Settings};
use gatepass_settings::Source;
use serde_json::json;

use crate::rig::{self, BEARER, ISSUER};

/// Tries the input as a route's `when`. If it loads, it and its negation must not both let a request pass.
pub fn conditions(input: &[u8]) -> bool {
    let Ok(when) = std::str::from_utf8(input) else { return false };
    let Some(engine) = engine(when) else { return false };
    let [complete, partial] = passes(&engine);
    assert!(complete || !partial, "it passes only because the proxy held a header back");
    if let Some(negated) = self::engine(&format!("!({when}\n)")).filter(|_| !depends_on_map_order(when)) {
        assert!(!(complete && passes(&negated)[0]), "it is both true and false");
    }
    true
}

fn engine(when: &str) -> Option<Engine> {
    // A JSON string is a TOML string too.
    let route = format!("routes = [{{path = '/users/{{user}}/{{*rest}}', when = {}}}]", json!(when));
    let issuer = format!("issuers = [{{url = '{ISSUER}', client_id = 'c', client_secret = 's'}}]");
    Settings::load(&Source::from_text(&format!("{route}\n{issuer}"))).ok()?;
    Some(rig::engine(&route))
}

/// With every header in view, and with `x-debug` held back.
fn passes(engine: &Engine) -> [bool; 2] {
    let headers: [(&[u8], &[u8]); 2] = [(b"x-channel", b"pos"), (b"x-debug", b"1")];
    [Headers::complete(&headers), Headers::partial(&headers[..1])].map(|headers| {
        let mut request = rig::get(b"/users/usr_1/cards/7?limit=5&q=%C3%A9", Some(BEARER.as_bytes()));
        request.headers = headers;
        engine.explain(None, &request, rig::now()).1.is_ok()
    })
}

/// A list made from a map has no fixed order.
fn depends_on_map_order(when: &str) -> bool {
    when.contains("map") || when.contains("filter")
}
