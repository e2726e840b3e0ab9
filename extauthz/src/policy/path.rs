//! Reads a request's path in the two ways that a service might.

use percent_encoding::percent_decode;

use super::pattern::{Parameter, Place};
use crate::model::{Reason, Refusal};

const MAX_PATH_BYTES: usize = 16 * 1024;

pub(super) const ENCODED: Refusal = ambiguous("the path has an encoded slash, backslash or dot");

/// Stands for an encoded slash while a path is decoded, so that it ends no segment. A path that has this byte is refused.
const KEPT_SLASH: u8 = 1;

const ALWAYS_ODD: u8 = 1;
const ODD_AFTER_SLASH: u8 = 2;
const SLASH: u8 = ODD_AFTER_SLASH << 1;

/// Which bytes call for a closer look, as a table so that a plain path is scanned without branches.
const CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([0; 256], 0);
    while byte < 256 {
        classes[byte] = match byte as u8 {
            b'/' => SLASH | ODD_AFTER_SLASH,
            b'.' => ODD_AFTER_SLASH,
            b'%' | b';' | b'\\' | b'#' | ..=b' ' | 0x7f => ALWAYS_ODD,
            _ => 0,
        };
        byte += 1;
    }
    classes
};

pub(super) struct Path<'r> {
    /// As sent, without the query.
    pub(super) sent: &'r [u8],
    /// Present when the path has escapes, parameters or doubled slashes.
    pub(super) readings: Option<Box<Readings>>,
}

pub(super) struct Readings {
    /// With only those escapes decoded that a client has no choice about.
    pub(super) literal: Vec<u8>,
    /// With escapes decoded, `;` parameters dropped and slashes merged.
    pub(super) normal: Vec<u8>,
    /// The same with its last segment kept, if that has only parameters or spaces, as in `/shop/;session=1`.
    pub(super) unstripped: Option<Vec<u8>>,
    has_encoded_slash: bool,
}

impl<'r> Path<'r> {
    /// With `slashes`, an encoded slash is a part of its segment.
    pub(super) fn read(target: &'r [u8], slashes: bool) -> Result<Self, Refusal> {
        if target.first() != Some(&b'/') {
            return Err(ambiguous("the path does not start with a slash"));
        }
        let (mut end, mut odd, mut previous) = (target.len(), 0, 0);
        for (at, &byte) in target.iter().enumerate() {
            if byte == b'?' {
                end = at;
                break;
            }
            let class = CLASSES[usize::from(byte)];
            odd |= class & (ALWAYS_ODD | previous >> 1);
            previous = class & SLASH;
        }
        let plain = odd == 0;
        if end > MAX_PATH_BYTES {
            return Err(ambiguous("the path is longer than 16 KiB"));
        }
        let sent = &target[..end];
        Ok(Self { sent, readings: if plain { None } else { Some(Box::new(Readings::of(sent, slashes)?)) } })
    }

    pub(super) fn has_encoded_slash(&self) -> bool {
        self.readings.as_ref().is_some_and(|readings| readings.has_encoded_slash)
    }

    /// Refuses the path if services could differ on the parameter's value.
    pub(super) fn check(&self, Parameter { name, place }: &Parameter) -> Result<(), Refusal> {
        let Some(readings) = &self.readings else { return Ok(()) };
        let normal = part(&readings.normal, *place);
        // These two are compared as they were sent, and their IDs need no escape.
        if matches!(name.as_str(), "tenant" | "workspace") && part(&readings.literal, *place) != normal {
            return Err(ambiguous("the path and its normal form name different tenants or workspaces"));
        }
        if decode_once(part(self.sent, *place)) != normal {
            return Err(ambiguous("the path and its normal form give a parameter different values"));
        }
        Ok(())
    }
}

impl Readings {
    fn of(sent: &[u8], slashes: bool) -> Result<Self, Refusal> {
        let literal = literal(sent, slashes)?;
        let decoded = decode_once(sent);
        let has_encoded_slash = decoded.contains(&KEPT_SLASH);
        // Some services decode twice.
        let again = decoded.windows(3).filter(|escape| escape[0] == b'%').filter_map(|escape| unescape(&escape[1..]));
        again.into_iter().try_for_each(check_escaped)?;
        let decoded: Vec<u8> = percent_decode(&decoded).collect();

        let mut normal = Vec::with_capacity(decoded.len());
        let (mut last, mut stripped): (&[u8], &[u8]) = (&[], &[]);
        for segment in decoded.split(|byte| *byte == b'/') {
            // A service may keep it or drop it, and so move every later segment.
            if !stripped.is_empty() {
                return Err(ambiguous("the path has a segment of only parameters or spaces"));
            }
            last = segment.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
            match last {
                b"." | b".." => return Err(ambiguous("the path has a dot segment")),
                b"" => stripped = segment,
                _ => {
                    normal.push(b'/');
                    normal.extend(last);
                }
            }
        }
        if last.is_empty() {
            normal.push(b'/');
        }
        let unstripped = (!stripped.is_empty()).then(|| [&normal, stripped].concat());
        Ok(Self { literal, normal, unstripped, has_encoded_slash })
    }
}

/// The part of a path that a parameter stands for.
#[inline]
pub(super) fn part(path: &[u8], place: Place) -> &[u8] {
    let is_slash = |byte: &u8| *byte == b'/';
    let part = match place {
        Place::Segment(position) => path.split(is_slash).nth(position.into()),
        Place::Rest(position) => path.splitn(usize::from(position) + 1, is_slash).nth(position.into()),
        Place::Host => None,
    };
    part.unwrap_or_default()
}

pub(super) fn replace_encoded_slashes(mut sent: &[u8], with: u8) -> Vec<u8> {
    let mut replaced = Vec::with_capacity(sent.len());
    loop {
        let byte;
        (byte, sent) = match sent {
            [b'%', b'2', b'f' | b'F', rest @ ..] => (with, rest),
            [byte, rest @ ..] => (*byte, rest),
            [] => return replaced,
        };
        replaced.push(byte);
    }
}

fn decode_once(sent: &[u8]) -> Vec<u8> {
    percent_decode(&replace_encoded_slashes(sent, KEPT_SLASH)).collect()
}

fn literal(sent: &[u8], slashes: bool) -> Result<Vec<u8>, Refusal> {
    let (mut literal, mut rest) = (Vec::with_capacity(sent.len()), sent);
    while let Some((&byte, tail)) = rest.split_first() {
        rest = tail;
        match byte {
            b'\\' => return Err(ambiguous("the path has a backslash")),
            b'#' | ..=b' ' | 0x7f => return Err(ambiguous("the path has a character that must be escaped")),
            b'%' => {
                let escaped = unescape(tail).ok_or(ambiguous("the path has a broken percent escape"))?;
                if !(slashes && escaped == b'/') {
                    check_escaped(escaped)?;
                }
                if escaped.is_ascii_graphic() {
                    literal.push(byte);
                } else {
                    literal.push(escaped);
                    rest = &tail[2..];
                }
            }
            _ => literal.push(byte),
        }
    }
    Ok(literal)
}

fn check_escaped(byte: u8) -> Result<(), Refusal> {
    match byte {
        b'/' | b'\\' | b'.' => Err(ENCODED),
        ..b' ' | 0x7f => Err(ambiguous("the path has an encoded control character")),
        _ => Ok(()),
    }
}

fn unescape(digits: &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*digits.get(at)?).to_digit(16);
    u8::try_from(digit(0)? * 16 + digit(1)?).ok()
}

const fn ambiguous(why: &'static str) -> Refusal {
    Reason::AmbiguousPath.because(why)
}
