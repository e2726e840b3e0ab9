//! What each scope tells an app about the user.

use gatepass_tokens::ProfileClaims;

use super::User;
use crate::oauth::scopes;

impl User {
    pub(crate) fn claims(&self, scope: &str) -> ProfileClaims {
        let (mut claims, profile) = (ProfileClaims::default(), &self.profile);
        if scopes::has(scope, "profile") {
            let joined = |parts: &[&Option<String>]| {
                Some(parts.iter().filter_map(|part| part.as_deref()).collect::<Vec<_>>().join(" "))
                    .filter(|name| !name.is_empty())
            };
            claims.name = joined(&[&profile.name, &profile.first_surname, &profile.second_surname]);
            claims.family_name = joined(&[&profile.first_surname, &profile.second_surname]);
            // Without a surname, `name` may well be the whole name.
            claims.given_name = profile.name.clone().filter(|_| claims.family_name.is_some());
            claims.preferred_username = self.username.as_ref().map(ToString::to_string);
            claims.locale.clone_from(&profile.preferred_locale);
        }
        if let Some(email) = self.email.as_ref().filter(|_| scopes::has(scope, "email")) {
            (claims.email, claims.email_verified) = (Some(email.to_string()), Some(self.email_verified));
        }
        if let Some(mobile) = self.mobile.as_ref().filter(|_| scopes::has(scope, "phone")) {
            (claims.phone_number, claims.phone_number_verified) = (Some(mobile.to_string()), Some(true));
        }
        claims
    }
}
