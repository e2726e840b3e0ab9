//! Emails, mobile numbers and usernames, each in the one spelling that is stored.

use std::fmt;

use phonenumber::Mode;
use phonenumber::metadata::DATABASE;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use crate::Invalid;

macro_rules! spelled {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&self.0)
            }
        }
    };
}

spelled!(
    /// In lower case.
    Email
);
spelled!(
    /// In E.164.
    Mobile
);
spelled!(
    /// In lower case.
    Username
);

impl Email {
    pub fn parse(typed: &str) -> Result<Self, &'static str> {
        let malformed = "is not an email address";
        let folded = visible(typed).to_lowercase();
        let (local, domain) = folded.rsplit_once('@').ok_or(malformed)?;
        let Ok(url::Host::Domain(domain)) = url::Host::parse(domain) else { return Err(malformed) };
        let address = format!("{local}@{domain}");
        if address.len() > 254 {
            return Err("is longer than 254 characters");
        }
        let quoted = local.contains(|letter: char| letter == '"' || letter.is_whitespace() || letter.is_control());
        if quoted || address.parse::<lettre::Address>().is_err() { Err(malformed) } else { Ok(Self(address)) }
    }

    pub fn field(typed: &str) -> Result<Self, Invalid> {
        Self::parse(typed).map_err(|why| Invalid::new("email", why))
    }
}

impl Mobile {
    /// `region` is the country of a number that is typed without a country code.
    pub fn field(typed: &str, region: Option<&str>) -> Result<Self, Invalid> {
        let invalid = |why| Invalid::new("mobile", why);
        let digits = digits(typed).replace(['(', ')', '.', '/'], "");
        let (international, digits) = match digits.strip_prefix('+').or(digits.strip_prefix("00")) {
            Some(rest) => (true, rest),
            None => (false, &*digits),
        };
        if !(4..=18).contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(invalid("is not a phone number"));
        }
        let valid = |region, text: &str| phonenumber::parse(region, text).ok().filter(phonenumber::is_valid);
        let number = match region {
            _ if international => valid(None, &format!("+{digits}")),
            // The library takes the 91 of India's 91234 56789 for the country code, unless one comes before it.
            Some(region) => valid(region.parse().ok(), digits)
                .or_else(|| valid(None, &format!("+{}{digits}", DATABASE.by_id(region)?.country_code()))),
            None if typed.starts_with(' ') => return Err(invalid("needs its country code; in a form, write + as %2B")),
            None => return Err(invalid("needs its country code, as in +966501234567")),
        };
        let number = number.ok_or_else(|| invalid("is not a valid phone number"))?;
        Ok(Self(number.format().mode(Mode::E164).to_string()))
    }

    /// The two-letter code.
    pub fn country(&self) -> Option<String> {
        Some(phonenumber::parse(None, &self.0).ok()?.country().id()?.as_ref().to_owned())
    }
}

impl Username {
    pub fn field(typed: &str) -> Result<Self, Invalid> {
        let name = visible(typed).nfkc().collect::<String>().to_lowercase();
        let spelled = name.chars().all(|letter| letter.is_alphanumeric() || "._-".contains(letter));
        match spelled && (2..=64).contains(&name.chars().count()) {
            true => Ok(Self(name)),
            false => Err(Invalid::new("username", "must be 2 to 64 letters, digits, dots, dashes or underscores")),
        }
    }
}

/// A number or a code with its digits in ASCII, and without spaces and dashes.
pub fn digits(typed: &str) -> String {
    // The zeros of Arabic-Indic, Persian, Devanagari, Bengali and Thai. NFKC takes care of full-width digits.
    const ZEROS: [u32; 5] = [0x0660, 0x06F0, 0x0966, 0x09E6, 0x0E50];
    let ascii =
        |letter: char| ZEROS.iter().find_map(|zero| char::from_digit(u32::from(letter).checked_sub(*zero)?, 10));
    let separator =
        |letter: &char| letter.is_whitespace() || matches!(letter, '-' | '\u{2010}'..='\u{2015}' | '\u{2212}');
    visible(typed).nfkc().filter(|letter| !separator(letter)).map(|letter| ascii(letter).unwrap_or(letter)).collect()
}

/// Without the space around it, and without the invisible marks that come along when text is copied.
fn visible(typed: &str) -> String {
    let invisible = |letter: &char| matches!(letter, '\u{061c}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}');
    typed.nfc().filter(|letter| !invisible(letter)).collect::<String>().trim().to_owned()
}
