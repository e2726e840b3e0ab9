//! Parses an expression, checks its names, and rewrites it to read numbered inputs and to count its cost.

use cel::IdedExpr;
use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, SourceInfo, operators};
use cel::parser::Parser;

use super::functions::{self, Pattern};
use super::input::{self, Access, Input, Map, Position, Variable};
use super::{Compiled, cost};

const MAX_SOURCE_BYTES: usize = 4096;
/// Of brackets and calls within each other.
const MAX_NESTING: u16 = 32;
/// Of the tree, in which a macro adds levels and each link of `a + b + c` is one. The evaluator recurses.
const MAX_DEPTH: usize = 64;
/// The generated parser needs megabytes for the deepest text that fits, and the loading thread may be Envoy's.
const PARSER_STACK_BYTES: usize = 64 << 20;
const TYPES: [&str; 9] = ["bool", "bytes", "double", "int", "list", "map", "null_type", "string", "uint"];

pub(super) fn compile(source: String) -> Result<Compiled, String> {
    if source.len() > MAX_SOURCE_BYTES {
        return Err(format!("the expression is longer than {MAX_SOURCE_BYTES} bytes"));
    }
    if source.trim().is_empty() {
        return Err("the expression is empty; write one or leave the key out".to_owned());
    }
    let thread = std::thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn(|| parse_and_rewrite(source));
    let thread = thread.map_err(|error| format!("cannot start the parser's thread: {error}"))?;
    thread.join().map_err(|_| "the parser failed on this expression".to_owned())?
}

fn parse_and_rewrite(source: String) -> Result<Compiled, String> {
    let parser = Parser::new().enable_optional_syntax(true).max_recursion_depth(MAX_NESTING);
    let (mut root, offsets) = parser.parse_with_source_info(&source).map_err(|errors| match errors.errors.first() {
        Some(error) => {
            let [line, column] = [error.pos.0, error.pos.1].map(|count| count.max(1).unsigned_abs());
            format!("{}: {}", Position { line, column }, error.msg)
        }
        None => "the expression cannot be read".to_owned(),
    })?;
    let mut compiler = Compiler { offsets: &offsets, inputs: Vec::new(), locals: Vec::new(), cost: 0, depth: 0 };
    compiler.rewrite(&mut root)?;
    let mut operators = Vec::new();
    compiler.find_operators(&root, &mut operators);
    Ok(Compiled { inputs: compiler.inputs, source, root, operators })
}

/// The two sides of an `&&` or `||`.
pub(super) fn sides(node: &IdedExpr) -> Option<(&IdedExpr, &IdedExpr)> {
    let Expr::Call(CallExpr { func_name, args, .. }) = &node.expr else { return None };
    let is_logical = [operators::LOGICAL_AND, operators::LOGICAL_OR].contains(&func_name.as_str());
    args.first().zip(args.get(1)).filter(|_| is_logical)
}

struct Compiler<'c> {
    offsets: &'c SourceInfo,
    inputs: Vec<Input>,
    /// The variables of the loops around the node at hand.
    locals: Vec<String>,
    /// What it takes to visit each of the nodes so far once.
    cost: u64,
    depth: usize,
}

impl Compiler<'_> {
    fn rewrite(&mut self, node: &mut IdedExpr) -> Result<(), String> {
        if self.depth == MAX_DEPTH {
            return Err(format!("{}: the expression is nested too deeply", self.position(node)));
        }
        (self.cost, self.depth) = (self.cost + 1, self.depth + 1);
        self.rewrite_node(node)?;
        self.depth -= 1;
        Ok(())
    }

    fn rewrite_node(&mut self, node: &mut IdedExpr) -> Result<(), String> {
        let position = self.position(node);
        let placed = |message: String| format!("{position}: {message}");
        if let Some((variable, access, label)) = self.reference(node).map_err(placed)? {
            node.expr = self.input(Input { variable, access, label, position });
            return Ok(());
        }
        match &mut node.expr {
            Expr::Literal(literal) => self.cost += cost::weight(&*literal.to_val()),
            Expr::Ident(name) if self.locals.contains(name) => {
                // A loop's own result has a name that starts so, and the evaluator looks for it unwrapped.
                if !name.starts_with('@') {
                    wrap(node, functions::METER, None);
                }
            }
            Expr::Ident(name) if TYPES.contains(&name.as_str()) => {}
            Expr::Ident(name) => {
                return Err(placed(format!(
                    "unknown variable {name}; the variables are caller, claims, path, request"
                )));
            }
            Expr::Select(select) => self.rewrite(&mut select.operand)?,
            Expr::List(list) => list.elements.iter_mut().try_for_each(|element| self.rewrite(element))?,
            Expr::Map(map) => {
                for entry in &mut map.entries {
                    let EntryExpr::MapEntry(entry) = &mut entry.expr else { return Err(placed(NO_MESSAGES.into())) };
                    self.rewrite(&mut entry.key)?;
                    self.rewrite(&mut entry.value)?;
                }
            }
            Expr::Call(call) => {
                self.rewrite_call(call, position)?;
                // Its result is a list that may weigh much more than the text.
                if call.func_name == "split" {
                    wrap(node, functions::METER, None);
                }
            }
            Expr::Comprehension(comprehension) => self.rewrite_loop(comprehension)?,
            Expr::Struct(_) | Expr::Unspecified => return Err(placed(NO_MESSAGES.into())),
        }
        Ok(())
    }

    fn rewrite_call(&mut self, call: &mut CallExpr, position: Position) -> Result<(), String> {
        let name = call.func_name.clone();
        let is_operator = name.starts_with(['@', '!', '-']) || name.starts_with('_') && !is_identifier(&name);
        if !is_operator && !functions::NAMES.contains(&name.as_str()) {
            return Err(format!(
                "{position}: unknown function {name}; the functions are {}",
                functions::NAMES.join(", ")
            ));
        }
        call.target
            .iter_mut()
            .map(|target| &mut **target)
            .chain(&mut call.args)
            .try_for_each(|arg| self.rewrite(arg))?;
        let literal = call.args.last().and_then(text);
        match name.as_str() {
            "matches" => {
                let source = literal.ok_or_else(|| format!("{position}: the pattern of matches must be a literal"))?;
                let pattern = Pattern::compile(source).map_err(|error| format!("{position}: {error}"))?;
                let (variable, label) = (Variable::Pattern(pattern), format!("{source:?}"));
                let expr = self.input(Input { variable, access: Access::Value, label, position });
                call.args.pop();
                call.args.push(IdedExpr { id: 0, expr });
            }
            "cidr" if literal.is_some_and(|range| range.parse::<ipnet::IpNet>().is_err()) => {
                return Err(format!("{position}: cidr needs a range such as \"10.0.0.0/8\""));
            }
            _ => {}
        }
        Ok(())
    }

    /// A loop pays for all its rounds before the first, so that no error inside it can be a way to go on unpaid.
    fn rewrite_loop(&mut self, parts: &mut ComprehensionExpr) -> Result<(), String> {
        self.rewrite(&mut parts.iter_range)?;
        self.rewrite(&mut parts.accu_init)?;
        let (outer_locals, cost_before) = (self.locals.len(), self.cost);
        self.locals.extend([parts.iter_var.clone(), parts.accu_var.clone()]);
        self.rewrite(&mut parts.loop_cond)?;
        self.rewrite(&mut parts.loop_step)?;
        self.rewrite(&mut parts.result)?;
        self.locals.truncate(outer_locals);
        let each_round = LiteralValue::UInt((self.cost - cost_before).into());
        wrap(&mut parts.iter_range, functions::METER_LOOP, Some(each_round));
        Ok(())
    }

    /// The variable that this node reads, if it is no more than that.
    fn reference(&self, node: &IdedExpr) -> Result<Option<(Variable, Access, String)>, String> {
        if let Some((map, key, access)) = member(node).and_then(|(of, key, access)| Some((self.map(of)?, key, access)))
        {
            let label = match is_identifier(key) {
                true => format!("{}.{key}", map.label()),
                false => format!("{}[{key:?}]", map.label()),
            };
            let label = if access == Access::Presence { format!("has({label})") } else { label };
            return Ok(Some((map.member(key)?, access, label)));
        }
        // The guards against other spellings and held-back headers need the name when the settings load.
        if let Some(map @ (Map::Headers | Map::Query)) = looked_up(node).and_then(|of| self.map(of)) {
            return Err(format!("the key of {} must be a literal", map.label()));
        }
        match self.map(node) {
            Some(Map::Request) => Err("request cannot be used as a whole; name a field, as in request.method".into()),
            Some(map) => Ok(Some((Variable::Whole(map), Access::Value, map.label().to_owned()))),
            None => Ok(None),
        }
    }

    fn map(&self, node: &IdedExpr) -> Option<Map> {
        if let Expr::Ident(name) = &node.expr {
            return Map::named(name).filter(|_| !self.locals.contains(name));
        }
        let (of, key, Access::Value) = member(node)? else { return None };
        match self.map(of)?.member(key) {
            Ok(Variable::Whole(map)) => Some(map),
            _ => None,
        }
    }

    fn input(&mut self, input: Input) -> Expr {
        let same = |known: &Input| known.variable == input.variable && known.access == input.access;
        let index = self.inputs.iter().position(same).unwrap_or_else(|| {
            self.inputs.push(input);
            self.inputs.len() - 1
        });
        Expr::Ident(input::name(index))
    }

    fn find_operators(&self, node: &IdedExpr, found: &mut Vec<usize>) {
        if let Some((left, right)) = sides(node) {
            self.find_operators(left, found);
            found.push(self.offset(node));
            self.find_operators(right, found);
        }
    }

    fn offset(&self, node: &IdedExpr) -> usize {
        self.offsets.offset_for(node.id).map_or(0, |(start, _)| start as usize)
    }

    fn position(&self, node: &IdedExpr) -> Position {
        let before = self.offsets.source.get(..self.offset(node)).unwrap_or_default();
        let line = before.rsplit('\n').next().unwrap_or_default();
        Position { line: before.matches('\n').count() + 1, column: line.chars().count() + 1 }
    }
}

const NO_MESSAGES: &str = "there are no message types; a map is written {\"key\": value}";

/// The map and the key, if the node looks up a key that is written out.
fn member(node: &IdedExpr) -> Option<(&IdedExpr, &str, Access)> {
    match &node.expr {
        Expr::Select(select) => {
            Some((&select.operand, &select.field, if select.test { Access::Presence } else { Access::Value }))
        }
        Expr::Call(call) => match (call.func_name.as_str(), &call.args[..]) {
            (operators::INDEX, [map, key]) => Some((map, text(key)?, Access::Value)),
            (operators::OPT_INDEX | operators::OPT_SELECT, [map, key]) => Some((map, text(key)?, Access::Optional)),
            (operators::IN, [key, map]) => Some((map, text(key)?, Access::Presence)),
            _ => None,
        },
        _ => None,
    }
}

/// The map in which this node looks up a key of any form.
fn looked_up(node: &IdedExpr) -> Option<&IdedExpr> {
    let Expr::Call(call) = &node.expr else { return None };
    match (call.func_name.as_str(), &call.args[..]) {
        (operators::INDEX | operators::OPT_INDEX, [map, _]) | (operators::IN, [_, map]) => Some(map),
        _ => None,
    }
}

fn text(node: &IdedExpr) -> Option<&str> {
    if let Expr::Literal(LiteralValue::String(text)) = &node.expr { Some(text.inner()) } else { None }
}

/// Puts a call of `function` around the node.
fn wrap(node: &mut IdedExpr, function: &str, argument: Option<LiteralValue>) {
    let argument = argument.map(|literal| IdedExpr { id: 0, expr: Expr::Literal(literal) });
    let args = [std::mem::take(node)].into_iter().chain(argument).collect();
    node.expr = Expr::Call(CallExpr { func_name: function.to_owned(), target: None, args });
}

pub(in crate::policy) fn is_identifier(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
