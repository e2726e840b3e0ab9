//! Drops the request's body from a `CheckRequest` while it arrives. The engine never reads it, so it need take no memory.

use prost::encoding::{WireType, decode_key, decode_varint, encode_key, encode_varint};

/// `attributes.request.http`, by field numbers.
const PATH_TO_HTTP: [u32; 3] = [1, 4, 2];
/// `body` and `raw_body`.
const BODY_FIELDS: [u32; 2] = [11, 12];
const MAX_VARINT_BYTES: usize = 10;

/// Takes a message in pieces of any size, and gives the same message without the body.
#[derive(Default)]
pub(super) struct Trimmer {
    kept: Vec<u8>,
    /// How much of the input has been taken.
    position: usize,
    /// The messages on the way to the body that have begun and not ended, outermost first.
    open: Vec<Open>,
    /// The next field's key and its length or number, while they are incomplete.
    head: Vec<u8>,
    /// What is left of the current field.
    remaining: usize,
    keeping: bool,
}

struct Open {
    /// In the input.
    end: usize,
    /// In `kept`, where its length goes once that is known.
    start: usize,
}

impl Trimmer {
    /// `None` if the input is not protobuf.
    pub(super) fn push(&mut self, mut piece: &[u8]) -> Option<()> {
        while !piece.is_empty() {
            let taken;
            (taken, piece) = piece.split_at(self.remaining.clamp(1, piece.len()));
            self.position += taken.len();
            if self.remaining == 0 {
                self.head.extend_from_slice(taken);
                self.read_head()?;
            } else {
                self.remaining -= taken.len();
                if self.keeping {
                    self.kept.extend_from_slice(taken);
                }
            }
            self.close_ended();
        }
        Some(())
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.kept.capacity()
    }

    /// `None` if the input stopped inside a field.
    pub(super) fn finish(self) -> Option<Vec<u8>> {
        (self.is_between_fields() && self.open.is_empty()).then_some(self.kept)
    }

    fn read_head(&mut self) -> Option<()> {
        let mut head = &self.head[..];
        if head.last().is_some_and(|byte| byte & 0x80 != 0) {
            return (head.len() < 2 * MAX_VARINT_BYTES).then_some(());
        }
        let (number, kind) = decode_key(&mut head).ok()?;
        let length = match kind {
            WireType::LengthDelimited | WireType::Varint if head.is_empty() => return Some(()),
            WireType::LengthDelimited => usize::try_from(decode_varint(&mut head).ok()?).ok()?,
            WireType::Varint => decode_varint(&mut head).ok().and(Some(0))?,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        let end = self.position.checked_add(length)?;
        if self.open.last().is_some_and(|outer| end > outer.end) {
            return None;
        }
        let towards_body = PATH_TO_HTTP.get(self.open.len());
        if kind == WireType::LengthDelimited && towards_body == Some(&number) {
            encode_key(number, kind, &mut self.kept);
            self.open.push(Open { end, start: self.kept.len() });
        } else {
            self.remaining = length;
            self.keeping = towards_body.is_some() || !BODY_FIELDS.contains(&number);
            if self.keeping {
                self.kept.extend_from_slice(&self.head);
            }
        }
        self.head.clear();
        Some(())
    }

    fn close_ended(&mut self) {
        let (between_fields, position) = (self.is_between_fields(), self.position);
        while let Some(Open { start, .. }) = self.open.pop_if(|open| between_fields && open.end == position) {
            let length = self.kept.len() - start;
            encode_varint(length as u64, &mut self.kept);
            let prefix = self.kept.len() - start - length;
            self.kept[start..].rotate_right(prefix);
        }
    }

    fn is_between_fields(&self) -> bool {
        self.remaining == 0 && self.head.is_empty()
    }
}
