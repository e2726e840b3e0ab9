//! Fills a settings type from the file's tree, laying variables and `*_file` keys over it on the way down.
//!
//! serde names a struct's fields before reading it. That is how `GATEPASS_ISSUERS_0_CLIENT_SECRET_FILE` can be
//! split at the right underscores, with no list of variables to keep up to date.

use std::cell::Cell;
use std::fmt;
use std::path::Path;

use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

use crate::tree::{Node, Origin, Value};
use crate::{Error, Source, read_text};

/// What the commands read for themselves.
const OTHER_VARIABLES: &str =
    "CA_FILE CLIENT_ID CLIENT_SECRET CLIENT_SECRET_FILE CONFIG DEVICE_DIR ENVOY LOG LOG_FORMAT SERVER TENANT";

pub(crate) fn read<T: DeserializeOwned>(source: &Source, root: Node) -> Result<T, Error> {
    let used = vec![Cell::new(false); source.environment.len()];
    let variables: Vec<_> = (source.environment.iter().zip(&used))
        .filter_map(|((name, value), used)| Some(Variable { rest: name.strip_prefix("GATEPASS_")?, name, value, used }))
        .collect();
    let reader = Reader { source, node: root, key: String::new(), variables: variables.clone() };
    let settings = T::deserialize(reader).map_err(|problem| Error(problem.to_string()))?;
    // No error, since an issuer and a gateway may share one environment.
    for variable in variables.iter().filter(|variable| !variable.used.get() && !variable.has_another_use()) {
        tracing::warn!("{} names no setting here, and is ignored", variable.name);
    }
    Ok(settings)
}

struct Reader<'a> {
    source: &'a Source,
    node: Node,
    /// The dotted name of this setting.
    key: String,
    /// The variables that set something below this node.
    variables: Vec<Variable<'a>>,
}

#[derive(Clone, Copy)]
struct Variable<'a> {
    name: &'a str,
    /// The part of the name that is not yet matched.
    rest: &'a str,
    value: &'a str,
    used: &'a Cell<bool>,
}

impl<'a> Variable<'a> {
    /// Kubernetes sets a group of variables for each Service, with `SERVICE` or `PORT` in their names.
    fn has_another_use(&self) -> bool {
        OTHER_VARIABLES.split(' ').any(|other| other == self.rest)
            || self.rest.split('_').any(|word| matches!(word, "SERVICE" | "PORT"))
    }

    /// This variable as seen from the member `name`, if it sets that member or something below it.
    fn under(self, name: &str) -> Option<Self> {
        let rest = self.rest.strip_prefix(&name.to_ascii_uppercase())?;
        let rest = if rest.is_empty() { rest } else { rest.strip_prefix('_')? };
        Some(Self { rest, ..self })
    }
}

impl<'a> Reader<'a> {
    fn place(&self) -> String {
        let origin = match &self.node.origin {
            Origin::File => self.source.name(),
            Origin::Line(line) => format!("{} line {line}", self.source.name()),
            Origin::Variable(name) => name.clone(),
        };
        if self.key.is_empty() { origin } else { format!("{origin}: {}", self.key) }
    }

    fn problem(&self, message: impl fmt::Display) -> Problem {
        Problem { place: Some(self.place()), message: message.to_string() }
    }

    fn child(&self, name: &str, node: Node, variables: Vec<Variable<'a>>) -> Self {
        let key = if self.key.is_empty() { name.to_owned() } else { format!("{}.{name}", self.key) };
        Self { source: self.source, node, key, variables }
    }

    fn take(&mut self) -> Value {
        std::mem::replace(&mut self.node.value, Value::Absent)
    }

    /// Replaces a `*_file` setting by the contents of the file that it names.
    fn read_file(mut self) -> Result<Self, Problem> {
        let (Value::Text(path) | Value::Untyped(path)) = self.take() else {
            return Err(self.problem("expected the path of a file"));
        };
        if self.key.rsplit('.').next().is_some_and(|key| self.source.unread_files.contains(&key)) {
            self.node.value = Value::Untyped(String::new());
            return Ok(self);
        }
        let path = self.source.resolve(Path::new(&path));
        let text =
            read_text(&path).map_err(|error| self.problem(format!("cannot read {}: {error}", path.display())))?;
        if text.trim().is_empty() {
            return Err(self.problem(format!("{} is empty", path.display())));
        }
        self.node.value = Value::Untyped(text.trim().to_owned());
        Ok(self)
    }

    /// The reader for one field: from a variable if one is set, else from the file.
    fn field(&self, name: &str, fields: &[&str], written: &mut Vec<(String, Node)>) -> Result<Option<Self>, Problem> {
        let mut remove = |key: &str| written.iter().position(|entry| entry.0 == key).map(|at| written.remove(at).1);
        let file_key = format!("{name}_file");
        let plain = remove(name);
        let file = if fields.contains(&file_key.as_str()) { None } else { remove(&file_key) };

        let claimed_by_sibling = |variable: &Variable<'_>| {
            fields.iter().any(|other| other.len() > name.len() && variable.under(other).is_some())
        };
        let below = self.variables.iter().filter(|variable| !claimed_by_sibling(variable));
        let below: Vec<_> = below.filter_map(|variable| variable.under(name)).collect();
        let variable = |rest: &str| {
            let found = below.iter().find(|variable| variable.rest == rest)?;
            found.used.set(true);
            Some(Node {
                value: Value::Untyped(found.value.to_owned()),
                origin: Origin::Variable(found.name.to_owned()),
            })
        };
        let chosen = match (variable(""), variable("FILE")) {
            (None, None) => (plain, file),
            overrides => overrides,
        };
        match chosen {
            (Some(_), Some(file)) => Err(self.child(&file_key, file, below).problem(format!("{name} is set too"))),
            (Some(plain), None) => Ok(Some(self.child(name, plain, below))),
            (None, Some(file)) => self.child(&file_key, file, Vec::new()).read_file().map(Some),
            (None, None) => Ok(below
                .first()
                .map(|first| Origin::Variable(first.name.to_owned()))
                .map(|origin| self.child(name, Node { value: Value::Absent, origin }, below.clone()))),
        }
    }

    /// The readers for a list. A variable gives plain items separated by commas, or sets a table's field by index.
    fn items(&mut self) -> Result<Vec<Self>, Problem> {
        let mut written = match self.take() {
            Value::Array(items) => items,
            Value::Absent => Vec::new(),
            Value::Untyped(text) => {
                let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
                items
                    .map(|item| Node { value: Value::Untyped(item.into()), origin: self.node.origin.clone() })
                    .collect()
            }
            _ => return Err(self.problem("expected a list, in square brackets")),
        }
        .into_iter();
        let mut items = Vec::new();
        loop {
            let index = items.len().to_string();
            let below: Vec<_> = self.variables.iter().filter_map(|variable| variable.under(&index)).collect();
            let unwritten =
                |first: &Variable<'_>| Node { value: Value::Absent, origin: Origin::Variable(first.name.into()) };
            let Some(node) = written.next().or_else(|| below.first().map(unwritten)) else { break };
            items.push(self.child(&index, node, below));
        }
        // Passing over the gap would drop a route or an issuer without a word.
        for variable in &self.variables {
            let index = variable.rest.split('_').next().unwrap_or_default();
            if index.parse().is_ok_and(|index: usize| index > items.len()) {
                let node = Node { value: Value::Absent, origin: Origin::Variable(variable.name.into()) };
                let gap = format!("the list has no item {}; items are numbered from 0", items.len());
                return Err(self.child(index, node, Vec::new()).problem(gap));
            }
        }
        Ok(items)
    }

    /// Runs a visitor, and gives any complaint of its own this node's place.
    fn placed<T>(&self, result: Result<T, Problem>) -> Result<T, Problem> {
        result.map_err(|problem| Problem { place: problem.place.or_else(|| Some(self.place())), ..problem })
    }
}

macro_rules! parse_untyped {
    ($($method:ident => $variant:ident, $expected:literal;)*) => {$(
        fn $method<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value, Problem> {
            if let Value::Untyped(text) = &self.node.value {
                let parsed = text.trim().to_ascii_lowercase().parse().map_err(|_| self.problem($expected))?;
                self.node.value = Value::$variant(parsed);
            }
            self.deserialize_any(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value, Problem> {
        if matches!(self.node.value, Value::Array(_)) {
            return self.deserialize_seq(visitor);
        }
        let result = match self.take() {
            Value::Text(text) | Value::Untyped(text) => visitor.visit_string(text),
            Value::Integer(number) => visitor.visit_i64(number),
            Value::Float(number) => visitor.visit_f64(number),
            Value::Boolean(flag) => visitor.visit_bool(flag),
            Value::Table(entries) => {
                let entries = entries.into_iter().map(|(key, node)| (key.clone(), self.child(&key, node, Vec::new())));
                visitor.visit_map(Entries::new(entries.collect()))
            }
            Value::Array(_) | Value::Absent => Err(self.problem("this setting has no parts that a variable could set")),
        };
        self.placed(result)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        mut self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        let mut written = match self.take() {
            Value::Table(entries) => entries,
            Value::Absent => Vec::new(),
            _ => return Err(self.problem(format!("expected a table with the keys {}", fields.join(", ")))),
        };
        let mut entries = Vec::new();
        for name in fields {
            entries.extend(self.field(name, fields, &mut written)?.map(|reader| ((*name).to_owned(), reader)));
        }
        if let Some((key, node)) = written.into_iter().next() {
            let known = fields.join(", ");
            return Err(self.child(&key, node, Vec::new()).problem(format!("unknown key; the keys here are {known}")));
        }
        self.placed(visitor.visit_map(Entries::new(entries)))
    }

    fn deserialize_seq<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value, Problem> {
        let items = self.items()?;
        self.placed(visitor.visit_seq(Items(items.into_iter())))
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        match self.node.value {
            // serde's own message quotes the number, which may be a secret.
            Value::Integer(_) | Value::Float(_) => Err(self.problem("expected text, in quotes")),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _name: &'static str, visitor: V) -> Result<V::Value, Problem> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        mut self,
        _name: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Problem> {
        let (Value::Text(text) | Value::Untyped(text)) = self.take() else {
            return Err(self.problem(format!("expected one of {}", variants.join(", "))));
        };
        let variant = variants.iter().find(|variant| variant.eq_ignore_ascii_case(text.trim()));
        self.placed(visitor.visit_enum(variant.map_or(text.as_str(), |variant| variant).into_deserializer()))
    }

    parse_untyped! {
        deserialize_bool => Boolean, "expected true or false";
        deserialize_u8 => Integer, "expected a whole number";
        deserialize_u16 => Integer, "expected a whole number";
        deserialize_u32 => Integer, "expected a whole number";
        deserialize_u64 => Integer, "expected a whole number";
        deserialize_i64 => Integer, "expected a whole number";
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 f32 f64 char str bytes byte_buf unit unit_struct tuple tuple_struct map identifier ignored_any
    }
}

/// Hands a value to its type. A type that checks the value after reading it gets the place added here.
fn fill<'de, S: de::DeserializeSeed<'de>>(seed: S, reader: Reader<'_>) -> Result<S::Value, Problem> {
    let place = reader.place();
    seed.deserialize(reader).map_err(|problem| Problem { place: problem.place.or(Some(place)), ..problem })
}

struct Items<'a>(std::vec::IntoIter<Reader<'a>>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Problem;

    fn next_element_seed<S: de::DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Problem> {
        self.0.next().map(|reader| fill(seed, reader)).transpose()
    }
}

struct Entries<'a> {
    entries: std::vec::IntoIter<(String, Reader<'a>)>,
    value: Option<Reader<'a>>,
}

impl<'a> Entries<'a> {
    fn new(entries: Vec<(String, Reader<'a>)>) -> Self {
        Self { entries: entries.into_iter(), value: None }
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Problem;

    fn next_key_seed<S: de::DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Problem> {
        let Some((key, reader)) = self.entries.next() else { return Ok(None) };
        let key = reader.placed(seed.deserialize(key.into_deserializer()))?;
        self.value = Some(reader);
        Ok(Some(key))
    }

    fn next_value_seed<S: de::DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Problem> {
        fill(seed, self.value.take().ok_or_else(|| de::Error::custom("a value was read before its key"))?)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {message}", place.as_deref().unwrap_or("settings"))]
struct Problem {
    place: Option<String>,
    message: String,
}

impl de::Error for Problem {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self { place: None, message: message.to_string() }
    }

    fn missing_field(field: &'static str) -> Self {
        Self::custom(format!("{field} is required"))
    }
}
