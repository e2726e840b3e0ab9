//! Path patterns in a tree of segments, searched from the most specific.

use anyhow::{bail, ensure};
use foldhash::HashMap;

use super::compact::{Leaf, Leaves, Spelling, next_segment};
use super::path::Path;
use super::pattern::{Ending, Pattern};
use crate::model::{Reason, Refusal};

#[derive(Default)]
pub(super) struct Tree {
    /// By [`next_segment`]'s hash, which ignores letter case.
    literals: Option<Box<Literals>>,
    placeholder: Option<Box<Tree>>,
    /// The routes that end here, by [`Ending`]. One that takes any method comes last.
    routes: [Leaves; 3],
}

type Literals = HashMap<u64, (Spelling, Tree)>;

struct Found<'t> {
    routes: &'t [Leaf],
    slash_variants: &'t [Leaf],
    /// Whether letter case or a final slash had to be overlooked.
    loose: bool,
}

/// The winning path.
#[derive(Default)]
pub(super) struct BestMatch<'t> {
    pub(super) routes: &'t [Leaf],
    /// When an empty `{*rest}` won, the routes of the exact path that differs from the request's by a final slash.
    pub(super) slash_variants: &'t [Leaf],
}

/// Services differ on letter case, final and doubled slashes, escapes and `;` parameters. So the path is read both
/// literally and in its normal form, and is refused if the two lead to different routes.
pub(super) fn find<'t>(trees: &[Option<&'t Tree>], path: &Path<'_>) -> Result<BestMatch<'t>, Refusal> {
    let no_route = Reason::NoRoute.because("no route matches the request");
    let (literal, normal) = match &path.readings {
        Some(readings) => (&readings.literal[..], search(trees, &readings.normal, true)),
        None => match search(trees, path.sent, true).ok_or(no_route)? {
            Found { routes, slash_variants, loose: false } => return Ok(BestMatch { routes, slash_variants }),
            loose => (path.sent, Some(loose)),
        },
    };
    let unstripped = path.readings.as_ref().and_then(|readings| readings.unstripped.as_deref());
    let agrees = |with: &Found<'_>| {
        unstripped.is_none_or(|path| search(trees, path, true).is_some_and(|found| found.routes == with.routes))
    };
    match (search(trees, literal, false), normal) {
        (None, None) => Err(no_route),
        (None, Some(_)) if path.readings.is_none() => Err(no_route),
        (Some(literal), Some(normal)) if literal.routes == normal.routes && agrees(&normal) => {
            Ok(BestMatch { routes: literal.routes, slash_variants: normal.slash_variants })
        }
        _ => Err(Reason::AmbiguousPath.because("the path and its normal form belong to different routes")),
    }
}

/// The routes that any reading of the path leads to.
pub(super) fn find_in_every_reading<'t>(trees: &[Option<&'t Tree>], path: &Path<'_>) -> Vec<BestMatch<'t>> {
    let others = path.readings.iter().flat_map(|it| [&it.literal, &it.normal].into_iter().chain(&it.unstripped));
    let readings = others.map(Vec::as_slice).chain([path.sent]);
    let found = readings.flat_map(|reading| [false, true].map(|lenient| search(trees, reading, lenient))).flatten();
    found.map(|Found { routes, slash_variants, .. }| BestMatch { routes, slash_variants }).collect()
}

#[inline]
fn search<'t>(trees: &[Option<&'t Tree>], path: &[u8], lenient: bool) -> Option<Found<'t>> {
    trees.iter().flatten().find_map(|tree| tree.search(path, lenient))
}

impl Tree {
    pub(super) fn insert(
        &mut self,
        pattern: &Pattern,
        route: Leaf,
        any_method: bool,
        clashes: impl Fn(Leaf) -> bool,
    ) -> anyhow::Result<()> {
        let mut node = self;
        for segment in &pattern.segments {
            node = match segment {
                None => node.placeholder.get_or_insert_default(),
                Some(literal) => {
                    let entry = node.literals.get_or_insert_default().entry(next_segment(literal).1);
                    let (spelling, child) = entry.or_insert_with(|| (Spelling::new(literal), Self::default()));
                    ensure!(**spelling == **literal, "another route's path differs from this only in letter case");
                    child
                }
            };
        }
        let routes = &mut node.routes[pattern.ending as usize];
        if let Some(other) = routes.iter().find(|other| clashes(**other)) {
            bail!("route {} has the same host, path and method", other.written + 1);
        }
        let mut all = routes.to_vec();
        all.insert(if any_method { all.len() } else { 0 }, route);
        *routes = Leaves::new(all);
        Ok(())
    }

    /// `rest` is empty or starts with a slash.
    fn search(&self, rest: &[u8], lenient: bool) -> Option<Found<'_>> {
        let ending = |ending: Ending, loose: bool| {
            let routes = &self.routes[ending as usize][..];
            (!routes.is_empty() && (lenient || !loose)).then_some(Found { routes, slash_variants: &[], loose })
        };
        let (fitting, other) = match rest {
            [] => (Ending::Bare, Ending::Slash),
            [_] => (Ending::Slash, Ending::Bare),
            [_, tail @ ..] => return self.descend(tail, lenient).or_else(|| ending(Ending::Rest, false)),
        };
        let empty_rest =
            || Some(Found { slash_variants: &self.routes[other as usize], ..ending(Ending::Rest, false)? });
        ending(fitting, false).or_else(empty_rest).or_else(|| ending(other, true))
    }

    fn descend(&self, tail: &[u8], lenient: bool) -> Option<Found<'_>> {
        if self.literals.is_none() && self.placeholder.is_none() {
            return None;
        }
        let (length, hash) = next_segment(tail);
        let (segment, rest) = tail.split_at(length);
        let by_literal = || {
            let (spelling, child) = self.literals.as_ref()?.get(&hash)?;
            let loose = **spelling != *segment;
            if loose && !(lenient && spelling.eq_ignore_ascii_case(segment)) {
                return None;
            }
            let found = child.search(rest, lenient)?;
            Some(Found { loose: loose || found.loose, ..found })
        };
        by_literal().or_else(|| self.placeholder.as_ref().filter(|_| !segment.is_empty())?.search(rest, lenient))
    }
}
