//! One imported row as a user.

use std::collections::HashMap;

use gatepass_platform::Invalid;
use gatepass_platform::contact::{Email, Mobile, Username};
use gatepass_platform::secrets::is_bcrypt;
use gatepass_store::tenants::Tenant;
use gatepass_store::users::{NewUser, Profile};
use gatepass_tokens::Timestamp;
use serde::de::{DeserializeOwned, IntoDeserializer};

use super::standing;

/// The cells that are not empty, by column.
pub(super) type Fields = HashMap<&'static str, String>;

pub(super) const IDENTIFIERS: [&str; 3] = ["email", "mobile", "username"];

pub(super) struct Row {
    pub(super) user: NewUser,
    /// The source says that nobody has proven the email, so the account there may be a stranger's.
    pub(super) unproven: bool,
}

/// Letter case, spaces and punctuation play no part in a heading.
pub(super) fn letters(heading: &str) -> String {
    heading.chars().filter(|letter| letter.is_alphanumeric()).collect::<String>().to_lowercase()
}

/// The column that a heading means.
pub(super) fn column(heading: &str) -> Option<&'static str> {
    Some(match &*letters(heading) {
        "email" | "emailaddress" => "email",
        "emailverified" => "email_verified",
        "mobile" | "mobilenumber" | "phone" | "phonenumber" => "mobile",
        "mobileverified" | "phoneverified" | "phonenumberverified" => "mobile_verified",
        "username" => "username",
        "passwordhash" | "encryptedpassword" | "password" => "password_hash",
        "name" | "fullname" => "name",
        "firstsurname" => "first_surname",
        "secondsurname" => "second_surname",
        "nif" | "taxnumber" => "nif",
        "preferredlocale" | "locale" => "preferred_locale",
        "palmenrolled" => "palm_enrolled",
        "kycstatus" => "kyc_status",
        "consentstatus" => "consent_status",
        other => return standing::column(other),
    })
}

pub(super) fn read(fields: Fields, tenant: &Tenant, now: Timestamp) -> Result<Row, Invalid> {
    let fields = &without_text_marks(fields);
    // Text that was pasted into a cell brings these along. A line break stays an error: a stray quote may have
    // swallowed a row.
    let text = |name| fields.get(name).map(|cell| cell.replace(['\t', '\u{a0}', '\u{202f}'], " "));
    if text("password_hash").is_some_and(|hash| !is_bcrypt(&hash)) {
        return Err(Invalid::new("password_hash", "is not a bcrypt hash with a cost from 4 to 14"));
    }
    if fields.get("mobile").is_some_and(|typed| typed.to_ascii_uppercase().contains("E+")) {
        return Err(Invalid::new("mobile", "the spreadsheet has rounded it; format the column as text"));
    }
    if fields.contains_key("mobile") && flag(fields, "mobile_verified")? == Some(false) {
        return Err(Invalid::new("mobile", "is not verified, and whoever holds it could sign in; leave it out"));
    }
    let region = tenant.settings.phone_region.as_deref();
    let new = NewUser {
        by_backend: false,
        status: standing::status(fields, now)?,
        email: fields.get("email").map(|typed| Email::field(typed)).transpose()?,
        email_verified: flag(fields, "email_verified")?.unwrap_or(false) && fields.contains_key("email"),
        // A spreadsheet marks a number as text with an apostrophe.
        mobile: fields.get("mobile").map(|typed| Mobile::field(typed.trim_start_matches('\''), region)).transpose()?,
        username: fields.get("username").map(|typed| Username::field(typed)).transpose()?,
        password_hash: text("password_hash"),
        roles: Vec::new(),
        profile: Profile {
            name: text("name"),
            first_surname: text("first_surname"),
            second_surname: text("second_surname"),
            nif: text("nif"),
            preferred_locale: text("preferred_locale"),
            palm_enrolled: flag(fields, "palm_enrolled")?.unwrap_or(false),
            kyc_status: choice(fields, "kyc_status")?,
            consent_status: choice(fields, "consent_status")?,
        }
        .checked()?,
    };
    if new.identifiers().next().is_none() {
        return Err(Invalid::new("row", "has no email, mobile or username"));
    }
    Ok(Row { user: new, unproven: flag(fields, "email_verified")? == Some(false) })
}

/// Auth0 starts every string with an apostrophe. A name can start with one too, so the row's identifier decides.
fn without_text_marks(mut fields: Fields) -> Fields {
    let identifier = ["email", "username", "mobile"].iter().find_map(|name| fields.get(name));
    if identifier.is_some_and(|cell| cell.starts_with('\'')) {
        for cell in fields.values_mut().filter(|cell| cell.starts_with('\'')) {
            cell.remove(0);
        }
        fields.retain(|_, cell| !cell.is_empty());
    }
    fields
}

pub(super) fn flag(fields: &Fields, name: &str) -> Result<Option<bool>, Invalid> {
    let read = |cell: &String| match &*cell.to_lowercase() {
        "true" | "t" | "yes" | "y" | "1" | "verdadero" | "wahr" | "vrai" => Ok(true),
        "false" | "f" | "no" | "n" | "0" | "falso" | "falsch" | "faux" => Ok(false),
        _ => Err(Invalid::new(name, "must be true or false")),
    };
    fields.get(name).map(read).transpose()
}

fn choice<T: DeserializeOwned + Default>(fields: &Fields, name: &str) -> Result<T, Invalid> {
    let read = |cell: &String| T::deserialize(cell.to_lowercase().into_deserializer());
    fields.get(name).map_or(Ok(T::default()), read).map_err(|error: serde::de::value::Error| Invalid::new(name, error))
}
