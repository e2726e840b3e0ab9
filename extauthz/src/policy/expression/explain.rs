//! An evaluation in words: the value of each term, and of each thing that was read.

use cel::common::types::{CelList, CelMap, CelOptional};
use cel::common::value::Val;
use cel::{ExecutionError, IdedExpr, Value};

use super::input::{self, Unknown, Variable};
use super::{Claims, Expression, Undecided, Values, Variables, compile, cost};

const MAX_SHOWN_CHARS: usize = 200;
/// An explanation may end up in a ticket or a CI log.
const SECRET_HEADERS: [&str; 4] = ["authorization", "cookie", "proxy-authorization", "x-api-key"];

impl Expression {
    pub(crate) fn explain<'v>(&'v self, variables: &Variables<'v>, token_header: Option<&str>) -> Vec<String> {
        self.describe(&self.values(variables), token_header)
    }

    pub(crate) fn explain_on(&self, claims: &Claims) -> Vec<String> {
        self.describe(&self.claim_values(claims), None)
    }

    fn describe(&self, values: &Values<'_>, token_header: Option<&str>) -> Vec<String> {
        let mut terms = Vec::new();
        collect_terms(&self.0.root, &mut terms);
        let terms = terms.into_iter().zip(self.term_sources()).map(|(term, source)| match values.evaluate(term) {
            Ok(holds) => format!("{holds:<5}  {source}"),
            Err(why) => format!("error  {source}: {}", self.reason(&why)),
        });
        let is_secret = |name: &str| SECRET_HEADERS.contains(&name) || token_header == Some(name);
        let inputs = self.0.inputs.iter().zip(&values.0).filter_map(|(input, reading)| {
            let value = match (&input.variable, reading) {
                (Variable::Pattern(_), _) => return None,
                (_, Err(Unknown(why))) => format!("not known: {why}"),
                (_, Ok(None)) => "absent".to_owned(),
                (Variable::Header(name), _) if is_secret(name) => "not shown".to_owned(),
                (Variable::Whole(input::Map::Headers), _) => "not shown".to_owned(),
                (_, Ok(Some(value))) => format!("{:.MAX_SHOWN_CHARS$}", show(&**value)),
            };
            Some(format!("where  {} is {value}", input.label))
        });
        terms.chain(inputs).collect()
    }

    /// The text between the operators, on one line, without the brackets that group it with its neighbours.
    fn term_sources(&self) -> impl Iterator<Item = String> {
        let (source, operators) = (&self.0.source, &self.0.operators);
        let starts = [0].into_iter().chain(operators.iter().map(|at| at + "&&".len()));
        starts.zip(operators.iter().copied().chain([source.len()])).map(|(start, end)| {
            let lines = source.get(start..end).unwrap_or_default().lines().map(str::trim);
            let joined = lines.filter(|line| !line.starts_with("//")).collect::<Vec<_>>().join(" ");
            let mut term = joined.trim();
            loop {
                let trimmed = match term.matches('(').count().cmp(&term.matches(')').count()) {
                    std::cmp::Ordering::Greater => term.strip_prefix('('),
                    std::cmp::Ordering::Less => term.strip_suffix(')'),
                    std::cmp::Ordering::Equal => None,
                };
                let Some(trimmed) = trimmed else { return term.to_owned() };
                term = trimmed.trim();
            }
        })
    }

    fn reason(&self, why: &Undecided) -> String {
        match why {
            Undecided::NotBoolean => "the value is neither true nor false".to_owned(),
            Undecided::OverBudget => format!("it costs more than {} steps", cost::BUDGET),
            Undecided::Failed(error) => {
                let input = match &**error {
                    ExecutionError::UndeclaredReference(name) => {
                        input::index(name).and_then(|at| self.0.inputs.get(at))
                    }
                    _ => None,
                };
                let message = input.map_or_else(|| error.to_string(), |input| format!("{} has no value", input.label));
                format!("{message:.MAX_SHOWN_CHARS$}")
            }
        }
    }
}

fn collect_terms<'e>(node: &'e IdedExpr, terms: &mut Vec<&'e IdedExpr>) {
    match compile::sides(node) {
        Some((left, right)) => [left, right].into_iter().for_each(|side| collect_terms(side, terms)),
        None => terms.push(node),
    }
}

fn show(value: &dyn Val) -> String {
    if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        return format!("[{}]", list.iter().map(|item| show(&**item)).collect::<Vec<_>>().join(", "));
    }
    if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        let entries = map.inner().iter().map(|(key, item)| format!("{}: {}", show(key.inner()), show(&**item)));
        let mut entries: Vec<_> = entries.collect();
        entries.sort();
        return format!("{{{}}}", entries.join(", "));
    }
    if let Some(optional) = value.downcast_ref::<CelOptional<'_>>() {
        return optional.inner().map_or_else(|| "absent".to_owned(), show);
    }
    match Value::try_from(value) {
        Ok(Value::String(text)) => format!("{text:?}"),
        Ok(Value::Bool(value)) => value.to_string(),
        Ok(Value::Int(number)) => number.to_string(),
        Ok(Value::UInt(number)) => number.to_string(),
        Ok(Value::Float(number)) => number.to_string(),
        Ok(Value::Timestamp(time)) => time.to_rfc3339(),
        Ok(Value::Null) => "null".to_owned(),
        _ => value.get_type().name().to_owned(),
    }
}
