//! The feed: keys, CAs and revocations, streamed to gateways.

mod gateways;
mod stream;
mod watch;

use bytes::Bytes;
use gatepass_platform::Result;
use gatepass_store::feed;
use gatepass_tokens::feed::Message;
pub(crate) use gateways::report_gateways;
pub use gateways::{gateway_count, list_gateways};
pub use stream::{FeedError, Subscriber};
pub(crate) use watch::watch;

use crate::context::App;

/// One page of revocations as a line, empty if there are none, and the `seq` to go on from if there may be more.
async fn revocations_after(app: &App, seq: i64) -> Result<(Bytes, Option<i64>)> {
    let (items, last) = feed::revocations_after(&app.db, seq, app.clock.now()).await?;
    Ok((if items.is_empty() { Bytes::new() } else { line(&Message::Revocations { items })? }, last))
}

fn line(message: &Message) -> Result<Bytes> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line.into())
}
