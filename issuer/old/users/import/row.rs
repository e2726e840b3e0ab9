//! One imported row as a user.

use std::collections::HashMap;

use serde::de::{DeserializeOwned, IntoDeserializer};

use crate::error::{Error, Result};
use crate::secrets::is_bcrypt;
use crate::tenants::Tenant;
use crate::users::{Email, Mobile, NewUser, Profile, UserStatus, Username};

/// The cells that are not empty, by column.
pub(super) type Fields = HashMap<&'static str, String>;

pub(super) const IDENTIFIERS: [&str; 3] = ["email", "mobile", "username"];

/// The column that a heading means. Letter case, spaces and punctuation play no part.
pub(super) fn column(heading: &str) -> Option<&'static str> {
    Some(match &*heading.chars().filter(|letter| letter.is_alphanumeric()).collect::<String>().to_lowercase() {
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
        "status" => "status",
        "palmenrolled" => "palm_enrolled",
        "kycstatus" => "kyc_status",
        "consentstatus" => "consent_status",
        _ => return None,
    })
}

pub(super) fn read(fields: &Fields, tenant: &Tenant) -> Result<NewUser> {
    // Text that was pasted into a cell brings these along. A line break stays an error: a stray quote may have
    // swallowed a row.
    let text = |name| fields.get(name).map(|cell| cell.replace(['\t', '\u{a0}', '\u{202f}'], " "));
    if text("password_hash").is_some_and(|hash| !is_bcrypt(&hash)) {
        return Err(Error::invalid("password_hash", "is not a bcrypt hash with a cost from 4 to 14"));
    }
    if fields.get("mobile").is_some_and(|typed| typed.to_ascii_uppercase().contains("E+")) {
        return Err(Error::invalid("mobile", "the spreadsheet has rounded it; format the column as text"));
    }
    if fields.contains_key("mobile") && flag(fields, "mobile_verified")? == Some(false) {
        return Err(Error::invalid("mobile", "is not verified, and whoever holds it could sign in; leave it out"));
    }
    let new = NewUser {
        by_backend: false,
        status: choice(fields, "status")?,
        email: fields.get("email").map(|typed| Email::field(typed)).transpose()?,
        email_verified: flag(fields, "email_verified")?.unwrap_or(false) && fields.contains_key("email"),
        // A spreadsheet marks a number as text with an apostrophe.
        mobile: fields.get("mobile").map(|typed| Mobile::field(typed.trim_start_matches('\''), tenant)).transpose()?,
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
    if !matches!(new.status, UserStatus::Active | UserStatus::Suspended) {
        return Err(Error::invalid("status", "must be active or suspended"));
    }
    if new.identifiers().next().is_none() {
        return Err(Error::invalid("row", "has no email, mobile or username"));
    }
    Ok(new)
}

fn flag(fields: &Fields, name: &str) -> Result<Option<bool>> {
    let read = |cell: &String| match &*cell.to_lowercase() {
        "true" | "t" | "yes" | "y" | "1" | "verdadero" | "wahr" | "vrai" => Ok(true),
        "false" | "f" | "no" | "n" | "0" | "falso" | "falsch" | "faux" => Ok(false),
        _ => Err(Error::invalid(name, "must be true or false")),
    };
    fields.get(name).map(read).transpose()
}

fn choice<T: DeserializeOwned + Default>(fields: &Fields, name: &str) -> Result<T> {
    let read = |cell: &String| T::deserialize(cell.to_lowercase().into_deserializer());
    fields
        .get(name)
        .map_or(Ok(T::default()), read)
        .map_err(|error: serde::de::value::Error| Error::invalid(name, error))
}
