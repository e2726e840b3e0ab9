//! Routes: which one applies to a request, and the conditions that it sets.

mod compact;
mod condition;
mod expression;
mod hosts;
mod lint;
mod path;
mod pattern;
mod route;
mod routes;
mod tree;

pub(crate) use condition::{Condition, ForAnonymous, Membership};
pub(crate) use expression::{ClaimNames, Claims, Expression, Variables};
pub(crate) use route::{Route, RouteEntry, staleness};
pub(crate) use routes::{Matched, Routes};
