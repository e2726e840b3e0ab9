//! The `[endpoints]` table: which of the standard endpoints are served.

use serde::Deserialize;

#[derive(Deserialize)]
#[serde(default)]
pub struct Endpoints {
    pub authorize: bool,
    /// `/oauth2/token`. `/v1/auth/token` is always served.
    pub token: bool,
    /// Gateways may introspect even while this is off.
    pub introspect: bool,
    pub revoke: bool,
    par: bool,
    device_authorization: bool,
    device_verification: bool,
    pub jwks: bool,
    pub userinfo: bool,
    pub logout: bool,
    pub register: bool,
    pub openid_configuration: bool,
    pub oauth_authorization_server: bool,
}

impl Endpoints {
    pub fn par(&self) -> bool {
        self.par && self.authorize
    }

    /// Neither of its two endpoints is of use without the other.
    pub fn device_flow(&self) -> bool {
        self.device_authorization && self.device_verification
    }
}

impl Default for Endpoints {
    fn default() -> Self {
        Self {
            authorize: true,
            token: true,
            introspect: true,
            revoke: true,
            par: true,
            device_authorization: true,
            device_verification: true,
            jwks: true,
            userinfo: true,
            logout: true,
            register: false,
            openid_configuration: true,
            oauth_authorization_server: true,
        }
    }
}
