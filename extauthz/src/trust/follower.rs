//! Applies the messages of one issuer's feed.

use std::sync::Arc;

use anyhow::Context;
use gatepass_tokens::feed::{Message, Subject};
use gatepass_tokens::{KeySet, Timestamp};

use super::{Answer, DeviceCas, Entry, IssuerHandle, Status, TrustStore};

/// A long snapshot is merged in pieces of this many entries.
const MAX_PENDING: usize = 65_536;

pub struct Follower {
    store: Arc<TrustStore>,
    handle: Arc<IssuerHandle>,
    pending: Vec<Entry>,
}

impl Follower {
    pub(crate) fn new(store: Arc<TrustStore>, handle: Arc<IssuerHandle>) -> Self {
        Self { store, handle, pending: Vec::new() }
    }

    /// Revocations are in force by the time that the next `Current` has been applied.
    pub fn apply(&mut self, message: Message, now: Timestamp) -> anyhow::Result<()> {
        let issuer = self.store.issuer(&self.handle).context("the issuer is no longer in the settings")?;
        match message {
            // What is known stays: after a restore from backup, the gateways alone remember the latest revocations.
            Message::Snapshot { epoch } => tracing::info!(issuer = issuer.rules.url, epoch, "reading a snapshot"),
            Message::Trust(trust) => {
                let (keys, devices) = (KeySet::new(trust.keys), DeviceCas::new(trust.devices)?);
                self.store.update(&self.handle, |issuer| {
                    issuer.set_keys(keys);
                    issuer.set_devices(devices);
                    issuer.set_opaque_key(trust.opaque_key.as_deref());
                });
            }
            Message::Revocations { items } => {
                let known = items.iter().filter(|item| item.subject != Subject::Unknown);
                self.pending.extend(known.map(|item| issuer.revocations.entry(item)));
                if self.pending.len() >= MAX_PENDING {
                    self.publish(None, now);
                }
            }
            Message::Current { cursor } => {
                if !self.pending.is_empty() || issuer.cursor.as_deref() != Some(&cursor) {
                    self.publish(Some(cursor), now);
                }
                self.handle.set_synced_at(now);
            }
            Message::Unknown => {}
        }
        Ok(())
    }

    /// Takes in the issuer's reply to the introspection of an opaque token. A gateway asks for those by itself.
    pub fn introspected(&self, token: &str, reply: &[u8], now: Timestamp) -> anyhow::Result<()> {
        self.handle.introspections.remember(token.as_bytes(), Answer::new(now, Status::read(reply)?));
        Ok(())
    }

    pub(crate) fn cursor(&self) -> Option<Arc<str>> {
        self.store.issuer(&self.handle)?.cursor
    }

    /// Puts in force what has come so far, even if the connection broke before its end.
    pub(crate) fn flush(&mut self, now: Timestamp) {
        if !self.pending.is_empty() {
            self.publish(None, now);
        }
    }

    fn publish(&mut self, cursor: Option<String>, now: Timestamp) {
        let changes = std::mem::take(&mut self.pending);
        self.store.update(&self.handle, |issuer| {
            if !changes.is_empty() {
                issuer.revocations = Arc::new(issuer.revocations.merged(changes, now));
            }
            if let Some(cursor) = cursor {
                issuer.cursor = Some(cursor.into());
                self.handle.set_synced_at(now);
            }
        });
    }
}
