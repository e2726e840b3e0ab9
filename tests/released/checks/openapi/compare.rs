//! What a client of one OpenAPI document would find broken under another.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::shape::{LOWER_BOUNDS, Shape, UPPER_BOUNDS, entries, list, resolve};

/// A request may become more lenient, and a reply more exact.
#[derive(Clone, Copy)]
enum Direction {
    Request,
    Reply,
}

struct Comparison<'a> {
    old: &'a Value,
    new: &'a Value,
    breaks: Vec<String>,
}

pub(super) fn breaks(old: &Value, new: &Value) -> Vec<String> {
    let mut comparison = Comparison { old, new, breaks: Vec::new() };
    for (path, methods) in entries(&old["paths"]) {
        for (method, operation) in entries(methods) {
            let place = format!("{} {path}", method.to_uppercase());
            match new["paths"][path].get(method) {
                Some(current) => comparison.operation(&place, operation, current),
                None => comparison.report(&place, "is gone"),
            }
        }
    }
    comparison.breaks
}

impl Comparison<'_> {
    fn report(&mut self, place: &str, what: &str) {
        self.breaks.push(format!("{place} {what}"));
    }

    fn operation(&mut self, place: &str, old: &Value, new: &Value) {
        let accepted = credentials(new, self.new);
        for credential in credentials(old, self.old) {
            if !accepted.contains(&credential) && !accepted.contains(&json!({})) {
                self.report(place, &format!("no longer takes the credentials {credential}"));
            }
        }
        self.parameters(place, &parameters(old, self.old), &parameters(new, self.new));

        let (before, after) = (resolve(&old["requestBody"], self.old), resolve(&new["requestBody"], self.new));
        if after["required"] == true && before["required"] != true {
            self.report(place, "now needs a body");
        }
        self.content(&format!("{place} request"), before, after, Direction::Request);

        for (status, reply) in entries(&old["responses"]) {
            let place = format!("{place} reply {status}");
            match new["responses"].get(status) {
                Some(current) => self.reply(&place, resolve(reply, self.old), resolve(current, self.new)),
                None => self.report(&place, "is gone"),
            }
        }
    }

    fn parameters(&mut self, place: &str, old: &BTreeMap<String, &Value>, new: &BTreeMap<String, &Value>) {
        for (name, parameter) in old {
            self.schema(&format!("{place} {name}"), parameter, new.get(name).copied(), Direction::Request);
        }
        for (name, parameter) in new {
            if parameter["required"] == true && old.get(name).is_none_or(|before| before["required"] != true) {
                self.report(place, &format!("now needs {name}"));
            }
        }
    }

    fn reply(&mut self, place: &str, old: &Value, new: &Value) {
        self.content(place, old, new, Direction::Reply);
        for (name, header) in entries(&old["headers"]) {
            self.schema(&format!("{place} header {name}"), header, new["headers"].get(name), Direction::Reply);
        }
    }

    fn content(&mut self, place: &str, old: &Value, new: &Value, direction: Direction) {
        for (media_type, body) in entries(&old["content"]) {
            self.schema(&format!("{place} {media_type} "), body, new["content"].get(media_type), direction);
        }
    }

    /// Compares two objects that each hold a `schema`.
    fn schema(&mut self, place: &str, old: &Value, new: Option<&Value>, direction: Direction) {
        let Some(new) = new else { return self.report(place, "is gone") };
        self.shape(place, &Shape::of(&old["schema"], self.old), &Shape::of(&new["schema"], self.new), direction);
    }

    fn shape(&mut self, place: &str, old: &Shape, new: &Shape, direction: Direction) {
        // The reader must take every type that the writer may send, and ask for no field that it may leave out.
        let (writer, reader) = match direction {
            Direction::Request => (old, new),
            Direction::Reply => (new, old),
        };
        if !reader.types.is_empty() && (writer.types.is_empty() || !writer.types.is_subset(&reader.types)) {
            self.report(place, &format!("was {:?} and is {:?}", old.types, new.types));
        }
        for name in reader.required.difference(&writer.required) {
            self.report(place, &format!("has changed whether {name} is required"));
        }
        if !new.values.is_empty() {
            for value in old.values.difference(&new.values) {
                self.report(place, &format!("has lost the value {value}"));
            }
        }
        if matches!(direction, Direction::Request) {
            self.limits(place, old, new);
        }
        for (name, member) in &old.members {
            let place = format!("{place}.{name}");
            match new.members.get(name) {
                Some(current) => self.shape(&place, member, current, direction),
                None => self.report(&place, "is gone"),
            }
        }
    }

    fn limits(&mut self, place: &str, old: &Shape, new: &Shape) {
        if old.values.is_empty() && !new.values.is_empty() {
            self.report(place, "now takes only listed values");
        }
        if new.pattern.is_some() && new.pattern != old.pattern {
            self.report(place, "has a new pattern");
        }
        for (name, bound) in &new.bounds {
            let is_tighter = old.bounds.get(name).is_none_or(|before| {
                (UPPER_BOUNDS.contains(name) && bound < before) || (LOWER_BOUNDS.contains(name) && bound > before)
            });
            if is_tighter {
                self.report(place, &format!("has a tighter {name}"));
            }
        }
    }
}

/// The ways to authenticate, of which one is needed. `{}` is to send nothing.
fn credentials(operation: &Value, document: &Value) -> Vec<Value> {
    let listed: Vec<_> = list(operation.get("security").unwrap_or(&document["security"])).cloned().collect();
    if listed.is_empty() { vec![json!({})] } else { listed }
}

/// By place and name, as in `query limit`.
fn parameters<'a>(operation: &'a Value, document: &'a Value) -> BTreeMap<String, &'a Value> {
    let key = |parameter: &Value| ["in", "name"].map(|part| parameter[part].as_str().unwrap()).join(" ");
    let resolved = list(&operation["parameters"]).map(|parameter| resolve(parameter, document));
    resolved.map(|parameter| (key(parameter), parameter)).collect()
}
