//! The Redis back end: alone, with Sentinel, or as a Cluster.
//!
//! All three are a map from partitions to primaries ([`topology`]) and plain connections to those
//! primaries ([`link`]). That lets writes to any partitions of one node share a single WAIT.

mod batch;
mod dial;
mod layout;
mod link;
mod topology;

use std::{
    cell::RefCell,
    sync::{Arc, LazyLock},
    time::Duration,
};

use redis::{FromRedisValue, Script, Value, cmd};
use thread_local::ThreadLocal;

use self::{
    batch::Order,
    dial::Dialler,
    layout::Layout,
    link::{Failure, Link, Shared},
    topology::Primaries,
};
use crate::{
    Kind, Name, Partition, StoreConfig, StoreError, StoreUrl,
    backend::{Backend, Cursor, Outcome, Pending, Swap},
    config::{Address, Topology},
    name::Key,
};

const SWAP_SCRIPT: &str = include_str!("swap.lua");
const LEASE_SCRIPT: &str = include_str!("lease.lua");
static LEASE: LazyLock<Script> = LazyLock::new(|| Script::new(LEASE_SCRIPT));

const MAX_ATTEMPTS: usize = 3;

type Links = Vec<(Arc<Address>, Link)>;

pub(crate) struct Redis {
    shared: Arc<Shared>,
    /// Each thread has its own links, so that no command has to change threads.
    links: ThreadLocal<RefCell<Links>>,
}

impl Redis {
    pub(crate) async fn connect(url: &StoreUrl, config: &StoreConfig, set: &str) -> Result<Self, StoreError> {
        let dialler = Arc::new(Dialler::for_data(url, config)?);
        let shared = Shared {
            layout: Layout::new(set, matches!(url.topology, Topology::Cluster)),
            replica_acks: config.replica_acks,
            primaries: Primaries::watch(url, config, &dialler).await?,
            dialler,
        };
        Ok(Self { shared: Arc::new(shared), links: ThreadLocal::new() })
    }

    /// Has the primary of the order's partition carry it out.
    async fn run<T: FromRedisValue>(&self, order: Order) -> Result<T, StoreError> {
        let (order, primaries, mut attempts) = (Arc::new(order), &self.shared.primaries, 1);
        loop {
            let primary = primaries.of(order.partition())?;
            match self.link(&primary).run(order.clone()).await {
                Ok(value) => return T::from_redis_value(value).map_err(|_| unexpected_reply()),
                Err(Failure::Elsewhere(_)) if attempts < MAX_ATTEMPTS => {}
                // Better to learn how a write ended than to report a failure that was none.
                Err(Failure::TimedOut(_)) if order.is_write() && attempts < MAX_ATTEMPTS => {}
                Err(Failure::Elsewhere(error) | Failure::TimedOut(error) | Failure::Final(error)) => {
                    return Err(error);
                }
            }
            if primaries.of(order.partition())? == primary {
                Box::pin(primaries.look_again()).await;
            }
            attempts += 1;
        }
    }

    fn link(&self, primary: &Arc<Address>) -> Link {
        let mut links = self.links.get_or_default().borrow_mut();
        if let Some((_, link)) = links.iter().find(|(address, link)| address == primary && link.is_open()) {
            return link.clone();
        }
        links.retain(|(_, link)| link.is_open());
        let link = Link::open(primary.clone(), self.shared.clone());
        links.push((primary.clone(), link.clone()));
        link
    }
}

fn unexpected_reply() -> StoreError {
    StoreError::unavailable("Redis gave an unexpected reply")
}

impl Backend for Redis {
    fn get(&self, key: Key) -> Pending<'_, Option<Vec<u8>>> {
        Box::pin(self.run(Order::Get(key)))
    }

    fn swap(&self, swap: Swap) -> Pending<'_, Outcome> {
        Box::pin(async move {
            match self.run(Order::Swap(swap)).await? {
                Value::Int(1) => Ok(Outcome::Done),
                Value::Nil => Ok(Outcome::Conflict(None)),
                Value::BulkString(current) => Ok(Outcome::Conflict(Some(current))),
                _ => Err(unexpected_reply()),
            }
        })
    }

    fn due(&self, kind: Kind, partition: Partition, now: u64, limit: usize) -> Pending<'_, Vec<Name>> {
        let mut range = cmd("ZRANGE");
        self.shared.layout.push_key(&mut range, kind, partition, b"due");
        range.arg(0).arg(now).arg("BYSCORE").arg("LIMIT").arg(0).arg(limit);
        Box::pin(async move {
            let names: Vec<Vec<u8>> = self.run(Order::Other(partition, range)).await?;
            Ok(names.iter().filter_map(|name| Name::from_slice(name)).collect())
        })
    }

    fn scan(&self, from: Cursor) -> Pending<'_, (Vec<Key>, Option<Cursor>)> {
        let (first, position) = from.node;
        let mut scan = cmd("SCAN");
        scan.arg(position).arg("MATCH").arg(self.shared.layout.pattern()).arg("COUNT").arg(1000);
        Box::pin(async move {
            let (position, keys): (u64, Vec<String>) = self.run(Order::Other(Partition(first), scan)).await?;
            let node = match position {
                0 => self.shared.primaries.next_after(Partition(first))?.map(|next| (next.0, 0)),
                _ => Some((first, position)),
            };
            let keys = keys.iter().filter_map(|key| Layout::parse_value_key(key));
            Ok((keys.collect(), node.map(|node| Cursor { node, ..from })))
        })
    }

    fn lease(&self, holder: u64, value: Vec<u8>, term: Duration) -> Pending<'_, Vec<Vec<u8>>> {
        let partition = Key::LEASES.name.partition();
        let mut lease = cmd("EVALSHA");
        lease.arg(LEASE.get_hash()).arg(1);
        self.shared.layout.push_key(&mut lease, Key::LEASES.kind, partition, b"leases");
        lease.arg(holder).arg(value).arg(term.as_millis().to_string());
        // A lease that a failover loses is simply taken again, so no replica is awaited.
        Box::pin(self.run(Order::Other(partition, lease)))
    }
}
