//! What the hosted pages need beyond the flows of signing in.

use gatepass_platform::Result;
use gatepass_store::rights;
use gatepass_store::tenants::{self, Tenant};

use crate::access::{AccessError, Browser, SessionCookies};
use crate::context::Call;
use crate::sessions::Authenticated;

/// What a form must send back to show that it was given to the browser whose CSRF cookie is `secret`.
pub fn form_token(call: &Call, secret: &str) -> String {
    call.app.vault.hash(&["form", secret])
}

/// Stands for that browser in what is stored or sent away.
pub fn browser_id(call: &Call, secret: &str) -> String {
    call.app.vault.hash(&["browser", secret])
}

pub fn ensure_email(call: &Call) -> Result {
    call.app.messenger.ensure_email().map(drop)
}

/// The sign-in to the nearest ancestor whose user may enter this tenant.
pub async fn parent_sign_in(call: &Call, cookies: &SessionCookies, tenant: &Tenant) -> Result<Option<Browser>> {
    for ancestor in tenants::ancestors(&call.app.db, tenant).await? {
        let found = Browser::find(call, cookies, &ancestor).await?;
        let Some(browser) = found.filter(|browser| !browser.lacks_second_factor) else { continue };
        if rights::roles_in(&call.app.db, tenant, &browser.user).await?.is_some() {
            return Ok(Some(browser));
        }
    }
    Ok(None)
}

/// Takes a sign-in to a parent tenant as proof of who the user is.
pub async fn with_parent<'c>(call: &'c Call, parent: &Browser) -> Result<Authenticated<'c>, AccessError> {
    let mut change = call.begin().await?;
    let user = parent.signed_in(call).lock_user(&mut change).await?;
    Ok(Authenticated::known(change, user))
}
