//! The memory that large replies hold until their callers have read them.

use std::sync::Arc;

use axum::body::{Body, Bytes, HttpBody as _};
use axum::response::Response;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::error::{Error, Result};
use crate::http::SharedBody;

/// A smaller reply fits in its connection's buffers.
const LARGE_BYTES: u64 = 64 * 1024;

pub(super) struct Unsent {
    /// A permit is a KiB.
    free: Arc<Semaphore>,
    size: u32,
}

struct Counted {
    body: Bytes,
    _permit: OwnedSemaphorePermit,
}

impl Unsent {
    pub(super) fn new(bytes: u64) -> Self {
        let size = kibibytes(bytes);
        Self { free: Arc::new(Semaphore::new(size as usize)), size }
    }

    /// Counts a large reply until its last byte is sent, or refuses it. One beyond the whole limit goes out alone.
    pub(super) async fn admit(&self, response: Response) -> Result<Response> {
        let own_bytes =
            response.body().size_hint().exact().filter(|_| response.extensions().get::<SharedBody>().is_none());
        let Some(bytes) = own_bytes.filter(|bytes| *bytes > LARGE_BYTES) else { return Ok(response) };
        let permit = self.free.clone().try_acquire_many_owned(kibibytes(bytes).min(self.size));
        let permit = permit.map_err(|_| Error::unavailable("the issuer is overloaded; try again"))?;
        let (head, body) = response.into_parts();
        let body = axum::body::to_bytes(body, usize::MAX).await.map_err(Error::internal)?;
        Ok(Response::from_parts(head, Body::from(Bytes::from_owner(Counted { body, _permit: permit }))))
    }
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.body
    }
}

fn kibibytes(bytes: u64) -> u32 {
    u32::try_from(bytes.div_ceil(1024)).unwrap_or(u32::MAX)
}
