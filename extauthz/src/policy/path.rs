//! Reads a request's path in the two ways that a service might.

use percent_encoding::percent_decode;

use crate::model::{Reason, Refusal};

const MAX_PATH_BYTES: usize = 16 * 1024;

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
    pub(super) readings: Option<Readings>,
}

pub(super) struct Readings {
    /// With only those escapes decoded that a client has no choice about.
    pub(super) literal: Vec<u8>,
    /// With escapes decoded, `;` parameters dropped and slashes merged.
    pub(super) normal: Vec<u8>,
    /// The same with its last segment kept, if that has only parameters or spaces, as in `/shop/;session=1`.
    pub(super) unstripped: Option<Vec<u8>>,
}

impl<'r> Path<'r> {
    pub(super) fn read(target: &'r [u8]) -> Result<Self, Refusal> {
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
        Ok(Self { sent, readings: if plain { None } else { Some(Readings::of(sent)?) } })
    }

    /// A segment as it was sent, counting from 1. It must be the same in both readings.
    pub(super) fn segment(&self, position: u8) -> Result<&'r [u8], Refusal> {
        fn nth(path: &[u8], position: u8) -> &[u8] {
            path.split(|byte| *byte == b'/').nth(position.into()).unwrap_or_default()
        }
        match &self.readings {
            Some(Readings { literal, normal, .. }) if nth(literal, position) != nth(normal, position) => {
                Err(ambiguous("the path and its normal form name different tenants or workspaces"))
            }
            _ => Ok(nth(self.sent, position)),
        }
    }
}

impl Readings {
    fn of(sent: &[u8]) -> Result<Self, Refusal> {
        let literal = literal(sent)?;
        let decoded: Vec<u8> = percent_decode(sent).collect();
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
        Ok(Self { literal, normal, unstripped })
    }
}

fn literal(sent: &[u8]) -> Result<Vec<u8>, Refusal> {
    let (mut literal, mut rest) = (Vec::with_capacity(sent.len()), sent);
    while let Some((&byte, tail)) = rest.split_first() {
        rest = tail;
        match byte {
            b'\\' => return Err(ambiguous("the path has a backslash")),
            b'#' | ..=b' ' | 0x7f => return Err(ambiguous("the path has a character that must be escaped")),
            b'%' => {
                let escaped = unescape(tail).ok_or(ambiguous("the path has a broken percent escape"))?;
                check_escaped(escaped)?;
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
        b'/' | b'\\' | b'.' => Err(ambiguous("the path has an encoded slash, backslash or dot")),
        ..b' ' | 0x7f => Err(ambiguous("the path has an encoded control character")),
        _ => Ok(()),
    }
}

fn unescape(digits: &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*digits.get(at)?).to_digit(16);
    u8::try_from(digit(0)? * 16 + digit(1)?).ok()
}

fn ambiguous(why: &'static str) -> Refusal {
    Reason::AmbiguousPath.because(why)
}
