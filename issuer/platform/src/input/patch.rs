//! A change to some of an object's fields.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::fields::from_value;
use super::{Invalid, text};

/// Fields to lay over an object's present ones.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct Patch(Map<String, Value>);

impl Patch {
    /// Removes a field that is no part of the object's settings.
    pub fn take<T: DeserializeOwned>(&mut self, field: &str) -> Result<Option<T>, Invalid> {
        self.0.remove(field).map(serde_json::from_value).transpose().map_err(|error| Invalid::new(field, error))
    }

    /// Removes an object that is patched apart from the rest.
    pub fn take_object(&mut self, field: &str) -> Result<Self, Invalid> {
        Ok(Self(self.take(field)?.unwrap_or_default()))
    }

    /// Removes a secret. The inner `None` clears it.
    pub fn take_secret(&mut self, field: &str) -> Result<Option<Option<String>>, Invalid> {
        let Some(typed) = self.0.remove(field) else { return Ok(None) };
        // serde's own message would repeat the value.
        let typed: Option<String> = serde_json::from_value(typed).map_err(|_| Invalid::new(field, "must be text"))?;
        text(field, typed, 2000).map(Some)
    }

    /// For when every field that there is has been taken.
    pub fn ensure_empty(self) -> Result<(), Invalid> {
        self.0.keys().next().map_or(Ok(()), |field| Err(unknown_field(field)))
    }

    /// Drops the fields that a caller who sends back what it read cannot change anyway.
    pub fn ignoring(mut self, fields: &[&str]) -> Self {
        self.0.retain(|name, _| !fields.contains(&name.as_str()));
        self
    }

    pub fn fields(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    /// Objects merge, and all else is replaced. A field that `current` lacks is an error.
    pub fn apply<T: Serialize + DeserializeOwned>(self, current: &T) -> Result<T, Invalid> {
        let mut merged = serde_json::to_value(current).map_err(Invalid::whole)?;
        merge(&mut merged, Value::Object(self.0), "")?;
        from_value(&merged)
    }
}

fn unknown_field(path: &str) -> Invalid {
    let advice = if path == "tenant_id" { "; name the tenant with ?tenant_id=" } else { "" };
    Invalid::new(path, format_args!("there is no such field{advice}"))
}

fn merge(target: &mut Value, change: Value, path: &str) -> Result<(), Invalid> {
    match (target, change) {
        (Value::Object(target), Value::Object(changes)) => changes.into_iter().try_for_each(|(name, change)| {
            let path = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
            merge(target.get_mut(&name).ok_or_else(|| unknown_field(&path))?, change, &path)
        }),
        // serde would read a list as the struct's fields in order, and reset those that it lacks.
        (Value::Object(_), _) => Err(Invalid::new(path, "expected an object")),
        (target, change) => {
            *target = change;
            Ok(())
        }
    }
}
