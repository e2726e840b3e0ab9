//! The decision log: one JSON object a line on standard output. No credential and no query string goes into it.

use std::io::Write as _;
use std::net::IpAddr;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::JoinHandle;

use gatepass_tokens::Timestamp;
use serde_json::{Value, json};

use crate::engine::{Caller, Denial};
use crate::model::Request;

/// Lines beyond this many are dropped and counted, so that a slow reader never slows a request.
const QUEUE: usize = 4096;
const MAX_FIELD_BYTES: usize = 1024;

pub(crate) struct DecisionWriter {
    /// `None` ends the thread.
    lines: SyncSender<Option<String>>,
    thread: std::sync::Mutex<Option<JoinHandle<()>>>,
}

impl DecisionWriter {
    pub(crate) fn start() -> std::io::Result<Self> {
        let (lines, queue) = sync_channel::<Option<String>>(QUEUE);
        let write = move || {
            while let Ok(Some(line)) = queue.recv() {
                let _ = std::io::stdout().write_all(line.as_bytes());
            }
        };
        let thread = std::thread::Builder::new().name("gatepass-log".into()).spawn(write)?;
        Ok(Self { lines, thread: Some(thread).into() })
    }

    /// Returns false if the queue was full.
    pub(crate) fn write(
        &self,
        request: &Request<'_>,
        address: Option<IpAddr>,
        result: Result<&Caller, &Denial>,
        now: Timestamp,
    ) -> bool {
        let text = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_FIELD_BYTES)]).into_owned();
        let (outcome, result) = match result {
            Ok(caller) => caller.shadow_denial().map_or(("allow", Ok(caller)), |denial| ("shadow", Err(denial))),
            Err(denial) => ("refuse", Err(denial)),
        };
        let refusal = result.err().map(Denial::refusal);
        let mut line = json!({
            "time": now,
            "outcome": outcome,
            "reason": refusal.map(|refusal| refusal.reason().as_str()),
            "status": refusal.map(|refusal| refusal.status()),
            "method": text(request.method),
            "host": text(request.host),
            "path": request.path.split(|byte| matches!(byte, b'?' | b'#')).next().map(text),
            "address": address,
        });
        let (route, ids): (_, Vec<_>) = match result {
            Ok(caller) => (caller.route(), caller.ids().collect()),
            Err(denial) => (denial.route(), denial.ids().collect()),
        };
        line["route"] = route.map(|(_, label)| label).into();
        for (key, id) in ids {
            line[key] = Value::from(text(id.as_bytes()));
        }
        if let Some(id) = request.id() {
            line["request_id"] = id.into();
        }
        self.lines.try_send(Some(format!("{line}\n"))).is_ok()
    }

    /// Writes what is queued, unless the reader has stalled.
    pub(crate) fn finish(&self) {
        let thread = self.thread.lock().ok().and_then(|mut thread| thread.take());
        if let Some(thread) = thread.filter(|_| self.lines.try_send(None).is_ok()) {
            for _ in 0..100 {
                if thread.is_finished() {
                    break;
                }
                std::thread::sleep(std::time::Duration::from_millis(10));
            }
        }
    }
}
