use gatepass_store::tenants::{AuthMethod, Tenant, TenantSettings, TenantStatus};
use gatepass_tokens::Timestamp;

use super::*;

fn tenant(settings: TenantSettings) -> Tenant {
    let never = Timestamp::from_seconds(0);
    Tenant { tenant_id: "acme".parse().unwrap(), settings, token_floor: never, created_at: never }
}

#[test]
fn a_hint_must_agree_with_the_tenant_of_its_client() {
    for (case, typed, agrees) in [
        ("no tenant named", None, true),
        ("the same, as people type it", Some(" ACME "), true),
        ("another", Some("globex"), false),
        ("no ID at all", Some("a b"), false),
    ] {
        let hint = TenantHint { client_id: None, tenant_id: typed.map(str::to_owned) };
        assert_eq!(hint.agreeing(tenant(TenantSettings::default())).is_ok(), agrees, "{case}");
    }
}

#[test]
fn a_tenant_refuses_what_its_settings_leave_out() {
    let open = tenant(TenantSettings::default());
    assert!(ensure_active(&open).and(ensure_signup(&open)).and(ensure_method(&open, AuthMethod::Password)).is_ok());
    assert!(matches!(ensure_method(&open, AuthMethod::Otp), Err(TenantError::MethodOff(AuthMethod::Otp))));

    let closed = tenant(TenantSettings { status: TenantStatus::Disabled, allow_signup: false, ..open.settings });
    assert!(matches!(ensure_active(&closed), Err(TenantError::Disabled)));
    assert!(matches!(ensure_signup(&closed), Err(TenantError::SignupClosed)));
}
