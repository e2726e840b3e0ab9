//! A borrowed view of a request's headers.

use std::borrow::Cow;

/// Names and values as the proxy gave them. The default is a view that holds none, and is not complete.
#[derive(Clone, Copy, Default)]
pub struct Headers<'r> {
    list: &'r [(&'r [u8], &'r [u8])],
    complete: bool,
}

impl<'r> Headers<'r> {
    /// Every header that the request has.
    pub fn complete(list: &'r [(&'r [u8], &'r [u8])]) -> Self {
        Self { list, complete: true }
    }

    /// Those that the proxy chose to send. The request may have others.
    pub fn partial(list: &'r [(&'r [u8], &'r [u8])]) -> Self {
        Self { list, complete: false }
    }

    /// Whether a header that is not here is known to be absent from the request.
    pub fn is_complete(self) -> bool {
        self.complete
    }

    /// The header's value, with those of a repeated one joined. The name's letter case plays no part.
    #[inline]
    pub fn get(self, name: &str) -> Option<Cow<'r, [u8]>> {
        let mut values = self.iter().filter(|(sent, _)| sent.eq_ignore_ascii_case(name.as_bytes()));
        let mut joined = Cow::Borrowed(values.next()?.1);
        for (_, value) in values {
            let separator = if name.eq_ignore_ascii_case("cookie") { b';' } else { b',' };
            joined.to_mut().extend([separator].iter().chain(value));
        }
        Some(joined)
    }

    pub fn iter(self) -> impl Iterator<Item = (&'r [u8], &'r [u8])> {
        self.list.iter().copied()
    }
}

/// Whether a service could take the header `sent` for `name`, which is in lower case. Many read `_` as `-`.
pub(crate) fn is_spelling_of(name: &str, sent: &[u8]) -> bool {
    let same = |(sent, ours): (&u8, u8)| sent.to_ascii_lowercase() == ours || (*sent == b'_' && ours == b'-');
    name.len() == sent.len() && sent.iter().zip(name.bytes()).all(same)
}
