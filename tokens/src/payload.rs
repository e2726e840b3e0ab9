//! Reads the claims of any issuer's token, parsing only the values that are asked for.

use std::borrow::Cow;
use std::fmt;
use std::time::Duration;

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::{Timestamp, TokenError};

/// A JSON object of claims. A claim that is `null` counts as absent, and one of the wrong type is an error.
pub struct Payload<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Payload<'a> {
    pub fn parse(json: &'a [u8]) -> Result<Self, TokenError> {
        let json = std::str::from_utf8(json).map_err(|_| TokenError::Malformed)?;
        serde_json::from_str(json).map_err(|_| TokenError::Malformed)
    }

    /// The claim's JSON text. Of two claims with one name the last counts (RFC 7519 §4).
    pub fn raw(&self, name: &str) -> Option<&'a str> {
        let (_, value) = self.0.iter().rev().find(|(key, _)| key == name)?;
        Some(value.get()).filter(|value| *value != "null")
    }

    /// The JSON text of a claim inside nested objects.
    pub fn nested(&self, path: &[String]) -> Option<&'a str> {
        let (first, rest) = path.split_first()?;
        rest.iter().try_fold(self.raw(first)?, |object, name| Payload::parse(object.as_bytes()).ok()?.raw(name))
    }

    pub fn text(&self, name: &str) -> Result<Option<Cow<'a, str>>, TokenError> {
        self.raw(name).map(Self::text_of).transpose()
    }

    /// A claim that is one string or an array of strings.
    pub fn list(&self, name: &str) -> Result<Vec<Cow<'a, str>>, TokenError> {
        self.raw(name).map_or(Ok(Vec::new()), Self::list_of)
    }

    /// The string that some JSON text stands for.
    pub fn text_of(json: &'a str) -> Result<Cow<'a, str>, TokenError> {
        match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(plain) if !plain.contains('\\') => Ok(Cow::Borrowed(plain)),
            _ => serde_json::from_str(json).map_err(|_| TokenError::Malformed),
        }
    }

    /// The strings that some JSON text, one string or an array of them, stands for.
    pub fn list_of(json: &'a str) -> Result<Vec<Cow<'a, str>>, TokenError> {
        if !json.starts_with('[') {
            return Ok(vec![Self::text_of(json)?]);
        }
        let items: Vec<Text<'a>> = serde_json::from_str(json).map_err(|_| TokenError::Malformed)?;
        Ok(items.into_iter().map(|item| item.0).collect())
    }

    /// A time in seconds, written as any JSON number (RFC 7519 §2).
    pub fn time(&self, name: &str) -> Result<Option<Timestamp>, TokenError> {
        let Some(json) = self.raw(name) else { return Ok(None) };
        let seconds: f64 = json.parse().map_err(|_| TokenError::Malformed)?;
        Ok(Some(Timestamp::from_millis((seconds * 1000.0) as i64)))
    }

    /// When the token may be used, widened by `skew` at both ends.
    pub fn validity(&self, skew: Duration) -> Result<Validity, TokenError> {
        let expires = self.time("exp")?.ok_or(TokenError::NoExpiry)?;
        let starts = self.time("nbf")?.max(self.time("iat")?).unwrap_or(Timestamp::EPOCH);
        Ok(Validity { from: starts - skew, until: expires + skew })
    }
}

impl<'de> Deserialize<'de> for Payload<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Members;

        impl<'de> Visitor<'de> for Members {
            type Value = Payload<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object of claims")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut members = Vec::with_capacity(16);
                while let Some((Text(name), value)) = map.next_entry()? {
                    members.push((name, value));
                }
                Ok(Payload(members))
            }
        }

        deserializer.deserialize_map(Members)
    }
}

/// The span in which a credential is good: from `from`, and up to but not including `until`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    pub from: Timestamp,
    pub until: Timestamp,
}

impl Validity {
    pub fn check(self, now: Timestamp) -> Result<(), TokenError> {
        if now >= self.until {
            Err(TokenError::Expired)
        } else if now < self.from {
            Err(TokenError::NotYetValid)
        } else {
            Ok(())
        }
    }
}
