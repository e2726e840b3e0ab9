//! The revocation lists as they were last signed. Any number of callers download them from one copy.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use gatepass_certs::Authority;
use gatepass_store::feed::Head;
use gatepass_tokens::Timestamp;

const PIECE_BYTES: usize = 16 * 1024;

#[derive(Default)]
pub(crate) struct CrlCache {
    /// With the place in the feed up to which it is known to be right.
    pub(crate) current: Option<(Head, Arc<Edition>)>,
    pub(crate) replaced: VecDeque<Arc<Edition>>,
    /// The roots whose keys are here. Unsealing one is slow.
    pub(crate) roots: Vec<Authority>,
}

/// A list for each live intermediate, and an empty one for its root, since verifiers want a list for the whole chain.
pub struct Edition {
    /// Each CA's fingerprint, with its list.
    pub der: Vec<(String, Download)>,
    pub pem: Download,
    pub(crate) signed_at: Timestamp,
    /// Of the CAs and their entries.
    pub(crate) digest: Vec<u8>,
}

/// In pieces that are freed one by one, so a stalled connection holds on to a few and never to the whole.
pub struct Download(Arc<Vec<Bytes>>);

impl Edition {
    pub(crate) fn is_in_use(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) > 1 || self.pem.is_being_read() || self.der.iter().any(|(_, der)| der.is_being_read())
    }
}

impl Download {
    pub(crate) fn new(content: &[u8]) -> Self {
        Self(Arc::new(content.chunks(PIECE_BYTES).map(Bytes::copy_from_slice).collect()))
    }

    pub fn size(&self) -> usize {
        self.0.iter().map(Bytes::len).sum()
    }

    /// A piece is `None` if this has been dropped before it was read.
    pub fn pieces(&self) -> impl Iterator<Item = Option<Bytes>> + use<> {
        let shared = Arc::downgrade(&self.0);
        (0..self.0.len()).map(move |position| shared.upgrade()?.get(position).cloned())
    }

    fn is_being_read(&self) -> bool {
        Arc::weak_count(&self.0) > 0
    }
}
