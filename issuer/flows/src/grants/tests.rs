use utoipa::PartialSchema;

use super::*;

#[test]
fn a_grant_type_is_read_as_people_type_it() {
    for (typed, expected) in [
        (" Password ", Some(GrantType::Password)),
        ("device_code", Some(GrantType::DeviceCode)),
        ("urn:ietf:params:oauth:grant-type:token-exchange", Some(GrantType::TokenExchange)),
        ("implicit", None),
    ] {
        assert_eq!(parse(typed).ok(), expected, "{typed}");
    }
}

#[test]
fn a_grant_is_off_when_its_endpoint_is() {
    let off =
        |on| describe(&on).into_iter().filter(|grant| !grant.enabled).map(|grant| grant.grant_type).collect::<Vec<_>>();
    assert_eq!(off(Endpoints::default()), []);
    let mut without_authorize = Endpoints::default();
    without_authorize.authorize = false;
    assert!(off(without_authorize).contains(&GrantType::AuthorizationCode));
}

#[test]
fn the_request_has_every_grants_fields_and_requires_none_of_them() {
    let schema = serde_json::to_value(TokenRequest::schema()).unwrap();
    let (required, fields) = (&schema["allOf"][1]["required"], &schema["allOf"][1]["properties"]);
    assert_eq!(*required, serde_json::json!(["grant_type"]));
    for name in ["scope", "totp", "password", "otp", "refresh_token", "agency_id", "code", "device_code", "upstream"] {
        assert_eq!(fields[name]["type"], serde_json::json!(["string", "null"]), "{name}");
    }
    assert_eq!(fields["id_token"]["description"], "For `google` and `apple`.");
}

#[test]
fn only_replaced_settings_make_a_request_start_over() {
    assert!(GrantError::from(SessionError::from(Fault::SettingsReplaced)).is_stale());
    assert!(!GrantError::from(Fault::internal("a bug")).is_stale());
}
