//! Checking what callers send. An error names the field at fault.

mod fields;
mod patch;

use std::fmt;

pub use fields::Fields;
pub use patch::Patch;

const MAX_LIST: usize = 100;
const MAX_ITEM: usize = 500;

/// Input that cannot be used, and why.
#[derive(Clone, Debug, thiserror::Error)]
pub struct Invalid {
    field: Option<Box<str>>,
    reason: Box<str>,
}

impl Invalid {
    pub fn new(field: &str, reason: impl fmt::Display) -> Self {
        Self { field: Some(field.into()), reason: reason.to_string().into() }
    }

    /// For a fault that is in no one field.
    pub fn whole(reason: impl fmt::Display) -> Self {
        Self { field: None, reason: reason.to_string().into() }
    }

    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    /// The same fault, in the object that the field `outer` holds.
    pub fn within(self, outer: &str) -> Self {
        let field = self.field.map_or_else(|| outer.into(), |inner| format!("{outer}.{inner}").into());
        Self { field: Some(field), ..self }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(f, "{field}: {}", self.reason),
            None => f.write_str(&self.reason),
        }
    }
}

pub fn required<T>(field: &str, value: Option<T>) -> Result<T, Invalid> {
    value.ok_or_else(|| Invalid::new(field, "is required"))
}

/// One line of text, trimmed. Blank counts as absent.
pub fn text(field: &str, value: Option<impl AsRef<str>>, max_characters: usize) -> Result<Option<String>, Invalid> {
    let Some(value) = value.as_ref().map(|value| value.as_ref().trim()).filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    if value.chars().count() > max_characters {
        return Err(Invalid::new(field, format_args!("is longer than {max_characters} characters")));
    }
    if value.chars().any(char::is_control) {
        return Err(Invalid::new(field, "has a line break or another control character"));
    }
    Ok(Some(value.to_owned()))
}

/// Tidies each item of a list, and drops repeats. `expected` completes "… is not".
pub fn list(
    field: &str,
    items: &[String],
    expected: &str,
    tidy: impl Fn(&str) -> Option<String>,
) -> Result<Vec<String>, Invalid> {
    if items.len() > MAX_LIST {
        return Err(Invalid::new(field, format_args!("has more than {MAX_LIST} items")));
    }
    let mut tidied = Vec::new();
    for item in items {
        let tidy = text(field, Some(item), MAX_ITEM)?.and_then(|item| tidy(&item));
        let tidy = tidy.ok_or_else(|| Invalid::new(field, format_args!("{item:?} is not {expected}")))?;
        if !tidied.contains(&tidy) {
            tidied.push(tidy);
        }
    }
    Ok(tidied)
}

/// A name that goes into URLs as it stands.
pub fn slug(field: &str, typed: &str) -> Result<String, Invalid> {
    let name = typed.trim().to_ascii_lowercase();
    match gatepass_tokens::TenantId::is_valid(&name) {
        true => Ok(name),
        false => Err(Invalid::new(field, "must be 1 to 63 letters, digits, - or _, and start with a letter or digit")),
    }
}

/// Adds to a URL's query, and keeps what it has.
pub fn with_query<'a>(url: &str, pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let (url, fragment) = url.split_at(url.find('#').unwrap_or(url.len()));
    match form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish() {
        query if query.is_empty() => format!("{url}{fragment}"),
        query => format!("{url}{}{query}{fragment}", if url.contains('?') { '&' } else { '?' }),
    }
}
