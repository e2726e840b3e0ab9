use std::fmt::{Debug, Display};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use gatepass_certs::VerifyError;
use gatepass_extauthz::{
    Caller, Decision, Engine, Fetched, Follower, Gateway, JoinedHeaders, Need, Reason, Refusal, Request, Settings,
    Step, Verdict, keep_sds_file, run, serve_admin,
};
use gatepass_settings::Source;
use gatepass_tokens::feed::{DeviceTrust, Message, Trust};
use gatepass_tokens::{AccessClaims, KeyKind, OpaqueMark, SigningKey, Timestamp, TokenError};

use crate::sendable;

implements!(Engine, Gateway, Follower, Caller, Decision, Need: Sized);
implements!(Settings: Display);
implements!(Fetched: Copy);
implements!(Request<'static>: Copy + Default);
implements!(JoinedHeaders<'static>: Default);
implements!(Step: Debug);
implements!(Reason, Refusal: Copy + Debug + Eq);
implements!(Refusal: From<TokenError> + From<VerifyError>);

const ISSUER: &str = "https://id.example.com";
const SETTINGS: &str = r#"
    envoy_metadata = true
    issuers = [{ url = "https://id.example.com", client_id = "gateway", client_secret = "a secret" }]
    routes = [{ path = "/{*rest}" }]
"#;

#[test]
fn an_engine_decides_from_what_it_was_told() -> anyhow::Result<()> {
    let (now, key) = (Timestamp::now(), SigningKey::generate(KeyKind::Ed25519)?);
    let settings: anyhow::Result<Settings> = Settings::load(&Source::from_text(SETTINGS));
    let engine: anyhow::Result<Engine> = Engine::new(&settings?);
    let engine = engine?;
    let mut follower: Follower = engine.follower(ISSUER).unwrap();
    let trust =
        Trust { keys: vec![key.jwk().clone()], opaque_key: Some("key".into()), devices: DeviceTrust::default() };
    for message in
        [Message::Snapshot { epoch: "e".into() }, Message::Trust(trust), Message::Current { cursor: "c".into() }]
    {
        let applied: anyhow::Result<()> = follower.apply(message, now);
        applied?;
    }

    let expiry = now + Duration::from_secs(60);
    let mut claims = AccessClaims::new(ISSUER.to_owned(), "token_1".to_owned(), "wallet".parse()?, now, expiry);
    claims.client_id = Some("client_1".parse()?);
    let bearer = format!("Bearer {}", key.sign("at+jwt", &claims)?);
    let mut headers = JoinedHeaders::default();
    assert!(headers.add(b"authorization", bearer.as_bytes()));
    let request: Request<'_> = headers.onto(Request::new(b"GET", b"api.example.com", b"/balance"));
    let caller: Caller = match engine.decide(&request, now) {
        Decision::Allow(caller) => caller,
        Decision::Refuse(refusal) => panic!("{}", Refusal::body(refusal)),
        Decision::Fetch(_) => panic!("the engine has the key"),
    };
    assert!(caller.headers().any(|header: (&str, &str)| header == ("x-client-id", "client_1")));
    assert!(caller.absent_headers().any(|name: &str| name == "x-user-id"));
    assert!(caller.metadata().any(|(_, value): (&'static str, &str)| value == "wallet"));
    assert!(caller.is_identity_header(b"x-user-id"));
    assert_eq!(caller.shadowed(), None::<Refusal>);

    let (steps, verdict): (Vec<Step>, Result<Caller, Refusal>) = engine.explain(None::<Fetched>, &request, now);
    let Step { name, finding, .. } = &steps[0];
    let (name, finding): (&'static str, &Option<String>) = (name, finding);
    assert!(verdict.is_ok() && !name.is_empty() && finding.is_some());

    let opaque = OpaqueMark::new("key").new_token()?;
    let bearer = format!("Bearer {opaque}");
    let mut request = request;
    request.authorization = Some(bearer.as_bytes());
    assert!(matches!(engine.decide(&request, now), Decision::Fetch(_)));
    follower.introspected(&opaque, br#"{"active":false}"#, now)?;
    assert!(matches!(engine.decide(&request, now), Decision::Refuse(_)));
    Ok(())
}

#[test]
fn a_request_is_filled_in_field_by_field() {
    let mut request = Request::default();
    let (bytes, address): (&[u8], _) = (b"text", Some(IpAddr::from([192, 0, 2, 1])));
    (request.method, request.host, request.path) = (bytes, bytes, bytes);
    (request.authorization, request.cookie, request.certificate) = (Some(bytes), Some(bytes), Some(bytes));
    (request.address, request.forwarded_for, request.route) = (address, Some(bytes), Some(bytes));
    let Request { path, route, .. } = request;
    assert_eq!(Some(path), route);
}

#[test]
fn reasons_keep_their_status_and_name() {
    let reasons: [(Reason, u16, &'static str); _] = [
        (Reason::AmbiguousPath, 400, "ambiguous_path"),
        (Reason::MissingCredentials, 401, "missing_credentials"),
        (Reason::MalformedToken, 401, "malformed_token"),
        (Reason::Expired, 401, "expired"),
        (Reason::NotYetValid, 401, "not_yet_valid"),
        (Reason::UnknownIssuer, 401, "unknown_issuer"),
        (Reason::UnknownKey, 401, "unknown_key"),
        (Reason::BadSignature, 401, "bad_signature"),
        (Reason::WrongAudience, 401, "wrong_audience"),
        (Reason::WrongTokenType, 401, "wrong_token_type"),
        (Reason::MissingClaim, 401, "missing_claim"),
        (Reason::Revoked, 401, "revoked"),
        (Reason::UntrustedCertificate, 401, "untrusted_certificate"),
        (Reason::CertificateMismatch, 401, "certificate_mismatch"),
        (Reason::WrongTenant, 403, "wrong_tenant"),
        (Reason::CallerNotAllowed, 403, "caller_not_allowed"),
        (Reason::InsufficientScope, 403, "insufficient_scope"),
        (Reason::MissingRole, 403, "missing_role"),
        (Reason::NoRoute, 403, "no_route"),
        (Reason::NotReady, 503, "not_ready"),
        (Reason::StaleTrust, 503, "stale_trust"),
        (Reason::IssuerUnavailable, 503, "issuer_unavailable"),
    ];
    for (reason, status, name) in reasons {
        assert_eq!((reason.status(), reason.as_str()), (status, name));
    }

    const REFUSAL: Refusal = Reason::Expired.because("too late");
    let parts: (Reason, u16, &'static str) = (REFUSAL.reason(), REFUSAL.status(), REFUSAL.description());
    assert_eq!(parts, (Reason::Expired, 401, "too late"));
    let body: String = REFUSAL.body();
    assert!(body.contains(r#""reason":"expired""#));
    let headers: Vec<(&'static str, String)> = REFUSAL.headers();
    assert!(headers.iter().any(|(name, _)| *name == "www-authenticate"));
}

#[expect(dead_code, reason = "it has to compile; the end-to-end tests run a gateway")]
async fn a_front_end(settings: [Settings; 2], request: &Request<'_>, path: &Path) -> anyhow::Result<()> {
    let [served, explained] = settings;
    let gateway: Arc<Gateway> = Gateway::start(served)?;
    let () = sendable(serve_admin(&gateway)).await?;
    tokio::spawn(keep_sds_file(gateway.clone()));
    tokio::spawn(gateway.clone().watch(PathBuf::from(path), String::new()));
    let _: bool = gateway.is_ready();

    let (started, now) = (Instant::now(), Timestamp::now());
    let verdict: Verdict = sendable(gateway.check(request)).await;
    let () = gateway.record(request, &verdict, started, now);
    let at_once: Result<Verdict, Need> = gateway.check_now(request, &|| None::<IpAddr>, started);
    if let Err(need) = at_once {
        let fetched: Fetched = sendable(need.fetch()).await;
        let _: Verdict = gateway.check_after(fetched, request, started);
    }
    let engine: &Engine = gateway.engine();
    if let Decision::Fetch(need) = engine.decide(request, now) {
        let _: Verdict = engine.decide_after(Need::fetch(need).await, request, now);
    }
    let _: (Vec<Step>, Verdict) = sendable(Gateway::explain(explained, request)).await?;

    let () = gateway.reload(Some(path));
    let () = gateway.stop();
    run(Some(path))
}
