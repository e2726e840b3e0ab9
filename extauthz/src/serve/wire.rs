//! The few fields of `CheckRequest` that the engine needs, read in place.
//!
//! Decoding it with envoy-types would cost the sidecar more than 3% of its CPU (`bench/benches/libraries.rs`). The field
//! numbers are those of Envoy's `attribute_context.proto`, and a property test holds them against envoy-types.

use prost::encoding::{WireType, decode_key, decode_varint};

use crate::model::{Headers, JoinedHeaders, Reason, Refusal, Request};

pub(super) const UNREADABLE: Refusal = Reason::NotReady.because("the proxy's check request cannot be read");

#[derive(Default)]
pub(super) struct Check<'m> {
    request: Request<'m>,
    joined: JoinedHeaders<'m>,
    headers: Vec<(&'m [u8], &'m [u8])>,
}

impl<'m> Check<'m> {
    pub(super) fn read(message: &'m [u8]) -> Option<Self> {
        let mut check = Self { headers: Vec::with_capacity(24), ..Self::default() };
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
        // With `allowed_headers`, Envoy holds back its pseudo-headers like any other that is not listed.
        let has = |wanted: &[u8]| self.headers.iter().any(|(name, _)| *name == wanted);
        let is_complete = has(b":path") && has(b":method") && has(b":authority");
        let mut request = self.joined.onto(self.request);
        request.headers = if is_complete { Headers::complete(&self.headers) } else { Headers::partial(&self.headers) };
        request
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
        self.joined.add(name, value);
        self.headers.push((name, value));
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
