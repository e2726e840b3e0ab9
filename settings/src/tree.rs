//! A TOML file as a tree whose nodes remember where they were written.

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::{Error, Source};

pub(crate) struct Node {
    pub(crate) value: Value,
    pub(crate) origin: Origin,
}

pub(crate) enum Value {
    Table(Vec<(String, Node)>),
    Array(Vec<Node>),
    Text(String),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    /// Text from a variable or a secret file, which becomes whatever type its setting has.
    Untyped(String),
    /// Not in the file, but variables set things below it.
    Absent,
}

#[derive(Clone)]
pub(crate) enum Origin {
    File,
    Line(usize),
    Variable(String),
}

impl Node {
    pub(crate) fn keys(self) -> Vec<String> {
        match self.value {
            Value::Table(entries) => entries.into_iter().map(|(key, _)| key).collect(),
            _ => Vec::new(),
        }
    }
}

pub(crate) fn parse(source: &Source) -> Result<Node, Error> {
    let lines = Lines(source.text.match_indices('\n').map(|(offset, _)| offset).collect());
    // Only the message is shown: toml's own rendering quotes the line, which may hold a secret.
    let table = DeTable::parse(&source.text).map_err(|error| {
        let line = lines.at(error.span().map_or(0, |span| span.start));
        Error(format!("{} line {line}: {}", source.name(), error.message()))
    })?;
    Ok(Node { value: lines.table(table.into_inner()), origin: Origin::File })
}

/// The offsets of a text's line ends.
struct Lines(Vec<usize>);

impl Lines {
    fn at(&self, offset: usize) -> usize {
        self.0.partition_point(|end| *end < offset) + 1
    }

    fn table(&self, table: DeTable<'_>) -> Value {
        let entry = |(key, value): (Spanned<std::borrow::Cow<'_, str>>, Spanned<DeValue<'_>>)| {
            let node = self.node(key.span().start, value.into_inner());
            (key.into_inner().into_owned(), node)
        };
        Value::Table(table.into_iter().map(entry).collect())
    }

    fn node(&self, offset: usize, value: DeValue<'_>) -> Node {
        let value = match value {
            DeValue::Table(table) => self.table(table),
            DeValue::Array(items) => {
                Value::Array(items.into_iter().map(|item| self.node(item.span().start, item.into_inner())).collect())
            }
            DeValue::String(text) => Value::Text(text.into_owned()),
            DeValue::Boolean(flag) => Value::Boolean(flag),
            DeValue::Datetime(time) => Value::Text(time.to_string()),
            DeValue::Float(number) => Value::Float(number.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .map_or_else(|_| Value::Text(number.to_string()), Value::Integer),
        };
        Node { value, origin: Origin::Line(self.at(offset)) }
    }
}
