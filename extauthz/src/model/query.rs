//! A request's query string, read as an HTML form is.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};

/// Besides all that is not ASCII. Caddy would expand a placeholder in braces.
const UNSAFE_IN_QUERY: &AsciiSet = &CONTROLS.add(b' ').add(b'{').add(b'}');

#[derive(Clone, Copy)]
pub(crate) struct Query<'r> {
    path: &'r [u8],
    query: &'r [u8],
}

/// What stands between two `&`.
#[derive(Clone, Copy)]
pub(crate) struct Pair<'r> {
    pub(crate) sent: &'r [u8],
}

impl<'r> Query<'r> {
    pub(crate) fn of(target: &'r [u8]) -> Self {
        let (path, query) = split_at_first(target, b'?');
        Self { path, query }
    }

    pub(crate) fn pairs(self) -> impl Iterator<Item = Pair<'r>> {
        self.query.split(|byte| *byte == b'&').filter(|sent| !sent.is_empty()).map(|sent| Pair { sent })
    }

    /// The target without a parameter, if it has that. The others keep their order and their spelling.
    pub(crate) fn target_without(self, name: &str) -> Option<String> {
        self.pairs().find(|pair| pair.may_name(name))?;
        let mut target = percent_encode(self.path, CONTROLS).to_string();
        for (position, pair) in self.pairs().filter(|pair| !pair.may_name(name)).enumerate() {
            target.push(if position == 0 { '?' } else { '&' });
            target.extend(percent_encode(pair.sent, UNSAFE_IN_QUERY));
        }
        Some(target)
    }
}

impl<'r> Pair<'r> {
    pub(crate) fn name(self) -> Cow<'r, [u8]> {
        decode(split_at_first(self.sent, b'=').0)
    }

    pub(crate) fn value(self) -> Cow<'r, [u8]> {
        decode(split_at_first(self.sent, b'=').1)
    }

    /// Whether some service would take it for this parameter: in any letter case, after a `;`, or as `name[…]`.
    pub(crate) fn may_name(self, name: &str) -> bool {
        self.sent.split(|byte| *byte == b';').any(|sent| {
            let sent = Pair { sent }.name();
            [&sent, split_at_first(&sent, b'[').0].iter().any(|sent| sent.eq_ignore_ascii_case(name.as_bytes()))
        })
    }
}

fn split_at_first(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    let mut parts = text.splitn(2, |byte| *byte == separator);
    (parts.next().unwrap_or_default(), parts.next().unwrap_or_default())
}

fn decode(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return percent_decode(text).into();
    }
    let spaced: Vec<u8> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    Cow::Owned(percent_decode(&spaced).collect())
}
