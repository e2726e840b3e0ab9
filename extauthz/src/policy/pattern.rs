//! A route's path, as it is written.

use anyhow::{bail, ensure};
use percent_encoding::percent_decode_str;

use super::expression::is_identifier;

const MAX_SEGMENT_BYTES: usize = 128;
const MAX_SEGMENTS: usize = 64;

pub(super) struct Pattern {
    /// `None` stands for a `{name}`. Each matches any one segment, so none is more specific than another.
    pub(super) segments: Vec<Option<Vec<u8>>>,
    pub(super) ending: Ending,
    pub(super) parameters: Vec<Parameter>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Parameter {
    pub(super) name: String,
    pub(super) place: Place,
}

/// Where a request has a parameter's value. Segments count from 1.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Segment(u8),
    /// This segment and all after it.
    Rest(u8),
    /// The open label of a host pattern.
    Host,
}

#[derive(Clone, Copy)]
pub(super) enum Ending {
    Bare,
    Slash,
    Rest,
}

impl Pattern {
    pub(super) fn parse(text: &str) -> anyhow::Result<Self> {
        let Some(text) = text.trim().strip_prefix('/') else { bail!("the path must start with a slash") };
        let mut parts: Vec<&str> = text.split('/').collect();
        let rest = parts.last().and_then(|last| last.strip_prefix("{*")?.strip_suffix('}'));
        let ending = match (parts.last(), rest) {
            (Some(&""), _) => Ending::Slash,
            (_, Some(_)) => Ending::Rest,
            _ => Ending::Bare,
        };
        if !matches!(ending, Ending::Bare) {
            parts.pop();
        }
        ensure!(parts.len() <= MAX_SEGMENTS, "the path has more than {MAX_SEGMENTS} segments");

        let mut pattern = Self { segments: Vec::new(), ending, parameters: Vec::new() };
        for (position, part) in (1..).zip(&parts) {
            match parameter_name(part)? {
                Some(name) => {
                    ensure!(pattern.parameters.iter().all(|other| other.name != name), "the path has {part} twice");
                    pattern.parameters.push(Parameter { name: name.to_owned(), place: Place::Segment(position) });
                    pattern.segments.push(None);
                }
                None => pattern.segments.push(Some(literal(part)?)),
            }
        }
        let place = Place::Rest(parts.len() as u8 + 1);
        pattern.parameters.extend(rest.map(|name| Parameter { name: name.to_owned(), place }));
        Ok(pattern)
    }
}

/// The name in `{name}`. `None` for what is not in braces.
pub(super) fn parameter_name(part: &str) -> anyhow::Result<Option<&str>> {
    let Some(name) = part.strip_prefix('{').and_then(|part| part.strip_suffix('}')) else { return Ok(None) };
    ensure!(
        is_identifier(&name.replace('-', "_")),
        "{part:?}: the placeholders are {{name}}, of letters, digits, - and _, and a final {{*rest}}"
    );
    // It would load as an ordinary parameter, and check nothing.
    if let Some(meant) = ["tenant", "workspace"].iter().find(|word| name.eq_ignore_ascii_case(word) && name != **word) {
        bail!("{part:?}: write {{{meant}}} in lower case");
    }
    Ok(Some(name))
}

fn literal(part: &str) -> anyhow::Result<Vec<u8>> {
    ensure!(
        !part.contains(['{', '}', '*']),
        "{part:?}: the placeholders are {{name}}, for one whole segment, and a final {{*rest}}"
    );
    let literal: Vec<u8> = percent_decode_str(part).collect();
    let odd = literal.iter().any(|byte| b"/\\;?#%".contains(byte) || byte.is_ascii_control());
    ensure!(!odd && !matches!(&literal[..], b"" | b"." | b".."), "no request can match the segment {part:?}");
    ensure!(literal.len() <= MAX_SEGMENT_BYTES, "a segment is longer than {MAX_SEGMENT_BYTES} bytes");
    Ok(literal)
}
