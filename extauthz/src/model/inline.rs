//! Bytes that take no pointer to reach while they are short. On the request path a pointer is a likely cache miss.

use std::ops::Deref;

/// `N` is at most 255.
pub(crate) enum Inline<const N: usize> {
    Short(u8, [u8; N]),
    Long(Box<[u8]>),
}

impl<const N: usize> Inline<N> {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut inline = [0; N];
        let Some(start) = inline.get_mut(..bytes.len()) else { return Self::Long(bytes.into()) };
        start.copy_from_slice(bytes);
        Self::Short(bytes.len() as u8, inline)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        if let Self::Long(bytes) = self { bytes.len() } else { 0 }
    }
}

impl<const N: usize> Deref for Inline<N> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Short(length, bytes) => &bytes[..usize::from(*length)],
            Self::Long(bytes) => bytes,
        }
    }
}
