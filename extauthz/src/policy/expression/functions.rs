//! The functions that an expression may call.

use std::any::Any;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use cel::common::types::{CelBool, CelString, CelUInt, DYN_TYPE, STRING_TYPE, Type, UINT_TYPE};
use cel::common::value::{CowVal, StaticVal, Val};
use cel::{Context, DeclarationError, Env, ExecutionError};
use ipnet::IpNet;
use regex::bytes::{Regex, RegexBuilder};

use super::cost;

/// Only those whose time is linear in their operands, which the budget relies on. `replace` and `join` are not.
pub(super) const NAMES: [&str; 36] = [
    "bool",
    "bytes",
    "cidr",
    "contains",
    "containsIP",
    "double",
    "duration",
    "dyn",
    "endsWith",
    "getDate",
    "getDayOfMonth",
    "getDayOfWeek",
    "getDayOfYear",
    "getFullYear",
    "getHours",
    "getMilliseconds",
    "getMinutes",
    "getMonth",
    "getSeconds",
    "hasValue",
    "int",
    "lowerAscii",
    "matches",
    "or",
    "orValue",
    "size",
    "split",
    "startsWith",
    "string",
    "substring",
    "timestamp",
    "trim",
    "type",
    "uint",
    "upperAscii",
    "value",
];

/// Charges for a value, and gives it back.
pub(super) const METER: &str = "@meter";
/// Charges for a round over each of a loop's items, and gives them back.
pub(super) const METER_LOOP: &str = "@meter_loop";

pub(super) static CONTEXT: LazyLock<Context<'static, 'static>> = LazyLock::new(|| {
    // With no functions every call is an error, so a failure here refuses.
    Context::with_env(Arc::new(environment().unwrap_or_default()))
});

fn environment() -> Result<Env, DeclarationError> {
    let mut env = Env::stdlib();
    env.add_extension(cel::extensions::strings)?;
    env.add_overload(METER, METER, vec![DYN_TYPE], meter)?;
    env.add_overload(METER_LOOP, METER_LOOP, vec![DYN_TYPE, UINT_TYPE], meter_loop)?;
    env.add_overload("matches", "matches", vec![STRING_TYPE, DYN_TYPE], matches)?;
    env.add_member_overload("matches", "string_matches", STRING_TYPE, vec![DYN_TYPE], matches)?;
    // `cidr("10.0.0.0/8").containsIP(request.address)`, as in Kubernetes. A range stays a string.
    env.add_overload("cidr", "cidr", vec![STRING_TYPE], meter)?;
    env.add_member_overload("containsIP", "containsIP", STRING_TYPE, vec![STRING_TYPE], contains_ip)?;
    Ok(env)
}

type Outcome<'b, 'v> = Result<CowVal<'b, 'v>, ExecutionError>;

fn meter<'b, 'v>(mut args: Vec<CowVal<'b, 'v>>) -> Outcome<'b, 'v> {
    let value = args.pop().ok_or(ExecutionError::MissingArgumentOrTarget)?;
    cost::spend_on(&*value)?;
    Ok(value)
}

fn meter_loop<'b, 'v>(mut args: Vec<CowVal<'b, 'v>>) -> Outcome<'b, 'v> {
    let each_round = args.pop().and_then(|cost| cost.downcast_ref::<CelUInt>().map(|cost| *cost.inner()));
    let items = args.pop().ok_or(ExecutionError::MissingArgumentOrTarget)?;
    let rounds = items.as_sizer().map_or(0, |items| items.size().inner().unsigned_abs());
    cost::spend(rounds.saturating_mul(each_round.unwrap_or(u64::MAX)))?;
    Ok(items)
}

fn matches<'b, 'v>(args: Vec<CowVal<'b, 'v>>) -> Outcome<'b, 'v> {
    let text = text(&args, 0)?;
    let pattern = args.get(1).and_then(|pattern| pattern.downcast_ref::<Pattern>());
    let pattern = pattern.ok_or(ExecutionError::MissingArgumentOrTarget)?;
    cost::spend(text.len() as u64 * pattern.cost_per_byte)?;
    Ok(CowVal::owned(CelBool::from(pattern.regex.is_match(text.as_bytes()))))
}

fn contains_ip<'b, 'v>(args: Vec<CowVal<'b, 'v>>) -> Outcome<'b, 'v> {
    let invalid = |error: &dyn std::error::Error| ExecutionError::function_error("containsIP", error);
    let range: IpNet = text(&args, 0)?.parse().map_err(|error| invalid(&error))?;
    let address: IpAddr = text(&args, 1)?.parse().map_err(|error| invalid(&error))?;
    Ok(CowVal::owned(CelBool::from(range.contains(&address.to_canonical()))))
}

fn text<'a>(args: &'a [CowVal<'_, '_>], at: usize) -> Result<&'a str, ExecutionError> {
    let text = args.get(at).and_then(|value| value.downcast_ref::<CelString<'_>>());
    text.map(CelString::inner).ok_or(ExecutionError::MissingArgumentOrTarget)
}

/// The `cel` crate's own `matches` compiles its pattern at every call, and takes one that a caller sent.
#[derive(Clone, Debug)]
pub(super) struct Pattern {
    regex: Regex,
    cost_per_byte: u64,
}

static PATTERN_TYPE: Type = Type::new_unspecified_type("pattern");

impl Pattern {
    /// A search takes at worst the text's length times the pattern's compiled size, so the size sets the price.
    pub(super) fn compile(source: &str) -> Result<Self, String> {
        for cost_per_byte in [1, 4, 16] {
            // Without Unicode, `\d` and `\w` mean what they do in CEL.
            match RegexBuilder::new(source).unicode(false).size_limit(cost_per_byte * 4096).build() {
                Ok(regex) => return Ok(Self { regex, cost_per_byte: cost_per_byte as u64 }),
                Err(regex::Error::CompiledTooBig(_)) => {}
                Err(error) => return Err(error.to_string()),
            }
        }
        Err("the pattern takes more than 64 KiB once compiled".to_owned())
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.regex.as_str() == other.regex.as_str()
    }
}

impl Val for Pattern {
    fn get_type(&self) -> &Type {
        &PATTERN_TYPE
    }

    fn cel_type() -> &'static Type {
        &PATTERN_TYPE
    }

    fn clone_as_boxed<'v>(&self) -> Box<dyn Val + 'v> {
        Box::new(self.clone())
    }

    fn as_any(&self) -> Option<&dyn Any> {
        Some(self)
    }
}

impl StaticVal for Pattern {}
