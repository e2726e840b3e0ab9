//! The grants that the token endpoint takes.

crate::text_enum!(pub GrantType {
    ClientCredentials = "client_credentials",
    Password = "password",
    Otp = "otp",
    Google = "google",
    Apple = "apple",
    RefreshToken = "refresh_token",
    AuthorizationCode = "authorization_code",
    #[serde(alias = "device_code")]
    DeviceCode = "urn:ietf:params:oauth:grant-type:device_code",
    #[serde(alias = "token_exchange")]
    TokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange",
});
