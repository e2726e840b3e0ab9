//! Which tokens pass, where they may be sent, and what a refusal looks like.

use aws_lc_rs::hmac;
use gatepass_extauthz::{Decision, Reason};
use serde_json::{Value, json};

use crate::support::*;

fn unsigned(header: Value) -> String {
    format!("{}.{}", base64url(header.to_string()), base64url(user_claims(json!({})).to_string()))
}

#[test]
fn a_bad_token_is_refused_with_its_reason() {
    let changed = |changes| bearing(&user(changes));
    let signature = user(json!({})).rsplit('.').next().unwrap().to_owned();
    let other = user(json!({"sub": "usr_2"}));
    let altered = format!("{}.{signature}", other.rsplit_once('.').unwrap().0);
    let hs256 = unsigned(json!({"alg": "HS256", "kid": KEY.kid()}));
    let public_key = hmac::Key::new(hmac::HMAC_SHA256, &serde_json::to_vec(KEY.jwk()).unwrap());
    let hs256 = format!("{hs256}.{}", base64url(hmac::sign(&public_key, hs256.as_bytes())));
    let claims = user_claims(json!({}));
    Rig::new("", "").expect([
        ("a good one", changed(json!({})), "allow"),
        ("none at all", get("/"), "missing_credentials"),
        ("not a JWT", bearing("opaque"), "malformed_token"),
        ("empty", get("/").authorization("Bearer"), "malformed_token"),
        ("over 16 KiB", bearing(&"a".repeat(16 * 1024 + 1)), "malformed_token"),
        ("expired", changed(json!({"exp": NOW.seconds() - 31})), "expired"),
        ("expired within the skew", changed(json!({"exp": NOW.seconds() - 29})), "allow"),
        ("nbf ahead", changed(json!({"nbf": NOW.seconds() + 31})), "not_yet_valid"),
        ("nbf within the skew", changed(json!({"nbf": NOW.seconds() + 30})), "allow"),
        ("iat ahead", changed(json!({"iat": NOW.seconds() + 31})), "not_yet_valid"),
        ("iat as a float", changed(json!({"iat": 1.688117968E9})), "allow"),
        ("exp as text", changed(json!({"exp": "99999999999"})), "malformed_token"),
        ("another issuer", changed(json!({"iss": "https://id.example.com.example.org"})), "unknown_issuer"),
        ("another key", bearing(&new_key().sign("JWT", &claims).unwrap()), "unknown_key"),
        ("altered claims", bearing(&altered), "bad_signature"),
        ("alg none", bearing(&(unsigned(json!({"alg": "none"})) + ".")), "bad_signature"),
        ("HS256 keyed with the public key", bearing(&hs256), "bad_signature"),
        ("an ID token", changed(json!({"token_use": "id"})), "wrong_token_type"),
        ("an assertion", changed(json!({"token_use": "identity_assertion"})), "wrong_token_type"),
        ("no token_use", changed(json!({"token_use": null})), "wrong_token_type"),
        ("a logout token's typ", bearing(&KEY.sign("logout+jwt", &claims).unwrap()), "wrong_token_type"),
        ("the typ of RFC 9068", bearing(&KEY.sign("at+jwt", &claims).unwrap()), "allow"),
        ("no iss", changed(json!({"iss": null})), "missing_claim"),
        ("no exp", changed(json!({"exp": null})), "missing_claim"),
        ("no tenant", changed(json!({"tenant_id": null})), "missing_claim"),
        ("nobody", changed(json!({"sub": null, "client_id": null})), "missing_claim"),
        ("an empty user", changed(json!({"sub": ""})), "missing_claim"),
        ("a tenant that is no ID", changed(json!({"tenant_id": "a\r\nb"})), "wrong_tenant"),
        ("10 KiB", changed(json!({"padding": "x".repeat(7500)})), "allow"),
    ]);
}

#[test]
fn an_audience_matches_as_a_string_or_in_an_array() {
    let audience = |aud: Value| bearing(&user(json!({"aud": aud})));
    Rig::new("", "audiences = ['api', 'web']").expect([
        ("a string", audience(json!("web")), "allow"),
        ("an array", audience(json!(["other", "api"])), "allow"),
        ("another", audience(json!("api2")), "wrong_audience"),
        ("an empty array", audience(json!([])), "wrong_audience"),
        ("none", audience(json!(null)), "wrong_audience"),
    ]);
}

#[test]
fn the_authorization_header_holds_one_bearer_token_in_any_letter_case() {
    let (token, pos) = (user(json!({})), CA.issue("wallet", "pos/dev_1"));
    let header = |text: &str| get("/").authorization(&text.replace('@', &token));
    Rig::new("", "").expect([
        ("lower case", header("bearer @"), "allow"),
        ("upper case and spaces", header(" BEARER   @ "), "allow"),
        ("no scheme", header("@"), "missing_credentials"),
        ("no space", header("Bearer@"), "missing_credentials"),
        ("another scheme", header("Basic dTpw"), "missing_credentials"),
        ("twice", header("Bearer @,Bearer @"), "malformed_token"),
        ("behind another scheme", header("Basic dTpw,Bearer x").certificate(&pos), "malformed_token"),
        ("behind another scheme, with a tab", header("Basic dTpw,Bearer\tx").certificate(&pos), "malformed_token"),
    ]);
}

#[test]
fn a_token_comes_from_the_named_cookie_when_the_header_has_none() {
    let token = user(json!({}));
    let cookie = |text: &str| get("/").cookie(&text.replace('@', &token));
    Rig::new("token_cookie = 'session'", "").expect([
        ("among others", cookie("a=1; session=@; b=2"), "allow"),
        ("quoted", cookie("session=\"@\""), "allow"),
        ("the same twice", cookie("session=@;session=@"), "allow"),
        ("two different", cookie("session=@; session=x"), "malformed_token"),
        ("a longer name", cookie("session2=@; my_session=@"), "missing_credentials"),
        ("empty", cookie("session="), "missing_credentials"),
        ("a bad header wins", cookie("session=@").token("x"), "malformed_token"),
    ]);
    assert_eq!(Rig::new("", "").outcome(&cookie("session=@")), "missing_credentials");
}

#[test]
fn a_cached_token_expires_on_the_millisecond() {
    let (mut rig, call) = (Rig::new("", "clock_skew = '10s'"), bearing(&user(json!({}))));
    rig.now = *NOW + HOUR + seconds(10) - std::time::Duration::from_millis(1);
    assert_eq!(rig.outcome(&call), "allow");
    rig.now = *NOW + HOUR + seconds(10);
    assert_eq!(rig.outcome(&call), "expired");
}

#[test]
fn removing_a_key_ends_its_cached_tokens_and_no_others() {
    let (mut rig, next) = (Rig::new("", ""), new_key());
    let (old, new) = (bearing(&user(json!({}))), bearing(&next.sign("JWT", &user_claims(json!({}))).unwrap()));
    assert!(matches!(rig.engine.decide(&new.request(), rig.now), Decision::Fetch(_)));
    rig.hear(CA.trust(&[&KEY, &next]));
    assert_eq!([rig.outcome(&old), rig.outcome(&new)], ["allow", "allow"]);
    rig.hear(CA.trust(&[&next]));
    assert_eq!([rig.outcome(&old), rig.outcome(&new)], ["unknown_key", "allow"]);
}

#[test]
fn nothing_passes_before_the_keys_and_a_whole_snapshot() {
    let mut rig = Rig::unfed("", "");
    let calls = [bearing(&user(json!({}))), get("/").certificate(&CA.issue("wallet", "pos/dev_1"))];
    assert_eq!(calls.each_ref().map(|call| rig.outcome(call)), ["not_ready"; 2]);
    rig.hear(CA.trust(&[&KEY]));
    assert_eq!(calls.each_ref().map(|call| rig.outcome(call)), ["not_ready"; 2]);
    rig.heartbeat();
    assert_eq!(calls.each_ref().map(|call| rig.outcome(call)), ["allow"; 2]);
}

#[test]
fn every_reason_has_its_status_a_json_body_and_a_challenge() {
    use Reason::*;
    let invalid = [
        MalformedToken,
        Expired,
        NotYetValid,
        UnknownIssuer,
        UnknownKey,
        BadSignature,
        WrongAudience,
        WrongTokenType,
        MissingClaim,
        Revoked,
        UntrustedCertificate,
        CertificateMismatch,
    ];
    let cases: [(&[Reason], u16, &str, &str); 5] = [
        (&[AmbiguousPath], 400, "www-authenticate", r#"error="invalid_request""#),
        (&[MissingCredentials], 401, "www-authenticate", r#"Bearer realm="gatepass""#),
        (&invalid, 401, "www-authenticate", r#"error="invalid_token", error_description="why""#),
        (
            &[WrongTenant, CallerNotAllowed, InsufficientScope, MissingRole, NoRoute, ConditionFailed],
            403,
            "www-authenticate",
            "scope",
        ),
        (&[NotReady, StaleTrust, IssuerUnavailable], 503, "retry-after", "1"),
    ];
    for (reasons, status, header, part) in cases {
        for reason in reasons {
            let refusal = reason.because("why");
            let body: Value = serde_json::from_str(&refusal.body()).unwrap();
            assert_eq!((refusal.status(), &body["reason"]), (status, &json!(reason.as_str())));
            assert!(body["error"].is_string() && body["error_description"] == "why", "{body}");
            assert!(refusal.headers().iter().any(|(name, value)| *name == header && value.contains(part)), "{body}");
        }
    }
    // RFC 6750 §3.1: a request without credentials gets no error code.
    assert!(MissingCredentials.because("why").headers().iter().all(|(_, value)| !value.contains("error")));
}

#[test]
fn explain_ends_at_the_step_that_failed_and_shows_no_credential() {
    let rig = Rig::with_routes("{path = '/', scopes = ['admin']}");
    for (token, failed) in [(user(json!({})), "scopes"), (user(json!({"exp": 1})), "dates")] {
        let (steps, _) = rig.engine.explain(None, &bearing(&token).request(), rig.now);
        let (last, before) = steps.split_last().unwrap();
        assert_eq!((last.name, &last.finding), (failed, &None));
        assert!(before.iter().all(|step| step.finding.is_some()), "{steps:?}");
        assert!(token.split('.').all(|part| !format!("{steps:?}").contains(part)));
    }
}
