//! The audit log: a line for each key that an AF is given, written before the key leaves.
//!
//! Requests that are ready at the same moment share one write.

use std::io::{self, Write};

use kedge_keys::AfId;
use parking_lot::Mutex;

use crate::{DateTime, NfType, Request};

/// The log's target for these lines, which it should send to [`Buffer`].
pub const TARGET: &str = "kedge::audit";

static LINES: Mutex<Vec<u8>> = Mutex::new(Vec::new());

/// `ue` must not reveal the subscriber.
pub async fn key_given(
    role: NfType,
    request: &Request,
    af: &AfId,
    ue: impl std::fmt::Display,
    identity: &'static str,
    expiry: DateTime,
) {
    let client = if request.is_in_process() { NfType::Nef.as_str() } else { request.principal().name() };
    tracing::info!(target: TARGET, role = role.as_str(), %af, client, %ue, identity, %expiry, "application key given");
    tokio::task::yield_now().await;
    Buffer.flush().ok();
}

/// Holds lines back from standard error until it is flushed.
pub struct Buffer;

impl Write for Buffer {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        LINES.lock().write(line)
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut lines = LINES.lock();
        let written = io::stderr().write_all(&lines);
        lines.clear();
        written
    }
}
