//! A large file that any number of callers download from one copy.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::http::header;
use axum::response::{IntoResponse, Response};

use crate::error::Error;

const PIECE_BYTES: usize = 16 * 1024;

/// In pieces that are freed one by one, so a stalled connection holds on to a few and never to the whole.
pub(super) struct Download(Arc<Vec<Bytes>>);

impl Download {
    pub(super) fn new(content: &[u8]) -> Self {
        Self(Arc::new(content.chunks(PIECE_BYTES).map(Bytes::copy_from_slice).collect()))
    }

    pub(super) fn is_being_read(&self) -> bool {
        Arc::weak_count(&self.0) > 0
    }

    /// The reply breaks off, short of its `Content-Length`, if this is dropped before it has been read.
    pub(super) fn reply(&self, content_type: &'static str) -> Response {
        let length: usize = self.0.iter().map(Bytes::len).sum();
        let shared = Arc::downgrade(&self.0);
        let pieces = (0..self.0.len()).map(move |position| {
            let piece = shared.upgrade().and_then(|pieces| pieces.get(position).cloned());
            piece.ok_or_else(|| Error::conflict("the file was replaced while it was being read"))
        });
        let headers = [(header::CONTENT_TYPE, content_type.to_owned()), (header::CONTENT_LENGTH, length.to_string())];
        (headers, Body::from_stream(futures_util::stream::iter(pieces))).into_response()
    }
}
