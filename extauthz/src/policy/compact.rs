//! The parts of a tree's node, held inline. Among thousands of routes, each pointer followed is a cache miss.

use std::ops::Deref;

/// A route: its place in the settings, and its rules' place among the distinct ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Leaf {
    pub(super) written: u32,
    pub(super) rules: u32,
}

pub(super) enum Leaves {
    One(Leaf),
    Other(Box<[Leaf]>),
}

pub(super) type Spelling = crate::model::Inline<22>;

/// The length of the text before the first slash, and its FNV-1a hash in lower case.
pub(super) fn next_segment(text: &[u8]) -> (usize, u64) {
    let step = |(length, hash): (usize, u64), byte: &u8| {
        (length + 1, (hash ^ u64::from(byte.to_ascii_lowercase())).wrapping_mul(0x100_0000_01b3))
    };
    text.iter().take_while(|byte| **byte != b'/').fold((0, 0xcbf2_9ce4_8422_2325), step)
}

impl Leaves {
    pub(super) fn new(leaves: Vec<Leaf>) -> Self {
        if let [one] = leaves[..] { Self::One(one) } else { Self::Other(leaves.into()) }
    }
}

impl Default for Leaves {
    fn default() -> Self {
        Self::Other(Box::default())
    }
}

impl Deref for Leaves {
    type Target = [Leaf];

    fn deref(&self) -> &[Leaf] {
        match self {
            Self::One(leaf) => std::slice::from_ref(leaf),
            Self::Other(leaves) => leaves,
        }
    }
}
