//! Follows a Gatepass issuer's feed of keys, CAs and revocations.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use gatepass_tokens::Timestamp;
use gatepass_tokens::feed::{self, Message};
use secrecy::ExposeSecret;

use super::{Backoff, IssuerSync, http};
use crate::trust::Follower;

const MAX_LINE_BYTES: usize = 4 << 20;

pub(super) async fn follow(sync: Arc<IssuerSync>) {
    let mut follower = Follower::new(sync.store.clone(), sync.handle.clone());
    let mut backoff = Backoff::default();
    loop {
        let outcome = read(&sync, &mut follower, &mut backoff).await;
        follower.flush(Timestamp::now());
        tokio::time::sleep(match outcome {
            Ok(()) => Duration::from_millis(10),
            Err(error) => backoff.failed(&sync, "cannot follow the feed", &error),
        })
        .await;
    }
}

/// Reads one connection to its end. The issuer ends it when the token expires, and when it shuts down.
async fn read(sync: &IssuerSync, follower: &mut Follower, backoff: &mut Backoff) -> anyhow::Result<()> {
    let request = sync.http.get(format!("{}{}", sync.settings.connection.base_url, feed::PATH));
    let mut request = request.bearer_auth(sync.session.renew(sync).await?.expose_secret());
    if let Some(name) = &sync.settings.connection.gateway_name {
        request = request.header("x-gatepass-gateway", name);
    }
    let mut response = http::open(request.query(&[("cursor", follower.cursor())])).await?;

    let (mut line, mut was_current) = (Vec::new(), false);
    while let Some(chunk) = response.chunk().await? {
        for piece in chunk.split_inclusive(|byte| *byte == b'\n') {
            line.extend(piece);
            ensure!(line.len() <= MAX_LINE_BYTES, "a message is larger than 4 MiB");
            if piece.ends_with(b"\n") {
                let message = serde_json::from_slice(&line).context("a message cannot be read")?;
                if matches!(message, Message::Current { .. }) {
                    was_current = true;
                    backoff.reset(sync);
                }
                follower.apply(message, Timestamp::now())?;
                line.clear();
            }
        }
    }
    ensure!(was_current, "the feed ended before it was current");
    Ok(())
}
