//! One connection to one primary, shared by everything on a thread.
//!
//! Orders that queue up during a round trip go out together in the next, behind one WAIT.

use std::{collections::HashMap, iter, sync::Arc, time::Duration};

use deadpool_redis::Connection;
use redis::{Pipeline, RedisError, Value, aio::MultiplexedConnection, cmd};
use tokio::sync::{
    mpsc::{self, error::TrySendError},
    oneshot,
};

use super::{
    LEASE_SCRIPT, SWAP_SCRIPT,
    batch::{self, Order},
    dial::{self, Dialler},
    layout::Layout,
    topology::Primaries,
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

/// What all links have in common.
pub(super) struct Shared {
    pub layout: Layout,
    pub replica_acks: u8,
    pub dialler: Arc<Dialler>,
    pub primaries: Primaries,
}

struct Queued {
    order: Arc<Order>,
    reply: oneshot::Sender<Result<Value, Failure>>,
}

#[derive(Clone)]
pub(super) struct Link(mpsc::Sender<Queued>);

impl Link {
    pub(super) fn open(primary: Arc<Address>, shared: Arc<Shared>) -> Self {
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        let driver = Driver { primary: primary.clone(), shared: shared.clone(), connection: None };
        tokio::spawn(async move {
            // Those who wait for a primary that has fallen silent can then try its successor.
            tokio::select! {
                () = driver.run(queued) => {}
                () = shared.primaries.deposed(&primary) => {}
            }
        });
        Self(queue)
    }

    pub(super) fn is_open(&self) -> bool {
        !self.0.is_closed()
    }

    pub(super) async fn run(&self, order: Arc<Order>) -> Result<Value, Failure> {
        let closed = || Failure::Elsewhere(StoreError::unavailable("the link to Redis has closed"));
        let (reply, result) = oneshot::channel();
        self.0.try_send(Queued { order, reply }).map_err(|error| match error {
            TrySendError::Full(_) => {
                Failure::Final(StoreError::unavailable("too many commands are waiting for Redis"))
            }
            TrySendError::Closed(_) => closed(),
        })?;
        result.await.map_err(|_| closed())?
    }
}

struct Driver {
    primary: Arc<Address>,
    shared: Arc<Shared>,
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
            batch.sort_by_key(|queued| queued.order.group(&self.shared.layout));
            let orders: Vec<_> = batch.iter().map(|queued| &*queued.order).collect();
            let results =
                self.round_trip(&orders).await.unwrap_or_else(|failure| vec![Err(failure); batch.len()]);
            for (queued, result) in batch.drain(..).zip(results) {
                queued.reply.send(result).ok();
            }
        }
    }

    async fn round_trip(&mut self, orders: &[&Order]) -> Result<Vec<Result<Value, Failure>>, Failure> {
        let Shared { layout, replica_acks, .. } = &*self.shared;
        let groups = orders.chunk_by(|a, b| a.group(layout).is_some() && a.group(layout) == b.group(layout));
        let (groups, mut pipeline) = (groups.collect::<Vec<_>>(), Pipeline::new());
        for group in &groups {
            pipeline.add_command(batch::command(group, layout));
        }
        let waits = *replica_acks > 0 && orders.iter().any(|order| order.is_write());
        if waits {
            pipeline.cmd("WAIT").arg(*replica_acks).arg(WAIT_TIMEOUT.as_millis().to_string());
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
        let mut results = Vec::with_capacity(orders.len());
        for (group, value) in groups.into_iter().zip(values) {
            let value = match value {
                Value::ServerError(error) => Err(self.classify(error.into())),
                value if group.iter().any(|order| order.is_write()) => replicated.clone().map(|()| value),
                value => Ok(value),
            };
            match value.and_then(|value| batch::replies(group, value).map_err(Failure::Final)) {
                Ok(replies) => results.extend(replies.into_iter().map(Ok)),
                Err(failure) => results.extend(iter::repeat_n(Err(failure), group.len())),
            }
        }
        Ok(results)
    }

    /// WAIT does not fail when it times out; it only returns a smaller count.
    fn check_acks(&mut self, reply: Option<Value>) -> Result<(), Failure> {
        let count = match reply {
            Some(Value::Int(count)) if count >= self.shared.replica_acks.into() => return Ok(()),
            Some(Value::ServerError(error)) => return Err(self.classify(error.into())),
            Some(Value::Int(count)) => count,
            _ => 0,
        };
        let needed = self.shared.replica_acks;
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
        let pooled = self.shared.dialler.pool(&self.primary)?.get().await;
        let mut connection = Connection::take(pooled.map_err(|error| dial::failure(&self.primary, error))?);

        // A demoted primary would answer reads, with stale data. Unlike ROLE, HELLO needs no ACL right.
        let hello: HashMap<String, Value> =
            cmd("HELLO").query_async(&mut connection).await.map_err(failure)?;
        if hello.get("role") != Some(&Value::BulkString(b"master".into())) {
            return Err(StoreError::unavailable(format_args!("Redis at {} is not a primary", self.primary)));
        }
        for script in [SWAP_SCRIPT, LEASE_SCRIPT] {
            cmd("SCRIPT").arg("LOAD").arg(script).exec_async(&mut connection).await.map_err(failure)?;
        }
        Ok(connection)
    }
}
