//! The few fields of `CheckRequest` that the engine needs, read in place, and `CheckResponse` written in one pass.
//!
//! The field numbers are those of Envoy's `external_auth.proto` and `attribute_context.proto`. A property test holds
//! both directions against envoy-types.

use prost::encoding::{WireType, decode_key, decode_varint, encode_key, encode_varint};

use crate::engine::{Caller, JoinedHeaders, Reason, Refusal, Request, Verdict};

pub(super) const UNREADABLE: Refusal = Reason::NotReady.because("the proxy's check request cannot be read");

#[derive(Default)]
pub(super) struct Check<'m> {
    request: Request<'m>,
    joined: JoinedHeaders<'m>,
    /// The names that may be other spellings of identity headers.
    underscored: Vec<&'m [u8]>,
}

impl<'m> Check<'m> {
    pub(super) fn read(message: &'m [u8]) -> Option<Self> {
        let mut check = Self::default();
        within(message, &[1], &mut |attributes| {
            each(attributes, |number, field| match number {
                1 => check.source(field),
                4 => within(field, &[2], &mut |http| check.http(http)),
                10 => pair(field).map(|(key, value)| {
                    check.request.route = check.request.route.or((key == b"route").then_some(value))
                }),
                _ => Some(()),
            })
        })?;
        Some(check)
    }

    pub(super) fn request(&self) -> Request<'_> {
        self.joined.onto(self.request)
    }

    fn source(&mut self, peer: &'m [u8]) -> Option<()> {
        each(peer, |number, field| {
            match number {
                1 => within(field, &[1, 2], &mut |address| {
                    self.request.address = std::str::from_utf8(address).ok().and_then(|text| text.parse().ok());
                    Some(())
                })?,
                5 => self.request.certificate = Some(field),
                _ => {}
            }
            Some(())
        })
    }

    fn http(&mut self, http: &'m [u8]) -> Option<()> {
        each(http, |number, field| {
            match number {
                2 => self.request.method = field,
                3 => self.header(field)?,
                4 => self.request.path = field,
                5 => self.request.host = field,
                13 => within(field, &[1], &mut |header| self.header(header))?,
                _ => {}
            }
            Some(())
        })
    }

    fn header(&mut self, header: &'m [u8]) -> Option<()> {
        let (name, value) = pair(header)?;
        if !self.joined.add(name, value) && name.contains(&b'_') {
            self.underscored.push(name);
        }
        Some(())
    }
}

/// Visits a message's length-delimited fields, and skips the rest.
fn each<'m>(mut message: &'m [u8], mut visit: impl FnMut(u32, &'m [u8]) -> Option<()>) -> Option<()> {
    while !message.is_empty() {
        let (number, kind) = decode_key(&mut message).ok()?;
        let length = match kind {
            WireType::LengthDelimited => usize::try_from(decode_varint(&mut message).ok()?).ok()?,
            WireType::Varint => decode_varint(&mut message).ok().and(Some(0))?,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        let field;
        (field, message) = message.split_at_checked(length)?;
        if kind == WireType::LengthDelimited {
            visit(number, field)?;
        }
    }
    Some(())
}

/// Visits the fields at the end of a path of field numbers.
fn within<'m>(message: &'m [u8], path: &[u32], visit: &mut impl FnMut(&'m [u8]) -> Option<()>) -> Option<()> {
    let Some((wanted, deeper)) = path.split_first() else { return visit(message) };
    each(message, |number, field| if number == *wanted { within(field, deeper, visit) } else { Some(()) })
}

/// A map's entry, or a `HeaderValue` with its `value` or `raw_value`.
fn pair(message: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut pair: (&[u8], &[u8]) = (&[], &[]);
    each(message, |number, field| {
        match number {
            1 => pair.0 = field,
            2 | 3 if !field.is_empty() => pair.1 = field,
            _ => {}
        }
        Some(())
    })?;
    Some(pair)
}

/// Appends the `CheckResponse`.
pub(super) fn write(verdict: &Verdict, check: &Check<'_>, out: &mut Vec<u8>) {
    match verdict {
        Ok(caller) => allow(caller, check, out),
        Err(refusal) => refuse(*refusal, out),
    }
}

fn allow(caller: &Caller, check: &Check<'_>, out: &mut Vec<u8>) {
    nested(1, out, |_status_ok| {});
    nested(3, out, |out| {
        caller.headers().for_each(|(name, value)| header(name, value, out));
        // Every absent one is listed, seen or not: Envoy may be set to send only some of the request's headers.
        caller.absent_headers().for_each(|name| bytes(5, name.as_bytes(), out));
        let lookalikes = check.underscored.iter().filter(|name| caller.is_identity_header(name));
        lookalikes.for_each(|name| bytes(5, name, out));
    });
    metadata(caller.metadata(), out);
}

fn refuse(refusal: Refusal, out: &mut Vec<u8>) {
    let code = match refusal.status() {
        400 | 413 => tonic::Code::InvalidArgument,
        401 => tonic::Code::Unauthenticated,
        403 => tonic::Code::PermissionDenied,
        _ => tonic::Code::Unavailable,
    };
    nested(1, out, |out| number(1, code as u64, out));
    nested(2, out, |out| {
        nested(1, out, |out| number(1, refusal.status().into(), out));
        refusal.headers().iter().for_each(|(name, value)| header(name, value, out));
        bytes(3, refusal.body().as_bytes(), out);
    });
    metadata([("reason", refusal.reason().as_str())].into_iter(), out);
}

/// Envoy's releases differ on whether `append` or `append_action` decides, so both say "overwrite".
fn header(name: &str, value: &str, out: &mut Vec<u8>) {
    const OVERWRITE_IF_EXISTS_OR_ADD: u64 = 2;
    nested(2, out, |out| {
        nested(1, out, |out| {
            bytes(1, name.as_bytes(), out);
            bytes(2, value.as_bytes(), out);
        });
        nested(2, out, |_append_false| {});
        number(3, OVERWRITE_IF_EXISTS_OR_ADD, out);
    });
}

fn metadata<'a>(entries: impl Iterator<Item = (&'static str, &'a str)>, out: &mut Vec<u8>) {
    let mut entries = entries.peekable();
    if entries.peek().is_some() {
        nested(4, out, |out| {
            for (key, value) in entries {
                nested(1, out, |out| {
                    bytes(1, key.as_bytes(), out);
                    nested(2, out, |out| bytes(3, value.as_bytes(), out));
                });
            }
        });
    }
}

fn number(field: u32, value: u64, out: &mut Vec<u8>) {
    encode_key(field, WireType::Varint, out);
    encode_varint(value, out);
}

fn bytes(field: u32, value: &[u8], out: &mut Vec<u8>) {
    encode_key(field, WireType::LengthDelimited, out);
    encode_varint(value.len() as u64, out);
    out.extend_from_slice(value);
}

/// Writes a message, and then its length in front of it.
fn nested(field: u32, out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    encode_key(field, WireType::LengthDelimited, out);
    let start = out.len();
    write(out);
    let length = out.len() - start;
    encode_varint(length as u64, out);
    let prefix = out.len() - start - length;
    out[start..].rotate_right(prefix);
}

#[cfg(test)]
#[path = "wire_tests.rs"]
mod tests;
