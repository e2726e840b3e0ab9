//! The grants that the token endpoint takes.

/// Hands the list of grants to another macro. Each line names a file in the flows' `grants` folder.
///
/// [`GrantType`], the token endpoint, discovery, OpenAPI and the console's choices all follow from it.
#[macro_export]
macro_rules! with_grants {
    ($then:ident) => {
        $then! {
            ClientCredentials = "client_credentials" in client_credentials,
            Password = "password" in password,
            Otp = "otp" in otp,
            Google = "google" in google,
            Apple = "apple" in apple,
            RefreshToken = "refresh_token" in refresh_token,
            AuthorizationCode = "authorization_code" in authorization_code,
            DeviceCode = "urn:ietf:params:oauth:grant-type:device_code" or "device_code" in device_code,
            TokenExchange = "urn:ietf:params:oauth:grant-type:token-exchange" or "token_exchange" in token_exchange,
        }
    };
}

macro_rules! grant_type {
    ($($variant:ident = $name:tt $(or $alias:tt)? in $file:ident,)*) => {
        crate::text_enum!(pub GrantType { $($(#[serde(alias = $alias)])? $variant = $name,)* });
    };
}

with_grants!(grant_type);
