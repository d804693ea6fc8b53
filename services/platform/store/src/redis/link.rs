//! One connection to one primary, shared by everything on a thread.
//!
//! Commands that queue up during a round trip go out together in the next, behind one WAIT.

use std::{collections::HashMap, sync::Arc, time::Duration};

use deadpool_redis::Connection;
use redis::{Cmd, Pipeline, RedisError, Value, aio::MultiplexedConnection, cmd};
use tokio::sync::{mpsc, oneshot};

use super::{
    SCRIPTS,
    dial::{self, Dialler},
};
use crate::{StoreError, config::Address};

const MAX_QUEUED: usize = 16 * 1024;
const MAX_BATCH: usize = 512;

/// Shorter than the reply timeout, so that missing replicas are reported as such.
const WAIT_TIMEOUT: Duration = Duration::from_millis(1000);

#[derive(Clone)]
pub(super) enum Failure {
    /// Another connection, perhaps to another node, might succeed.
    Elsewhere(StoreError),
    /// The command may still run.
    TimedOut(StoreError),
    Final(StoreError),
}

struct Queued {
    command: Arc<Cmd>,
    is_write: bool,
    reply: oneshot::Sender<Result<Value, Failure>>,
}

#[derive(Clone)]
pub(super) struct Link(mpsc::Sender<Queued>);

impl Link {
    pub(super) fn open(primary: Arc<Address>, dialler: Arc<Dialler>, replica_acks: u8) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        tokio::spawn(Driver { primary, dialler, replica_acks, connection: None }.run(queued));
        Self(queue)
    }

    pub(super) fn is_open(&self) -> bool {
        !self.0.is_closed()
    }

    pub(super) async fn run(&self, command: Arc<Cmd>, is_write: bool) -> Result<Value, Failure> {
        let (reply, result) = oneshot::channel();
        let queued = self.0.try_send(Queued { command, is_write, reply });
        queued.map_err(|_| {
            Failure::Final(StoreError::unavailable("too many commands are waiting for Redis"))
        })?;
        result
            .await
            .map_err(|_| Failure::Elsewhere(StoreError::unavailable("the link to Redis has closed")))?
    }
}

struct Driver {
    primary: Arc<Address>,
    dialler: Arc<Dialler>,
    replica_acks: u8,
    connection: Option<MultiplexedConnection>,
}

impl Driver {
    async fn run(mut self, mut queued: mpsc::Receiver<Queued>) {
        let mut batch = Vec::new();
        while queued.recv_many(&mut batch, MAX_BATCH).await > 0 {
            batch.retain(|queued| !queued.reply.is_closed());
            if batch.is_empty() {
                continue;
            }
            let results =
                self.round_trip(&batch).await.unwrap_or_else(|failure| vec![Err(failure); batch.len()]);
            for (queued, result) in batch.drain(..).zip(results) {
                queued.reply.send(result).ok();
            }
        }
    }

    async fn round_trip(&mut self, batch: &[Queued]) -> Result<Vec<Result<Value, Failure>>, Failure> {
        let mut pipeline = Pipeline::with_capacity(batch.len() + 1);
        for queued in batch {
            pipeline.add_command(Cmd::clone(&queued.command));
        }
        let waits = self.replica_acks > 0 && batch.iter().any(|queued| queued.is_write);
        if waits {
            pipeline.cmd("WAIT").arg(self.replica_acks).arg(WAIT_TIMEOUT.as_millis().to_string());
        }

        // The connection is put back only if the round trip succeeds.
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => self.connect().await.map_err(Failure::Elsewhere)?,
        };
        let values = connection.send_packed_commands(&pipeline, 0, pipeline.len()).await;
        let mut values = values.map_err(|error| self.classify(error))?;
        self.connection = Some(connection);

        let replicated = if waits { self.check_acks(values.pop()) } else { Ok(()) };
        let results = batch.iter().zip(values).map(|(queued, value)| match value {
            Value::ServerError(error) => Err(self.classify(error.into())),
            value if queued.is_write => replicated.clone().map(|()| value),
            value => Ok(value),
        });
        Ok(results.collect())
    }

    /// WAIT does not fail when it times out; it only returns a smaller count.
    fn check_acks(&mut self, reply: Option<Value>) -> Result<(), Failure> {
        let count = match reply {
            Some(Value::Int(count)) if count >= self.replica_acks.into() => return Ok(()),
            Some(Value::ServerError(error)) => return Err(self.classify(error.into())),
            Some(Value::Int(count)) => count,
            _ => 0,
        };
        let needed = self.replica_acks;
        Err(Failure::Final(StoreError::unavailable(format_args!(
            "{count} of the {needed} required replicas acknowledged a write"
        ))))
    }

    fn classify(&mut self, error: RedisError) -> Failure {
        // These mean that the node has become a replica, or has forgotten the scripts.
        let needs_new_connection = matches!(error.code(), Some("READONLY" | "NOSCRIPT" | "UNBLOCKED"));
        if needs_new_connection {
            self.connection = None;
        }
        let has_moved = matches!(error.code(), Some("MOVED" | "ASK" | "TRYAGAIN"));
        match needs_new_connection || has_moved || error.is_io_error() {
            _ if error.is_timeout() => Failure::TimedOut(dial::failure(&self.primary, error)),
            true => Failure::Elsewhere(dial::failure(&self.primary, error)),
            false => Failure::Final(dial::failure(&self.primary, error)),
        }
    }

    async fn connect(&self) -> Result<MultiplexedConnection, StoreError> {
        let failure = |error: RedisError| dial::failure(&self.primary, error);
        let pooled = self.dialler.pool(&self.primary)?.get().await;
        let mut connection = Connection::take(pooled.map_err(|error| dial::failure(&self.primary, error))?);

        // A demoted primary would answer reads, with stale data. Unlike ROLE, HELLO needs no ACL right.
        let hello: HashMap<String, Value> =
            cmd("HELLO").query_async(&mut connection).await.map_err(failure)?;
        if hello.get("role") != Some(&Value::BulkString(b"master".into())) {
            return Err(StoreError::unavailable(format_args!("Redis at {} is not a primary", self.primary)));
        }
        for script in SCRIPTS {
            cmd("SCRIPT").arg("LOAD").arg(script).exec_async(&mut connection).await.map_err(failure)?;
        }
        Ok(connection)
    }
}
