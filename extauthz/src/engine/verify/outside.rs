//! What outside issuers' claims say of a token: whether it is an access token, and whether it is a machine's.

use std::borrow::Cow;

use gatepass_tokens::Payload;

use crate::settings::CLIENT_CLAIMS;

/// What the payload's `typ` may be. Keycloak gives each of its many other kinds of token a name of its own there.
const ACCESS_TYPES: [&str; 7] = ["bearer", "dpop", "access", "accesstoken", "at", "atjwt", "jwt"];
/// Claims that hold a token's kind at some issuers and other things elsewhere, so only [`OTHER_TYPES`] count in them.
const TYPE_CLAIMS: [&str; 5] = ["token_type", "tokenType", "tokenName", "token_usage", "type"];
const OTHER_TYPES: [&str; 6] = ["id", "idtoken", "refresh", "refreshtoken", "logout", "logouttoken"];

/// False if the claims mark an ID token, a refresh token or the like.
pub(super) fn may_be_access_token(claims: &Payload<'_>) -> bool {
    let has = |name: &str| claims.raw(name).is_some();
    let kind = |name: &str| text(claims, name).map(|kind| letters(&kind));
    let typed_otherwise = kind("typ").is_some_and(|kind| !ACCESS_TYPES.contains(&kind.as_str()));
    let named_otherwise = TYPE_CLAIMS.into_iter().filter_map(kind).any(|kind| OTHER_TYPES.contains(&kind.as_str()));
    // RFC 8417 §2.2. A logout token is one of these.
    let security_event = claims.raw("events").is_some_and(|events| events.starts_with('{'));
    // Entra's ID token can have the API's audience. Its access tokens alone name a client.
    let entra_id_token = has("tid") && has("ver") && !["azp", "appid", "scp", "idtyp"].into_iter().any(has);
    let okta_id_token = has("ver") && text(claims, "jti").is_some_and(|id| id.starts_with("ID."));
    !(typed_otherwise || named_otherwise || security_event || entra_id_token || okta_id_token)
}

/// Whether the token bears the mark that a known issuer gives to one that no person is behind.
pub(super) fn is_machine(claims: &Payload<'_>, client: Option<&str>) -> bool {
    let has = |name: &str| claims.raw(name).is_some();
    let subject = text(claims, "sub").unwrap_or_default();
    let is_subject = |name: &str| text(claims, name).is_some_and(|value| value == subject);

    // RFC 9068 §2.2, which Cognito and Okta follow.
    let subject_is_client = client == Some(&*subject) || CLIENT_CLAIMS.into_iter().any(is_subject);
    // Every user's ID at Auth0 has a `|`, and what follows that is not Auth0's to choose.
    let auth0 = subject.ends_with("@clients") && !subject.contains('|');
    let grant = claims.list("gty").unwrap_or_default().iter().any(|grant| letters(grant) == "clientcredentials");
    let entra = match text(claims, "idtyp") {
        Some(kind) => kind == "app",
        None => is_subject("oid") && !has("scp"),
    };
    let github = text(claims, "iss").is_some_and(|issuer| issuer == "https://token.actions.githubusercontent.com")
        || has("job_workflow_ref")
        || (has("repository") && subject.starts_with("repo:"));
    let workload = subject.starts_with("system:serviceaccount:") || subject.starts_with("spiffe://");
    subject_is_client || auth0 || grant || entra || is_keycloak_service_account(claims) || github || workload
}

fn is_keycloak_service_account(claims: &Payload<'_>) -> bool {
    let has = |name: &str| claims.raw(name).is_some();
    let named_so = text(claims, "preferred_username").is_some_and(|name| name.starts_with("service-account-"));
    // Elsewhere a person may choose such a name, and every token may have a `client_id`.
    let person_elsewhere = !has("typ") && (has("sid") || has("auth_time"));
    named_so && (has("client_id") || has("clientId")) && !person_elsewhere
}

/// A claim of another type is some issuer's own, and marks nothing.
fn text<'a>(claims: &Payload<'a>, name: &str) -> Option<Cow<'a, str>> {
    claims.text(name).ok().flatten()
}

/// `ID_Token` and `id-token` as `idtoken`.
fn letters(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphabetic).map(|letter| letter.to_ascii_lowercase()).collect()
}
