//! A user's attributes: a small JSON object that the tenant's staff keep. The user's lock guards the row.

use gatepass_platform::{Invalid, Result};
use gatepass_tokens::UserId;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::User;
use crate::db::{Bind, Json, Locked, Scope, ScopedTx, sql};

const FIELD: &str = "attributes";
/// Of the JSON without spaces. Each request to a gateway may carry them.
const MAX_BYTES: usize = 2048;
/// Of objects and lists, counting the outermost.
const MAX_DEPTH: usize = 4;
const MAX_NAME: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct Attributes {
    #[serde(rename = "attributes")]
    pub values: Map<String, Value>,
    /// The names of those that hold only what an administrator entered.
    entered: Vec<String>,
}

impl Attributes {
    /// Applies a JSON merge patch (RFC 7396): objects merge, and `null` removes.
    pub fn patched(&self, patch: &Value, by_administrator: bool) -> Result<Self, Invalid> {
        let mut values = self.values.clone();
        match patch {
            Value::Null => values.clear(),
            Value::Object(changes) => merge(&mut values, changes),
            _ => return Err(Invalid::new(FIELD, "must be a JSON object")),
        }
        let whole = Value::Object(values.clone());
        check(&whole, 1)?;
        let size = whole.to_string().len();
        if size > MAX_BYTES {
            return Err(Invalid::new(
                FIELD,
                format_args!("must take at most {MAX_BYTES} bytes, and would take {size}"),
            ));
        }
        // An administrator who sends a value back, or changes a part of it, does not vouch for the rest.
        let is_entered = |name: &&String| match values.get(*name) {
            now if now == self.values.get(*name) => self.entered.contains(name),
            now => by_administrator && (self.entered.contains(name) || now == patch.get(*name)),
        };
        let entered = values.keys().filter(is_entered).cloned().collect();
        Ok(Self { values, entered })
    }

    /// Those that an administrator entered.
    pub fn only_entered(mut self) -> Self {
        self.values.retain(|name, _| self.entered.contains(name));
        self
    }
}

fn merge(target: &mut Map<String, Value>, changes: &Map<String, Value>) {
    for (name, change) in changes {
        match (change, target.remove(name)) {
            (Value::Null, _) => {}
            (Value::Object(inner), held) => {
                let mut object = if let Some(Value::Object(object)) = held { object } else { Map::new() };
                merge(&mut object, inner);
                target.insert(name.clone(), object.into());
            }
            (other, _) => drop(target.insert(name.clone(), other.clone())),
        }
    }
}

fn check(value: &Value, depth: usize) -> Result<(), Invalid> {
    match value {
        Value::Object(_) | Value::Array(_) if depth > MAX_DEPTH => {
            Err(Invalid::new(FIELD, format_args!("must have at most {MAX_DEPTH} levels of objects and lists")))
        }
        Value::Array(items) => items.iter().try_for_each(|item| check(item, depth + 1)),
        Value::Object(fields) if !fields.keys().all(|name| is_name(name)) => Err(Invalid::new(
            FIELD,
            format_args!("must have names of 1 to {MAX_NAME} characters, with no control character or leading $"),
        )),
        Value::Object(fields) => fields.values().try_for_each(|field| check(field, depth + 1)),
        _ => Ok(()),
    }
}

/// JSON libraries, ours among them, give some names that start with `$` a meaning of their own.
fn is_name(name: &str) -> bool {
    (1..=MAX_NAME).contains(&name.chars().count()) && !name.starts_with('$') && !name.chars().any(char::is_control)
}

pub async fn find(scope: impl Scope, id: &UserId) -> Result<Attributes> {
    let query = sql!("SELECT attributes, entered FROM user_attributes WHERE tenant_id = $1 AND user_id = $2", id);
    Ok(query.optional(scope).await?.unwrap_or_default())
}

/// Those of a page of users. One who has none is left out.
pub async fn of_users(scope: impl Scope, users: &[User]) -> Result<Vec<(UserId, Map<String, Value>)>> {
    let mut query = sql!("SELECT user_id, attributes FROM user_attributes WHERE tenant_id = $1 AND user_id IN (NULL");
    users.iter().for_each(|user| query.push(", ?", [user.user_id.value()]));
    query.push(")", []);
    query.all(scope).await
}

pub async fn save(scope: ScopedTx<'_>, user: &Locked<User>, attributes: &Attributes) -> Result {
    if attributes.values.is_empty() {
        let query = sql!("DELETE FROM user_attributes WHERE tenant_id = $1 AND user_id = $2", user.user_id);
        return query.execute(scope).await;
    }
    let query = sql!(
        "INSERT INTO user_attributes (tenant_id, user_id, attributes, entered) VALUES ($1, $2, $3, $4)
         ON CONFLICT (tenant_id, user_id) DO UPDATE SET attributes = $3, entered = $4",
        user.user_id,
        Json(&attributes.values),
        Json(&attributes.entered),
    );
    query.execute(scope).await
}
