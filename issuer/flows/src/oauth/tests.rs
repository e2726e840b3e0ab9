use gatepass_store::clients::Client;
use gatepass_store::oauth::requests::AuthorizationRequest;
use serde_json::json;

use super::codes::{CodeRefusal, check};

/// From RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const CALLBACK: &str = "https://app.example.com/callback";

#[test]
fn a_code_needs_its_client_its_redirect_uri_and_its_verifier() {
    let asked = json!({
        "client_id": "app", "tenant_id": "wallet", "callback": { "redirect_uri": CALLBACK }, "scope": "",
        "code_challenge": CHALLENGE, "silent": false, "ask_consent": false, "sign_up": false, "expires_at": 0,
    });
    let asked: AuthorizationRequest = serde_json::from_value(asked).unwrap();
    for (client_id, redirect_uri, verifier, outcome) in [
        ("app", Some(CALLBACK), Some(VERIFIER), Ok(())),
        ("other", Some(CALLBACK), Some(VERIFIER), Err(CodeRefusal::WrongClient)),
        ("app", None, Some(VERIFIER), Err(CodeRefusal::WrongRedirectUri)),
        ("app", Some("https://app.example.com/"), Some(VERIFIER), Err(CodeRefusal::WrongRedirectUri)),
        ("app", Some(CALLBACK), None, Err(CodeRefusal::WrongVerifier)),
        ("app", Some(CALLBACK), Some(CHALLENGE), Err(CodeRefusal::WrongVerifier)),
    ] {
        let client = json!({
            "client_id": client_id, "tenant_id": "wallet", "settings": {}, "status": "active", "source": "api",
            "token_floor": 0, "created_at": 0,
        });
        let client: Client = serde_json::from_value(client).unwrap();
        let typed = json!({ "code": "", "redirect_uri": redirect_uri, "code_verifier": verifier });
        assert_eq!(check(&asked, &client, &serde_json::from_value(typed).unwrap()), outcome);
    }
}
