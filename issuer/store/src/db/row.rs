//! Reads a row of either database into a struct by column names, or into a tuple by position.

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{DeserializeOwned, Deserializer, IntoDeserializer, Visitor};
use serde::forward_to_deserialize_any;
use serde_json::Error as DecodeError;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Column, Row as _, TypeInfo, ValueRef};

use gatepass_platform::Result;

#[derive(Clone)]
pub(crate) struct Row(Vec<(String, Cell)>);

#[derive(Clone)]
enum Cell {
    Null,
    /// Also a boolean, as SQLite has it.
    Integer(i64),
    /// Also a list or an object, as JSON.
    Text(String),
}

impl Row {
    pub(crate) fn of_sqlite(row: &SqliteRow) -> Result<Self> {
        let cell = |at: usize| -> sqlx::Result<Cell> {
            let raw = row.try_get_raw(at)?;
            Ok(match raw.type_info().name() {
                _ if raw.is_null() => Cell::Null,
                "TEXT" => Cell::Text(row.try_get_unchecked(at)?),
                _ => Cell::Integer(row.try_get_unchecked(at)?),
            })
        };
        row.columns()
            .iter()
            .map(|column| Ok((column.name().to_owned(), cell(column.ordinal())?)))
            .collect::<Result<_>>()
            .map(Self)
    }

    pub(crate) fn of_postgres(row: &PgRow) -> Result<Self> {
        let cell = |at: usize| -> sqlx::Result<Cell> {
            let raw = row.try_get_raw(at)?;
            Ok(match raw.type_info().name() {
                _ if raw.is_null() => Cell::Null,
                "BOOL" => Cell::Integer(row.try_get::<bool, _>(at)?.into()),
                "INT4" => Cell::Integer(row.try_get::<i32, _>(at)?.into()),
                "INT8" => Cell::Integer(row.try_get(at)?),
                _ => Cell::Text(row.try_get(at)?),
            })
        };
        row.columns()
            .iter()
            .map(|column| Ok((column.name().to_owned(), cell(column.ordinal())?)))
            .collect::<Result<_>>()
            .map(Self)
    }

    pub(crate) fn read<T: DeserializeOwned>(self) -> Result<T> {
        Ok(T::deserialize(self)?)
    }
}

impl<'de> Deserializer<'de> for Row {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        visitor.visit_map(MapDeserializer::new(self.0.into_iter()))
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, DecodeError> {
        visitor.visit_seq(SeqDeserializer::new(self.0.into_iter().map(|(_, cell)| cell)))
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> Deserializer<'de> for Cell {
    type Error = DecodeError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        match self {
            Self::Null => visitor.visit_unit(),
            Self::Integer(integer) => visitor.visit_i64(integer),
            Self::Text(text) => visitor.visit_string(text),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        match self {
            Self::Integer(integer) => visitor.visit_bool(integer != 0),
            other => other.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        if matches!(self, Self::Null) { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, DecodeError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, DecodeError> {
        match self {
            Self::Text(text) => visitor.visit_enum(text.into_deserializer()),
            other => other.deserialize_any(visitor),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        match self {
            Self::Text(json) => serde_json::from_str::<serde_json::Value>(&json)?.deserialize_any(visitor),
            other => other.deserialize_any(visitor),
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, DecodeError> {
        self.deserialize_map(visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, DecodeError> {
        self.deserialize_map(visitor)
    }

    forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct tuple tuple_struct
        identifier ignored_any
    }
}

impl IntoDeserializer<'_, DecodeError> for Cell {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
