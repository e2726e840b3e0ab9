//! Receives the one message of a gRPC call, in bounded memory.
//!
//! tonic would hold each message whole, and answers one that it cannot take with a gRPC error. Envoy then follows
//! `failure_mode_allow`, so here every failure is a refusal.

use bytes::{Buf, Bytes};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::trim::Trimmer;
use super::wire::UNREADABLE;
use crate::model::{Reason, Refusal};

/// A flag for compression, and the length.
pub(super) const PREFIX_BYTES: usize = 5;
const MAX_CHECK_BYTES: usize = 32 << 20;
/// A check may hold this much outside the budget, so that large ones never starve the usual ones.
const FREE_BYTES: usize = 16 << 10;
/// In bytes, for all checks in flight. Bodies do not count, since they are dropped.
static BUDGET: Semaphore = Semaphore::const_new(64 << 20);

const TOO_LARGE: Refusal = Reason::RequestTooLarge.because("the proxy's check request is larger than 32 MiB");
const OVER_BUDGET: Refusal = Reason::NotReady.because("too many large check requests are in flight");

pub(super) struct Message {
    pub(super) bytes: Bytes,
    _budget: Option<SemaphorePermit<'static>>,
}

/// `None` if the proxy gave the call up.
pub(super) async fn receive(body: &mut Incoming) -> Option<Result<Message, Refusal>> {
    let mut pieces = Pieces { body, reset: false };
    let message = pieces.message().await;
    (!pieces.reset).then_some(message)
}

struct Pieces<'b> {
    body: &'b mut Incoming,
    reset: bool,
}

impl Pieces<'_> {
    async fn message(&mut self) -> Result<Message, Refusal> {
        let mut piece = self.next().await?;
        while piece.len() < PREFIX_BYTES {
            piece = [piece, self.next().await?].concat().into();
        }
        let (compressed, length) = (piece.get_u8() != 0, piece.get_u32() as usize);
        if compressed {
            return Err(UNREADABLE);
        }
        if length > MAX_CHECK_BYTES {
            return Err(TOO_LARGE);
        }
        if piece.len() == length {
            return Ok(Message { bytes: piece, _budget: None });
        }
        self.trimmed(piece, length).await
    }

    async fn trimmed(&mut self, mut piece: Bytes, mut remaining: usize) -> Result<Message, Refusal> {
        let (mut trimmer, mut budget) = (Trimmer::default(), reserve(0)?);
        loop {
            remaining = remaining.checked_sub(piece.len()).ok_or(UNREADABLE)?;
            trimmer.push(&piece).ok_or(UNREADABLE)?;
            // It would pin the connection's read buffer for as long as the next piece takes.
            drop(piece);
            let growth = trimmer.heap_bytes().saturating_sub(FREE_BYTES + budget.num_permits());
            budget.merge(reserve(growth)?);
            if remaining == 0 {
                return Ok(Message { bytes: trimmer.finish().ok_or(UNREADABLE)?.into(), _budget: Some(budget) });
            }
            piece = self.next().await?;
        }
    }

    async fn next(&mut self) -> Result<Bytes, Refusal> {
        let frame = self.body.frame().await.ok_or(UNREADABLE)?;
        self.reset = frame.is_err();
        frame.ok().and_then(|frame| frame.into_data().ok()).ok_or(UNREADABLE)
    }
}

fn reserve(bytes: usize) -> Result<SemaphorePermit<'static>, Refusal> {
    let permits = u32::try_from(bytes).map_err(|_| OVER_BUDGET)?;
    BUDGET.try_acquire_many(permits).map_err(|_| OVER_BUDGET)
}
