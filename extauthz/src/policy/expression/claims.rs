//! The claims that expressions read, kept in the form that they are evaluated in.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use cel::common::types::{CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString, CelUInt};
use cel::common::value::{CowVal, Val};
use gatepass_tokens::{Payload, TokenError};
use serde_json::Value;

use super::cost;
use super::input::{Map, Reading, Unknown, Variable};

/// What a value or 16 bytes of its text take at most, with their allocations and their place in a map.
const BYTES_PER_WEIGHT: usize = 80;

#[derive(Clone, PartialEq)]
pub(crate) enum ClaimNames {
    Only(BTreeSet<Arc<str>>),
    All,
}

#[derive(Default)]
pub(crate) struct Claims(Vec<(Arc<str>, Box<dyn Val>)>);

impl ClaimNames {
    pub(crate) const NONE: Self = Self::Only(BTreeSet::new());

    pub(super) fn add(&mut self, name: &str) {
        if let Self::Only(names) = self {
            names.insert(name.into());
        }
    }
}

impl Claims {
    pub(crate) const NONE: &Self = &Self(Vec::new());

    /// `payload` is `json`, parsed. A claim that is `null` counts as absent.
    pub(crate) fn select(names: &ClaimNames, payload: &Payload<'_>, json: &[u8]) -> Result<Self, TokenError> {
        let claims: serde_json::Result<Vec<_>> = match names {
            ClaimNames::Only(names) => {
                let present = names.iter().filter_map(|name| Some((name.clone(), payload.raw(name)?)));
                present.map(|(name, json)| Ok((name, from_json(serde_json::from_str(json)?)))).collect()
            }
            ClaimNames::All => serde_json::from_slice(json).map(|all: serde_json::Map<_, _>| {
                let present = all.into_iter().filter(|(_, value)| !value.is_null());
                present.map(|(name, value)| (name.into(), from_json(value))).collect()
            }),
        };
        let mut claims = claims.map_err(|_| TokenError::Malformed)?;
        claims.shrink_to_fit();
        Ok(Self(claims))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.0.iter().map(|(name, value)| name.len() + cost::weight(&**value) as usize * BYTES_PER_WEIGHT).sum()
    }

    #[inline]
    pub(super) fn read<'v>(&'v self, variable: &'v Variable) -> Reading<'v> {
        match variable {
            Variable::Claim(name) => {
                Ok(self.0.iter().find(|(held, _)| **held == **name).map(|(_, value)| CowVal::Borrowed(&**value)))
            }
            Variable::Whole(Map::Claims) => {
                let entries = self.0.iter().map(|(name, value)| ((&**name).into(), value.clone_as_boxed()));
                Ok(Some(CowVal::owned(map_of(entries))))
            }
            Variable::Pattern(pattern) => Ok(Some(CowVal::Borrowed(pattern))),
            _ => Err(Unknown("only claims can be read here")),
        }
    }
}

pub(super) fn map_of<'v>(entries: impl Iterator<Item = (CelMapKey<'v>, Box<dyn Val + 'v>)>) -> CelMap<'v> {
    entries.collect::<HashMap<_, _>>().into()
}

fn from_json(json: Value) -> Box<dyn Val> {
    match json {
        Value::Null => Box::new(CelNull),
        Value::Bool(value) => Box::new(CelBool::from(value)),
        Value::String(text) => Box::new(CelString::from(text)),
        Value::Number(number) => match (number.as_i64(), number.as_u64()) {
            (Some(signed), _) => Box::new(CelInt::from(signed)),
            (_, Some(unsigned)) => Box::new(CelUInt::from(unsigned)),
            _ => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
        },
        Value::Array(items) => Box::new(CelList::from(items.into_iter().map(from_json).collect::<Vec<_>>())),
        Value::Object(members) => {
            Box::new(map_of(members.into_iter().map(|(key, item)| (key.into(), from_json(item)))))
        }
    }
}
