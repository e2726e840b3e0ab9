//! Named values from JSON or a form.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::Invalid;

/// JSON or form fields, named in snake_case or camelCase.
pub struct Fields(Encoding);

enum Encoding {
    Json(Value),
    Form(Vec<u8>),
}

impl Fields {
    pub fn json(body: &[u8]) -> Result<Self, Invalid> {
        json_object(body).map(|object| Self(Encoding::Json(object)))
    }

    /// A URL-encoded form, or a query string.
    pub fn form(encoded: impl Into<Vec<u8>>) -> Self {
        Self(Encoding::Form(encoded.into()))
    }

    /// A query string without the fields that are read elsewhere.
    pub fn form_without(encoded: &str, names: &[&str]) -> Self {
        let pairs = form_urlencoded::parse(encoded.as_bytes());
        let kept = pairs.filter(|(name, _)| !names.contains(&&*snake_case(name)));
        Self::form(form_urlencoded::Serializer::new(String::new()).extend_pairs(kept).finish())
    }

    /// Several structs can each read their own fields. With `flatten`, errors would lose the field's name.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Invalid> {
        match &self.0 {
            Encoding::Json(object) => from_value(object),
            Encoding::Form(form) => from_form(form),
        }
    }
}

fn json_object(body: &[u8]) -> Result<Value, Invalid> {
    match serde_json::from_slice(body) {
        Ok(object @ Value::Object(_)) => tidy(object, "body", false),
        Ok(_) => Err(Invalid::new("body", "expected a JSON object")),
        Err(error) => Err(Invalid::new("body", format_args!("not valid JSON: {error}"))),
    }
}

/// Puts names in snake_case, and refuses the one character that PostgreSQL cannot store.
///
/// The names within `attributes` are the caller's own, so they stay as they are.
fn tidy(value: Value, field: &str, own_names: bool) -> Result<Value, Invalid> {
    Ok(match value {
        Value::String(text) if text.contains('\0') => return Err(Invalid::new(field, "has a NUL character")),
        Value::Array(items) => items.into_iter().map(|item| tidy(item, field, own_names)).collect::<Result<_, _>>()?,
        Value::Object(fields) => {
            let mut tidied = Map::new();
            for (name, value) in fields {
                let name = if own_names { name } else { snake_case(&name) };
                let value = tidy(value, if own_names { field } else { &name }, own_names || name == "attributes")?;
                if tidied.insert(name.clone(), value).is_some() {
                    return Err(Invalid::new(&name, "is given twice"));
                }
            }
            Value::Object(tidied)
        }
        other => other,
    })
}

pub(super) fn from_value<T: DeserializeOwned>(value: &Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(value).map_err(|error| named(error.path(), error.inner()))
}

fn from_form<T: DeserializeOwned>(form: &[u8]) -> Result<T, Invalid> {
    let mut tidied = form_urlencoded::Serializer::new(String::new());
    // RFC 6749 §3.1: a parameter without a value is treated as omitted.
    for (name, value) in form_urlencoded::parse(form).filter(|(_, value)| !value.is_empty()) {
        if value.contains('\0') {
            return Err(Invalid::new(&name, "has a NUL character"));
        }
        tidied.append_pair(&snake_case(&name), &value);
    }
    let tidied = tidied.finish();
    let fields = serde_urlencoded::Deserializer::new(form_urlencoded::parse(tidied.as_bytes()));
    serde_path_to_error::deserialize(fields).map_err(|error| named(error.path(), error.inner()))
}

fn named(path: &serde_path_to_error::Path, error: &dyn std::fmt::Display) -> Invalid {
    let message = format!("{:.300}", error.to_string());
    match message.strip_prefix("missing field `").and_then(|rest| rest.strip_suffix('`')) {
        Some(field) => Invalid::new(field, "is required"),
        None if path.iter().len() == 0 => Invalid::whole(message),
        None => Invalid::new(&path.to_string(), message),
    }
}

fn snake_case(name: &str) -> String {
    let (mut snake, mut after_lower) = (String::with_capacity(name.len()), false);
    for letter in name.chars() {
        if letter.is_ascii_uppercase() && after_lower {
            snake.push('_');
        }
        after_lower = letter.is_ascii_lowercase() || letter.is_ascii_digit();
        snake.push(letter.to_ascii_lowercase());
    }
    snake
}
