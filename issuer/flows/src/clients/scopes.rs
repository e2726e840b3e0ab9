//! Which scopes a token gets. With none asked for, it gets all that it could.

use gatepass_platform::scopes::{RESERVED, STANDARD};
use gatepass_store::clients::Client;

#[derive(Debug, thiserror::Error)]
pub enum ScopeError {
    #[error("scope: this token cannot have `{0:.100}`")]
    NotAllowed(String),
}

type Result<T> = std::result::Result<T, ScopeError>;

pub(crate) fn for_client(client: &Client, asked: Option<&str>) -> Result<String> {
    let registered: Vec<&str> = client.settings.scopes.iter().map(String::as_str).collect();
    choose(&registered, &[], asked)
}

pub(crate) fn for_user(client: Option<&Client>, asked: Option<&str>) -> Result<String> {
    choose(&of_users(client), unlisted(client), asked)
}

/// On a refresh: what the session was granted, less what its client has lost since.
pub(crate) fn narrowed(granted: &str, client: Option<&Client>, asked: Option<&str>) -> Result<String> {
    let registered = of_users(client);
    let kept: Vec<&str> =
        granted.split(' ').filter(|scope| registered.contains(scope) || unlisted(client).contains(scope)).collect();
    choose(&kept, &[], asked)
}

/// What a client may ask for without being registered for it. One that lists some standard scopes is held to those,
/// and so is a partner that the user is not asked about.
fn unlisted(client: Option<&Client>) -> &'static [&'static str] {
    let is_held = |client: &Client| {
        STANDARD.iter().any(|scope| client.has_scope(scope)) || (client.is_third_party() && !client.must_ask_consent())
    };
    if client.is_some_and(is_held) { &["openid"] } else { &STANDARD }
}

fn of_users(client: Option<&Client>) -> Vec<&str> {
    let registered = client.into_iter().flat_map(|client| &client.settings.scopes).map(String::as_str);
    registered.filter(|scope| !RESERVED.contains(scope)).collect()
}

fn choose(default: &[&str], also: &[&str], asked: Option<&str>) -> Result<String> {
    let mut chosen = Vec::new();
    for scope in asked.unwrap_or_default().split_whitespace() {
        if !default.contains(&scope) && !also.contains(&scope) {
            return Err(ScopeError::NotAllowed(scope.to_owned()));
        }
        if !chosen.contains(&scope) {
            chosen.push(scope);
        }
    }
    Ok(if chosen.is_empty() { default.join(" ") } else { chosen.join(" ") })
}
