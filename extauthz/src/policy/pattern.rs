//! A route's path, as it is written.

use anyhow::{bail, ensure};
use percent_encoding::percent_decode_str;

const MAX_SEGMENT_BYTES: usize = 128;
const MAX_SEGMENTS: usize = 64;

pub(super) struct Pattern {
    /// `None` stands for `{tenant}` or `{workspace}`. Each matches any one segment, so neither is the more specific.
    pub(super) segments: Vec<Option<Vec<u8>>>,
    pub(super) ending: Ending,
    pub(super) placeholders: Placeholders,
}

/// Where a pattern has `{tenant}` and `{workspace}`, counting segments from 1.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Placeholders {
    pub(super) tenant: Option<u8>,
    pub(super) workspace: Option<u8>,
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
        let ending = match parts.last() {
            Some(&"") => Ending::Slash,
            Some(last) if last.starts_with("{*") && last.ends_with('}') => Ending::Rest,
            _ => Ending::Bare,
        };
        if !matches!(ending, Ending::Bare) {
            parts.pop();
        }
        ensure!(parts.len() <= MAX_SEGMENTS, "the path has more than {MAX_SEGMENTS} segments");
        let position = |name: &str| {
            let mut found = (1..).zip(&parts).filter(|(_, part)| **part == name).map(|(position, _)| position);
            let first = found.next();
            ensure!(found.next().is_none(), "the path has {name} twice");
            Ok(first)
        };
        let placeholders = Placeholders { tenant: position("{tenant}")?, workspace: position("{workspace}")? };
        let segment = |part: &&str| {
            if matches!(*part, "{tenant}" | "{workspace}") {
                return Ok(None);
            }
            ensure!(
                !part.contains(['{', '}', '*']),
                "{part:?}: the placeholders are {{tenant}}, {{workspace}} and a final {{*rest}}"
            );
            let literal: Vec<u8> = percent_decode_str(part).collect();
            let odd = literal.iter().any(|byte| b"/\\;?#%".contains(byte) || byte.is_ascii_control());
            ensure!(!odd && !matches!(&literal[..], b"" | b"." | b".."), "no request can match the segment {part:?}");
            ensure!(literal.len() <= MAX_SEGMENT_BYTES, "a segment is longer than {MAX_SEGMENT_BYTES} bytes");
            Ok(Some(literal))
        };
        Ok(Self { segments: parts.iter().map(segment).collect::<anyhow::Result<_>>()?, ending, placeholders })
    }

    pub(super) fn has_placeholder(&self) -> bool {
        self.segments.contains(&None)
    }
}
