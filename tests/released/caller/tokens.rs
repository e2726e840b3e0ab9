use std::borrow::Cow;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;
use std::time::Duration;

use gatepass_tokens::feed::Subject;
use gatepass_tokens::{
    AccessClaims, Algorithm, ClientId, Confirmation, DeviceId, DeviceType, InvalidId, InvalidKeySet, Jwk, Jws,
    KeyError, KeyKind, KeySet, MAX_TOKEN_BYTES, OpaqueMark, Payload, ProfileClaims, PublicKey, SessionId, SigningKey,
    TenantId, Timestamp, TokenError, TokenUse, UserId, Validity,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

implements!(TenantId, UserId, ClientId, DeviceId, SessionId, DeviceType: FromStr<Err = InvalidId>);
implements!(TenantId, UserId, ClientId, DeviceId, SessionId, DeviceType: TryFrom<String, Error = InvalidId>);
implements!(TenantId, UserId, ClientId, DeviceId, SessionId, DeviceType, Timestamp:
    Clone + Debug + Display + Ord + Hash + Serialize + DeserializeOwned + ToSchema);
implements!(Timestamp: Copy + Default + FromStr<Err = &'static str>);
implements!(AccessClaims, ProfileClaims, Confirmation, TokenUse, Jwk, KeyKind:
    Clone + Debug + Serialize + DeserializeOwned);
implements!(DeviceType, TokenUse, Algorithm, TokenError, KeyKind, Validity: Copy + Debug + Eq);
implements!(ProfileClaims, Jwk, KeyKind, KeySet: Default);
implements!(Jwk: Eq);
implements!(KeySet, PublicKey, SigningKey, OpaqueMark: Debug);
implements!(OpaqueMark: Clone);
implements!(Jws<'static>: Sized);
implements!(Payload<'static>: Deserialize<'static>);
implements!(InvalidId, InvalidKeySet, TokenError, KeyError: Error);
implements!(KeyError: From<serde_json::Error> + From<aws_lc_rs::error::Unspecified>);

fn every_claim() -> AccessClaims {
    let text = |text: &str| Some(text.to_owned());
    let list = |item: &str| Some(vec![item.to_owned()]);
    AccessClaims {
        iss: "https://id.example.com".to_owned(),
        iat: 1_i64,
        iat_ms: 1000_i64,
        exp: 61_i64,
        jti: "token_1".to_owned(),
        tenant_id: TenantId::system(),
        token_use: TokenUse::Access,
        sub: UserId::from_str("user_1").ok(),
        user_id: UserId::from_str("user_1").ok(),
        sid: SessionId::from_str("session_1").ok(),
        client_id: ClientId::from_str("client_1").ok(),
        scope: text("read write"),
        role: list("teller"),
        allowed_tenants: Some(vec![TenantId::system()]),
        account_status: text("active"),
        device_id: DeviceId::from_str("device_1").ok(),
        device_type: Some(DeviceType::Pos),
        cnf: Some(Confirmation { certificate_sha256: "digest".to_owned() }),
        aud: text("ledger"),
        home_tenant_id: TenantId::from_str("home").ok(),
        workspace_id: text("workspace_1"),
        workspace_role: text("owner"),
        agency_id: text("agency_1"),
        agency_role: text("admin"),
        amr: list("pwd"),
        cross_tenant: Some(true),
        allowed_addresses: list("10.0.0.0/8"),
        profile: ProfileClaims {
            name: text("Name"),
            given_name: text("Given"),
            family_name: text("Family"),
            preferred_username: text("name"),
            locale: text("es"),
            email: text("name@example.com"),
            email_verified: Some(true),
            phone_number: text("+34612345678"),
            phone_number_verified: Some(false),
        },
    }
}

#[test]
fn claims_keep_their_names() {
    let claims = every_claim();
    let expected = json!({
        "iss": "https://id.example.com", "iat": 1, "iat_ms": 1000, "exp": 61, "jti": "token_1", "tenant_id": "system",
        "token_use": "access", "sub": "user_1", "user_id": "user_1", "sid": "session_1", "client_id": "client_1",
        "scope": "read write", "role": ["teller"], "allowed_tenants": ["system"], "account_status": "active",
        "device_id": "device_1", "device_type": "pos", "cnf": { "x5t#S256": "digest" }, "aud": "ledger",
        "home_tenant_id": "home", "workspace_id": "workspace_1", "workspace_role": "owner", "agency_id": "agency_1",
        "agency_role": "admin", "amr": ["pwd"], "cross_tenant": true, "allowed_addresses": ["10.0.0.0/8"],
        "name": "Name", "given_name": "Given", "family_name": "Family", "preferred_username": "name", "locale": "es",
        "email": "name@example.com", "email_verified": true, "phone_number": "+34612345678",
        "phone_number_verified": false,
    });
    assert_eq!(json!(claims), expected);
    assert!(claims.has_scope("write") && !claims.has_scope("admin"));
    let subjects: Vec<(Subject, Cow<'_, str>)> = claims.subjects().collect();
    assert!(subjects.contains(&(Subject::Session, "session_1".into())));

    for token_use in [TokenUse::Access, TokenUse::Id, TokenUse::IdentityAssertion] {
        let name = match token_use {
            TokenUse::Access => "access",
            TokenUse::Id => "id",
            TokenUse::IdentityAssertion => "identity_assertion",
        };
        assert_eq!(json!(token_use), name);
    }
}

#[test]
fn ids_keep_their_text() {
    let AccessClaims { tenant_id, sub, sid, client_id, device_id, .. } = every_claim();
    assert!(tenant_id.is_system() && tenant_id.as_str() == TenantId::SYSTEM);
    assert!(TenantId::is_valid("wallet") && !TenantId::is_valid("a/b"));
    assert_eq!([sub.unwrap().as_str(), sid.unwrap().as_str()], ["user_1", "session_1"]);
    assert_eq!([client_id.unwrap().as_str(), device_id.unwrap().as_str()], ["client_1", "device_1"]);

    let all: [DeviceType; 4] = DeviceType::ALL;
    for kind in all {
        let name: &'static str = kind.as_str();
        match kind {
            DeviceType::Pos => assert_eq!(name, "pos"),
            DeviceType::Gate => assert_eq!(name, "gate"),
            DeviceType::Kiosk => assert_eq!(name, "kiosk"),
            DeviceType::Scanner => assert_eq!(name, "scanner"),
        }
    }
}

#[test]
fn a_token_is_signed_and_verified() -> anyhow::Result<()> {
    let generated: Result<SigningKey, KeyError> = SigningKey::generate(KeyKind::P256);
    let der: Vec<u8> = generated?.to_pkcs8()?;
    let key = SigningKey::from_pkcs8(&der)?.named("key-1");
    assert_eq!((key.kind(), key.algorithm(), key.kid()), (KeyKind::P256, Algorithm::Es256, "key-1"));
    let signed: Result<String, KeyError> = key.sign("at+jwt", &every_claim());
    let token = signed?;

    let parsed: Result<Jws<'_>, TokenError> = Jws::parse(token.as_bytes());
    let jws = parsed?;
    assert_eq!((jws.algorithm(), jws.kid()), (Some(Algorithm::Es256), Some("key-1")));
    assert!(jws.may_be_access_token());
    assert_eq!(serde_json::from_slice::<AccessClaims>(jws.payload())?.jti, "token_1");

    let jwk: &Jwk = key.jwk();
    let published = json!({ "keys": [jwk, { "kty": "oct" }] }).to_string();
    let keys: Result<KeySet, InvalidKeySet> = KeySet::from_json(published.as_bytes());
    let keys = keys?;
    let skipped: &[String] = keys.skipped();
    assert_eq!((keys.is_empty(), keys.jwks().len(), skipped.len()), (false, 1, 1));
    assert_eq!(keys.jwks().map(Jwk::thumbprint).collect::<Vec<String>>(), [jwk.thumbprint()]);
    let verified: Result<&PublicKey, TokenError> = keys.verify(&jws);
    assert_eq!(verified?.kid(), Some("key-1"));
    assert_eq!(KeySet::new([]).verify(&jws).err(), Some(TokenError::UnknownKey));
    assert_eq!(Jws::parse(&[b'a'; MAX_TOKEN_BYTES + 1]).err(), Some(TokenError::TooLong));
    Ok(())
}

#[test]
fn a_payload_is_read_claim_by_claim() -> Result<(), TokenError> {
    let payload = Payload::parse(br#"{"sub":"a","role":["b"],"org":{"id":7},"exp":60}"#)?;
    assert_eq!(payload.raw("sub"), Some(r#""a""#));
    assert_eq!(payload.nested(&["org".to_owned(), "id".to_owned()]), Some("7"));
    assert_eq!(payload.text("sub")?, Some(Cow::Borrowed("a")));
    assert_eq!(Payload::text_of(r#""a""#)?, Cow::Borrowed("a"));
    let lists: [Vec<Cow<'_, str>>; 2] = [payload.list("role")?, Payload::list_of(r#"["b"]"#)?];
    assert_eq!(lists, [["b"], ["b"]]);
    assert_eq!(payload.time("exp")?, Some(Timestamp::from_seconds(60_i64)));

    let Validity { from, until } = payload.validity(Duration::ZERO)?;
    Validity { from, until }.check(Timestamp::from_millis(1000_i64))?;
    assert_eq!(Validity { from, until }.check(Timestamp::NEVER), Err(TokenError::Expired));
    Ok(())
}

#[test]
fn times_add_up() {
    let later: Timestamp = Timestamp::EPOCH + Duration::from_secs(3) - Duration::from_secs(1);
    assert_eq!((later.millis(), later.seconds()), (2000_i64, 2_i64));
    assert_eq!(later.since(Timestamp::EPOCH), Duration::from_secs(2));
    assert!(Timestamp::now() > later);
    assert_eq!("1970-01-01T00:00:02Z".parse(), Ok(later));
}

#[test]
fn an_opaque_token_carries_its_mark() {
    let mark = OpaqueMark::new("one key");
    let token: Result<String, KeyError> = mark.new_token();
    let token = token.unwrap().into_bytes();
    assert!(OpaqueMark::could_be_on(&token) && mark.is_on(&token));
    assert!(!OpaqueMark::new("another key").is_on(&token));
}

#[test]
fn algorithms_keep_their_names() {
    let all: [Algorithm; 10] = Algorithm::ALL;
    for algorithm in all {
        let name = match algorithm {
            Algorithm::Rs256 => "RS256",
            Algorithm::Rs384 => "RS384",
            Algorithm::Rs512 => "RS512",
            Algorithm::Ps256 => "PS256",
            Algorithm::Ps384 => "PS384",
            Algorithm::Ps512 => "PS512",
            Algorithm::Es256 => "ES256",
            Algorithm::Es384 => "ES384",
            Algorithm::Es512 => "ES512",
            Algorithm::EdDsa => "EdDSA",
        };
        assert_eq!(algorithm.name(), name);
    }
    for kind in [KeyKind::Rsa2048, KeyKind::Rsa3072, KeyKind::P256, KeyKind::Ed25519] {
        let expected = match kind {
            KeyKind::Rsa2048 => (json!("RS256"), Algorithm::Rs256),
            KeyKind::Rsa3072 => (json!("RS256-3072"), Algorithm::Rs256),
            KeyKind::P256 => (json!("ES256"), Algorithm::Es256),
            KeyKind::Ed25519 => (json!("EdDSA"), Algorithm::EdDsa),
        };
        assert_eq!((json!(kind), kind.algorithm()), expected);
    }
}

#[test]
fn errors_are_told_apart() {
    let is_about_time = |error: TokenError| match error {
        TokenError::NoExpiry | TokenError::Expired | TokenError::NotYetValid => true,
        TokenError::TooLong | TokenError::Malformed | TokenError::UnsupportedAlgorithm => false,
        TokenError::UnknownKey | TokenError::BadSignature => false,
    };
    assert_eq!(Jws::parse(b"junk").err().map(is_about_time), Some(false));

    match SigningKey::from_pkcs8(b"junk").unwrap_err() {
        KeyError::Unsupported => {}
        KeyError::TokenTooLong(bytes) => panic!("{}", bytes - MAX_TOKEN_BYTES),
        KeyError::Claims(error) => panic!("{}", serde_json::Error::line(&error)),
        KeyError::Crypto(aws_lc_rs::error::Unspecified) => panic!("the library failed"),
    }
}
