//! What an expression can read.

use std::fmt;

use cel::common::types::{CelBool, CelOptional};
use cel::common::value::CowVal;

use super::functions::Pattern;
use crate::model::Field;

pub(super) struct Input {
    pub(super) variable: Variable,
    pub(super) access: Access,
    /// How messages refer to it.
    pub(super) label: String,
    /// Its first use.
    pub(super) position: Position,
}

#[derive(PartialEq)]
pub(super) enum Variable {
    Kind,
    Identity(Field),
    Claim(String),
    Parameter(String),
    Method,
    Host,
    Address,
    Time,
    Header(String),
    Query(String),
    /// A map used as a whole, as by `size(claims)`.
    Whole(Map),
    /// The regular expression of a `matches`, compiled.
    Pattern(Pattern),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Map {
    Caller,
    Claims,
    Path,
    Request,
    Headers,
    Query,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    /// `map.key` or `map["key"]`.
    Value,
    /// `has(map.key)` or `"key" in map`.
    Presence,
    /// `map.?key` or `map[?"key"]`.
    Optional,
}

/// A value that cannot be told, and why. It is an error in every kind of [`Access`], so it never counts as absent.
#[derive(Clone, Copy)]
pub(super) struct Unknown(pub(super) &'static str);

pub(super) type Reading<'v> = Result<Option<CowVal<'v, 'v>>, Unknown>;

#[derive(Clone, Copy)]
pub(super) struct Position {
    pub(super) line: usize,
    pub(super) column: usize,
}

/// The name that stands for an input in a compiled expression. No source text can spell it.
pub(super) fn name(index: usize) -> String {
    format!("@{index}")
}

pub(super) fn index(name: &str) -> Option<usize> {
    name.strip_prefix('@')?.parse().ok()
}

impl Variable {
    pub(super) fn needs_only_claims(&self) -> bool {
        matches!(self, Self::Claim(_) | Self::Whole(Map::Claims) | Self::Pattern(_))
    }
}

impl Map {
    pub(super) fn named(name: &str) -> Option<Self> {
        [Self::Caller, Self::Claims, Self::Path, Self::Request].into_iter().find(|map| map.label() == name)
    }

    pub(super) fn label(self) -> &'static str {
        match self {
            Self::Caller => "caller",
            Self::Claims => "claims",
            Self::Path => "path",
            Self::Request => "request",
            Self::Headers => "request.headers",
            Self::Query => "request.query",
        }
    }

    pub(super) fn member(self, key: &str) -> Result<Variable, String> {
        Ok(match (self, key) {
            (Self::Caller, "kind") => Variable::Kind,
            (Self::Caller, _) => match Field::ALL.into_iter().find(|field| field.key() == key) {
                Some(field) => Variable::Identity(field),
                None => {
                    return Err(format!("caller has no {key}; it has kind, {}", Field::ALL.map(Field::key).join(", ")));
                }
            },
            (Self::Claims, _) => Variable::Claim(key.to_owned()),
            (Self::Path, _) => Variable::Parameter(key.to_owned()),
            (Self::Request, "method") => Variable::Method,
            (Self::Request, "host") => Variable::Host,
            (Self::Request, "address") => Variable::Address,
            (Self::Request, "time") => Variable::Time,
            (Self::Request, "headers") => Variable::Whole(Self::Headers),
            (Self::Request, "query") => Variable::Whole(Self::Query),
            (Self::Request, _) => {
                return Err(format!("request has no {key}; it has method, host, headers, query, address, time"));
            }
            (Self::Headers, _) => match key.parse::<http::HeaderName>() {
                Ok(name) => Variable::Header(name.as_str().to_owned()),
                Err(_) => return Err(format!("{key:?} is not a header's name")),
            },
            (Self::Query, _) => Variable::Query(key.to_owned()),
        })
    }
}

impl Access {
    #[inline]
    pub(super) fn apply(self, reading: Reading<'_>) -> Reading<'_> {
        let value = reading?;
        Ok(match self {
            Self::Value => value,
            Self::Presence => Some(CowVal::owned(CelBool::from(value.is_some()))),
            Self::Optional => Some(CowVal::owned(CelOptional::from(value.map(CowVal::into_owned)))),
        })
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {} of the expression", self.line, self.column)
    }
}
