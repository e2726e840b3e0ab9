//! A JSON Schema with its references and combinations worked out, so that two ways to write one shape are equal.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

pub(super) const UPPER_BOUNDS: [&str; 4] = ["maximum", "exclusiveMaximum", "maxLength", "maxItems"];
pub(super) const LOWER_BOUNDS: [&str; 4] = ["minimum", "exclusiveMinimum", "minLength", "minItems"];
/// Where a schema that holds itself is cut off.
const MAX_DEPTH: usize = 24;

#[derive(Default)]
pub(super) struct Shape {
    /// Empty for any type.
    pub(super) types: BTreeSet<String>,
    /// Empty for any value.
    pub(super) values: BTreeSet<String>,
    /// Fields by name, the items of a list as `[]`, and the values of a map as `{}`.
    pub(super) members: BTreeMap<String, Shape>,
    pub(super) required: BTreeSet<String>,
    pub(super) bounds: BTreeMap<&'static str, f64>,
    pub(super) pattern: Option<String>,
}

impl Shape {
    pub(super) fn of(schema: &Value, document: &Value) -> Self {
        Self::read(schema, document, 0)
    }

    fn read(schema: &Value, document: &Value, depth: usize) -> Self {
        if depth > MAX_DEPTH {
            return Self::default();
        }
        let inner = |schema| Self::read(schema, document, depth + 1);
        let schema = resolve(schema, document);
        let bounds = UPPER_BOUNDS.into_iter().chain(LOWER_BOUNDS);
        let mut shape = Self {
            types: texts(&schema["type"]),
            values: list(&schema["enum"]).chain(schema.get("const")).map(Value::to_string).collect(),
            members: entries(&schema["properties"]).map(|(name, field)| (name.clone(), inner(field))).collect(),
            required: texts(&schema["required"]),
            bounds: bounds.filter_map(|name| Some((name, schema[name].as_f64()?))).collect(),
            pattern: schema["pattern"].as_str().map(str::to_owned),
        };
        for (name, keyword) in [("[]", "items"), ("{}", "additionalProperties")] {
            if schema[keyword].is_object() {
                shape.members.insert(name.to_owned(), inner(&schema[keyword]));
            }
        }
        let variants = list(&schema["oneOf"]).chain(list(&schema["anyOf"])).map(inner).reduce(Self::or);
        list(&schema["allOf"]).map(inner).chain(variants).fold(shape, Self::and)
    }

    fn and(mut self, other: Self) -> Self {
        self.required.extend(other.required.iter().cloned());
        self.merge(other)
    }

    /// A field is required only if every variant that is an object requires it.
    fn or(mut self, other: Self) -> Self {
        match (self.types.contains("object"), other.types.contains("object")) {
            (true, true) => self.required.retain(|name| other.required.contains(name)),
            _ => self.required.extend(other.required.iter().cloned()),
        }
        self.merge(other)
    }

    fn merge(mut self, other: Self) -> Self {
        self.types.extend(other.types);
        self.values.extend(other.values);
        self.bounds.extend(other.bounds);
        self.pattern = self.pattern.or(other.pattern);
        for (name, member) in other.members {
            let merged = match self.members.remove(&name) {
                Some(own) => own.or(member),
                None => member,
            };
            self.members.insert(name, merged);
        }
        self
    }
}

/// What a `$ref` leads to, or the object itself.
pub(super) fn resolve<'a>(object: &'a Value, document: &'a Value) -> &'a Value {
    let Some(reference) = object["$ref"].as_str() else { return object };
    let target = document.pointer(reference.trim_start_matches('#'));
    resolve(target.unwrap_or_else(|| panic!("{reference} leads nowhere")), document)
}

pub(super) fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

pub(super) fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

/// One text, or a list of them.
fn texts(value: &Value) -> BTreeSet<String> {
    list(value).chain([value]).filter_map(Value::as_str).map(str::to_owned).collect()
}
