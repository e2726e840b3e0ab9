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
    pub fn get(self, name: &str) -> Option<Cow<'r, [u8]>> {
        let separator = if name.eq_ignore_ascii_case("cookie") { b';' } else { b',' };
        let named = self.iter().filter(|(sent, _)| sent.eq_ignore_ascii_case(name.as_bytes()));
        named.map(|(_, value)| Cow::Borrowed(value)).reduce(|mut joined, value| {
            joined.to_mut().push(separator);
            joined.to_mut().extend_from_slice(&value);
            joined
        })
    }

    pub fn iter(self) -> impl Iterator<Item = (&'r [u8], &'r [u8])> {
        self.list.iter().copied()
    }
}
