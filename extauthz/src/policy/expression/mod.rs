//! CEL expressions: compiled when the settings load, and evaluated by the `cel` crate within a budget.
//!
//! Compiling replaces each use of a variable, such as `claims.kyc_status`, by a numbered input. An evaluation then
//! reads only those, and builds no map of the request.

mod claims;
mod compile;
mod cost;
mod explain;
mod functions;
mod input;
mod variables;

use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use cel::common::types::CelBool;
use cel::common::value::CowVal;
use cel::context::VariableResolver;
use cel::{ExecutionError, IdedExpr, Value};
pub(crate) use claims::{ClaimNames, Claims};
pub(super) use compile::is_identifier;
use input::{Input, Map, Reading, Variable};
use serde::Deserialize;
pub(crate) use variables::Variables;

#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Expression(Arc<Compiled>);

struct Compiled {
    source: String,
    root: IdedExpr,
    inputs: Vec<Input>,
    /// Where the `&&` and `||` between its terms stand in the source.
    operators: Vec<usize>,
}

/// Why an expression is neither true nor false.
pub(crate) enum Undecided {
    Failed(Box<ExecutionError>),
    NotBoolean,
    OverBudget,
}

/// What each input holds in one evaluation. `Ok(None)` is a key that is known to be absent.
struct Values<'v>(Vec<Reading<'v>>);

impl Expression {
    pub(crate) fn evaluate<'v>(&'v self, variables: &Variables<'v>) -> Result<bool, Undecided> {
        self.values(variables).evaluate(&self.0.root)
    }

    /// For an expression that has passed [`ensure_reads_only_claims`](Self::ensure_reads_only_claims).
    pub(crate) fn evaluate_on(&self, claims: &Claims) -> Result<bool, Undecided> {
        self.claim_values(claims).evaluate(&self.0.root)
    }

    pub(crate) fn ensure_reads_only_claims(&self) -> anyhow::Result<()> {
        match self.0.inputs.iter().find(|input| !input.variable.needs_only_claims()) {
            Some(input) => anyhow::bail!("{}: only `claims` can be read here, not {}", input.position, input.label),
            None => Ok(()),
        }
    }

    pub(super) fn ensure_parameters_exist(&self, exists: impl Fn(&str) -> bool) -> anyhow::Result<()> {
        for input in &self.0.inputs {
            if let Variable::Parameter(name) = &input.variable {
                anyhow::ensure!(exists(name), "{}: the route has no parameter {{{name}}}", input.position);
            }
        }
        Ok(())
    }

    pub(super) fn reads_parameter(&self, name: &str) -> bool {
        self.variables().any(|variable| match variable {
            Variable::Parameter(read) => read == name,
            other => *other == Variable::Whole(Map::Path),
        })
    }

    /// The headers that it reads by name, in lower case.
    pub(crate) fn headers(&self) -> impl Iterator<Item = &str> {
        self.variables().filter_map(|variable| if let Variable::Header(name) = variable { Some(&**name) } else { None })
    }

    pub(crate) fn add_claims_to(&self, names: &mut ClaimNames) {
        for variable in self.variables() {
            match variable {
                Variable::Claim(name) => names.add(name),
                Variable::Whole(Map::Claims) => *names = ClaimNames::All,
                _ => {}
            }
        }
    }

    fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.inputs.iter().map(|input| &input.variable)
    }

    fn values<'v>(&'v self, variables: &Variables<'v>) -> Values<'v> {
        Values(self.0.inputs.iter().map(|input| input.access.apply(variables.read(&input.variable))).collect())
    }

    fn claim_values<'v>(&'v self, claims: &'v Claims) -> Values<'v> {
        Values(self.0.inputs.iter().map(|input| input.access.apply(claims.read(&input.variable))).collect())
    }
}

impl Values<'_> {
    fn evaluate(&self, expression: &IdedExpr) -> Result<bool, Undecided> {
        let mut context = functions::CONTEXT.new_inner_scope();
        context.set_variable_resolver(self);
        let run = || match Value::resolve_val(expression, &context) {
            Ok(value) => value.downcast_ref::<CelBool>().map(|holds| *holds.inner()).ok_or(Undecided::NotBoolean),
            Err(error) => Err(Undecided::Failed(Box::new(error))),
        };
        // A panic on a caller's input must end in a refusal. A proxy may be set to admit a request whose check fails.
        let panicked = |_| Undecided::Failed(Box::new(ExecutionError::InternalError("it panicked".to_owned())));
        cost::within_budget(|| catch_unwind(AssertUnwindSafe(run)).map_err(panicked)?).ok_or(Undecided::OverBudget)?
    }
}

impl VariableResolver for Values<'_> {
    /// `None` makes the reference an error, which is what CEL makes of a missing key.
    fn resolve<'b>(&'b self, name: &str) -> Option<CowVal<'b, 'b>> {
        let value = self.0.get(input::index(name)?)?.as_ref().ok()?.as_deref()?;
        cost::spend_on(value).ok()?;
        Some(CowVal::Borrowed(value))
    }
}

impl TryFrom<String> for Expression {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        compile::compile(source).map(Arc::new).map(Self)
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.0.source == other.0.source
    }
}

impl Eq for Expression {}

impl Hash for Expression {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.source.hash(state);
    }
}
