//! The budget of one evaluation.
//!
//! Every operation that an expression may use takes time in proportion to its operands. So it is enough to charge for
//! each value as it is read, by its size, and for each round of a loop, by the size of its body.

use std::cell::Cell;

use cel::ExecutionError;
use cel::common::types::{CelBytes, CelList, CelMap, CelOptional, CelString};
use cel::common::value::Val;

/// A unit is one step, one value, or this many bytes of text.
pub(super) const BYTES_PER_UNIT: usize = 16;
pub(super) const BUDGET: u64 = 50_000;

thread_local! {
    /// `None` once it is overspent. The `cel` crate's functions take no state, and an evaluation stays on its thread.
    static LEFT: Cell<Option<u64>> = const { Cell::new(None) };
}

/// `None` if it spent too much, whatever it came to.
#[inline]
pub(super) fn within_budget<T>(evaluate: impl FnOnce() -> T) -> Option<T> {
    LEFT.set(Some(BUDGET));
    let result = evaluate();
    LEFT.get().map(|_| result)
}

pub(super) struct Overspent;

pub(super) fn spend(units: u64) -> Result<(), Overspent> {
    let left = LEFT.get().and_then(|left| left.checked_sub(units));
    LEFT.set(left);
    left.map(drop).ok_or(Overspent)
}

/// What reading a value costs. Once the budget is overspent, that is not worth working out.
pub(super) fn spend_on(value: &dyn Val) -> Result<(), Overspent> {
    LEFT.get().ok_or(Overspent)?;
    spend(weight(value))
}

pub(super) fn weight(value: &dyn Val) -> u64 {
    let contents = if let Some(text) = value.downcast_ref::<CelString<'_>>() {
        (text.len() / BYTES_PER_UNIT) as u64
    } else if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        list.iter().map(|item| weight(&**item)).sum()
    } else if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        map.inner().iter().map(|(key, item)| weight(key.inner()) + weight(&**item)).sum()
    } else if let Some(bytes) = value.downcast_ref::<CelBytes<'_>>() {
        (bytes.inner().len() / BYTES_PER_UNIT) as u64
    } else {
        value.downcast_ref::<CelOptional<'_>>().and_then(CelOptional::inner).map_or(0, weight)
    };
    1 + contents
}

impl From<Overspent> for ExecutionError {
    fn from(_: Overspent) -> Self {
        Self::InternalError(String::new())
    }
}
