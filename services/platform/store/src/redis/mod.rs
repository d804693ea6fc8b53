//! The Redis back end: alone, with Sentinel, or as a Cluster.
//!
//! All three are a map from partitions to primaries ([`topology`]) and plain connections to those
//! primaries ([`link`]). That lets writes to any partitions of one node share a single WAIT.

mod dial;
mod link;
mod topology;

use std::{
    cell::RefCell,
    collections::HashMap,
    sync::{Arc, LazyLock},
    time::Duration,
};

use redis::{Cmd, FromRedisValue, Script, Value, cmd};
use thread_local::ThreadLocal;

use self::{
    dial::Dialler,
    link::{Failure, Link},
    topology::Primaries,
};
use crate::{
    Kind, Name, Partition, StoreConfig, StoreError, StoreUrl,
    backend::{Backend, Cursor, Edit, Outcome, Pending, Swap},
    config::Address,
    name::Key,
};

const SCRIPTS: [&str; 2] = [include_str!("swap.lua"), include_str!("lease.lua")];
static SWAP: LazyLock<Script> = LazyLock::new(|| Script::new(SCRIPTS[0]));
static LEASE: LazyLock<Script> = LazyLock::new(|| Script::new(SCRIPTS[1]));

const MAX_ATTEMPTS: usize = 3;

pub(crate) struct Redis {
    prefix: String,
    replica_acks: u8,
    dialler: Arc<Dialler>,
    primaries: Primaries,
    /// Each thread has its own links, so that no command has to change threads.
    links: ThreadLocal<RefCell<HashMap<Arc<Address>, Link>>>,
}

impl Redis {
    pub(crate) async fn connect(url: &StoreUrl, config: &StoreConfig, set: &str) -> Result<Self, StoreError> {
        let dialler = Arc::new(Dialler::for_data(url, config)?);
        Ok(Self {
            prefix: format!("kedge:{}:", set.to_ascii_lowercase()),
            replica_acks: config.replica_acks,
            primaries: Primaries::watch(url, config, &dialler).await?,
            dialler,
            links: ThreadLocal::new(),
        })
    }

    /// The partition is the hash tag, which puts a record and its due index in one slot.
    fn key(&self, kind: Kind, partition: Partition, rest: impl std::fmt::Display) -> String {
        format!("{}{{{}}}{}:{rest}", self.prefix, topology::hash_tag(partition), char::from(kind.0))
    }

    fn key_of(&self, key: Key) -> String {
        self.key(key.kind, key.name.partition(), key.name)
    }

    /// Runs a command that is safe to send twice at the primary of the partition.
    async fn run<T: FromRedisValue>(
        &self,
        partition: Partition,
        command: Cmd,
        is_write: bool,
    ) -> Result<T, StoreError> {
        let command = Arc::new(command);
        let mut attempts = 1;
        loop {
            let primary = self.primaries.of(partition)?;
            match self.link(primary).run(command.clone(), is_write).await {
                Ok(value) => {
                    return T::from_redis_value(value)
                        .map_err(|_| StoreError::unavailable("Redis gave an unexpected reply"));
                }
                Err(Failure::Elsewhere(_)) if attempts < MAX_ATTEMPTS => self.primaries.look_again().await,
                // Better to learn how a write ended than to report a failure that was none.
                Err(Failure::TimedOut(_)) if is_write && attempts < MAX_ATTEMPTS => {}
                Err(Failure::Elsewhere(error) | Failure::TimedOut(error) | Failure::Final(error)) => {
                    return Err(error);
                }
            }
            attempts += 1;
        }
    }

    fn link(&self, primary: Arc<Address>) -> Link {
        let mut links = self.links.get_or_default().borrow_mut();
        if let Some(link) = links.get(&primary).filter(|link| link.is_open()) {
            return link.clone();
        }
        links.retain(|address, _| self.primaries.contains(address));
        let link = Link::open(primary.clone(), self.dialler.clone(), self.replica_acks);
        links.insert(primary, link.clone());
        link
    }
}

impl Backend for Redis {
    fn get(&self, key: Key) -> Pending<'_, Option<Vec<u8>>> {
        let mut get = cmd("GET");
        get.arg(self.key_of(key));
        Box::pin(self.run(key.name.partition(), get, false))
    }

    fn swap(&self, Swap { key, expected, edit }: Swap) -> Pending<'_, Outcome> {
        let partition = key.name.partition();
        let expected = expected.map(|version| version.header()).unwrap_or_default();
        let mut swap = cmd("EVALSHA");
        swap.arg(SWAP.get_hash()).arg(2).arg(self.key_of(key)).arg(self.key(key.kind, partition, "due"));
        match edit {
            Edit::Put { value, due } => {
                swap.arg("put").arg(expected).arg(&key.name.0[..]).arg(value).arg(due)
            }
            Edit::Delete => swap.arg("delete").arg(expected).arg(&key.name.0[..]),
            Edit::Keep => swap.arg("keep").arg(expected),
        };
        Box::pin(async move {
            match self.run(partition, swap, true).await? {
                Value::Int(1) => Ok(Outcome::Done),
                Value::Nil => Ok(Outcome::Conflict(None)),
                Value::BulkString(current) => Ok(Outcome::Conflict(Some(current))),
                _ => Err(StoreError::unavailable("Redis gave an unexpected reply")),
            }
        })
    }

    fn due(&self, kind: Kind, partition: Partition, now: u64, limit: usize) -> Pending<'_, Vec<Name>> {
        let mut range = cmd("ZRANGE");
        range
            .arg(self.key(kind, partition, "due"))
            .arg(0)
            .arg(now)
            .arg("BYSCORE")
            .arg("LIMIT")
            .arg(0)
            .arg(limit);
        Box::pin(async move {
            let names: Vec<Vec<u8>> = self.run(partition, range, false).await?;
            Ok(names.iter().filter_map(|name| Name::from_slice(name)).collect())
        })
    }

    fn scan(&self, from: Cursor) -> Pending<'_, (Vec<Key>, Option<Cursor>)> {
        let (first, position) = from.node;
        let mut scan = cmd("SCAN");
        scan.arg(position).arg("MATCH").arg(format!("{}*", self.prefix)).arg("COUNT").arg(1000);
        Box::pin(async move {
            let (position, keys): (u64, Vec<String>) = self.run(Partition(first), scan, false).await?;
            let key = |key: &String| {
                let (kind, name) = key.split_once('}')?.1.split_once(':')?;
                Some(Key { kind: Kind(kind.bytes().next()?), name: Name::from_text(name)? })
            };
            let node = match position {
                0 => self.primaries.next_after(Partition(first))?.map(|next| (next.0, 0)),
                _ => Some((first, position)),
            };
            Ok((keys.iter().filter_map(key).collect(), node.map(|node| Cursor { node, ..from })))
        })
    }

    fn lease(&self, holder: u64, value: Vec<u8>, term: Duration) -> Pending<'_, Vec<Vec<u8>>> {
        let partition = Key::LEASES.name.partition();
        let mut lease = cmd("EVALSHA");
        lease.arg(LEASE.get_hash()).arg(1).arg(self.key(Key::LEASES.kind, partition, "leases"));
        lease.arg(holder).arg(value).arg(term.as_millis().to_string());
        // A lease that a failover loses is simply taken again, so no replica is awaited.
        Box::pin(self.run(partition, lease, false))
    }
}
