//! Which Redis node is the primary for each partition, as the Sentinels or the Cluster say.

use std::{collections::HashMap, sync::Arc, time::Duration};

use deadpool_redis::{Connection, Pool};
use futures_util::future::join_all;
use redis::{RedisResult, Value, from_redis_value_ref, pipe};
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep, timeout, timeout_at},
};

use super::{
    dial::{self, Dialler},
    layout::hash_tag,
};
use crate::{
    Partition, StoreConfig, StoreError, StoreUrl,
    config::{Address, Topology},
};

/// A primary that is cut off from its Sentinels may still answer us, so errors alone are not enough.
const LOOK_EVERY: Duration = Duration::from_secs(1);
const LOOK_AT_MOST_EVERY: Duration = Duration::from_millis(50);
const ANSWER_TIMEOUT: Duration = Duration::from_millis(700);

/// The primary of each partition, in order.
type Map = Vec<Option<Arc<Address>>>;

pub(super) struct Primaries {
    map: watch::Receiver<Map>,
    nudge: mpsc::Sender<()>,
}

impl Primaries {
    /// Finds the primaries, and keeps watching them for as long as the result lives.
    pub(super) async fn watch(
        url: &StoreUrl,
        config: &StoreConfig,
        data: &Arc<Dialler>,
    ) -> Result<Self, StoreError> {
        let dialler = match url.topology {
            Topology::Sentinel { .. } => Arc::new(Dialler::for_sentinels(url, config)?),
            _ => data.clone(),
        };
        let mut watcher = Watcher { url: url.clone(), dialler, pools: HashMap::new() };
        let (publish, map) = watch::channel(watcher.look(&[]).await?);
        let (nudge, nudged) = mpsc::channel(1);
        tokio::spawn(watcher.run(publish, nudged));
        Ok(Self { map, nudge })
    }

    pub(super) fn of(&self, partition: Partition) -> Result<Arc<Address>, StoreError> {
        let primary = self.map.borrow().get(usize::from(partition.0)).cloned().flatten();
        primary.ok_or_else(|| StoreError::unavailable("no node of the Redis Cluster serves this slot"))
    }

    /// The next partition whose primary has none of the earlier ones.
    pub(super) fn next_after(&self, last: Partition) -> Result<Option<Partition>, StoreError> {
        let all = Partition::all().map(|partition| self.of(partition)).collect::<Result<Vec<_>, _>>()?;
        let (seen, rest) = all.split_at(usize::from(last.0) + 1);
        Ok(rest
            .iter()
            .position(|primary| !seen.contains(primary))
            .map(|index| Partition(last.0 + 1 + index as u8)))
    }

    /// Ends once the node is the primary of no partition.
    pub(super) async fn deposed(&self, address: &Arc<Address>) {
        self.map.clone().wait_for(|map| !map.iter().flatten().any(|primary| primary == address)).await.ok();
    }

    /// Asks for a fresh look, and waits briefly for it.
    pub(super) async fn look_again(&self) {
        let mut map = self.map.clone();
        map.mark_unchanged();
        self.nudge.try_send(()).ok();
        timeout(ANSWER_TIMEOUT, map.changed()).await.ok();
    }
}

struct Watcher {
    url: StoreUrl,
    dialler: Arc<Dialler>,
    pools: HashMap<Address, Pool>,
}

impl Watcher {
    async fn run(mut self, publish: watch::Sender<Map>, mut nudged: mpsc::Receiver<()>) {
        let mut next_look = Instant::now() + LOOK_EVERY;
        while timeout_at(next_look, nudged.recv()).await != Ok(None) {
            next_look = Instant::now() + LOOK_EVERY;
            let known = publish.borrow().clone();
            // While nobody can say where the primaries are, they are best sought where they were.
            let map = self.look(&known).await.unwrap_or_else(|_| known.clone());
            if map != known {
                tracing::info!("a Redis primary has changed");
            }
            publish.send_replace(map);
            sleep(LOOK_AT_MOST_EVERY).await;
        }
    }

    /// Asks every node that could know, and believes the one with the latest epoch.
    async fn look(&mut self, known: &[Option<Arc<Address>>]) -> Result<Map, StoreError> {
        let mut nodes = self.url.hosts.clone();
        match self.url.topology {
            Topology::Single => return Ok(everywhere(nodes.pop())),
            Topology::Sentinel { .. } => {}
            Topology::Cluster => nodes.extend(known.iter().flatten().map(|primary| Address::clone(primary))),
        }
        self.pools.retain(|node, _| nodes.contains(node));
        for node in nodes {
            if !self.pools.contains_key(&node) {
                self.pools.insert(node.clone(), self.dialler.pool(&node)?);
            }
        }

        let answers = join_all(self.pools.iter().map(|(node, pool)| self.ask(node, pool))).await;
        let best = answers.into_iter().max_by_key(|answer| answer.as_ref().ok().map(|(epoch, _)| *epoch));
        best.unwrap_or_else(|| Err(StoreError::unavailable("store.url names no host"))).map(|(_, map)| map)
    }

    async fn ask(&self, node: &Address, pool: &Pool) -> Result<(u64, Map), StoreError> {
        let answer = timeout(ANSWER_TIMEOUT, async {
            let mut connection = pool.get().await.map_err(|error| dial::failure(node, error))?;
            let answer = match &self.url.topology {
                Topology::Sentinel { primary } => ask_sentinel(&mut connection, primary).await,
                _ => ask_cluster(&mut connection, node).await,
            };
            answer.map_err(|error| dial::failure(node, error))
        });
        answer.await.unwrap_or_else(|_| {
            Err(StoreError::unavailable(format_args!("Redis at {node} did not answer in time")))
        })
    }
}

fn everywhere(primary: Option<Address>) -> Map {
    let primary = primary.map(Arc::new);
    Partition::all().map(|_| primary.clone()).collect()
}

async fn ask_sentinel(sentinel: &mut Connection, name: &str) -> RedisResult<(u64, Map)> {
    let mut questions = pipe();
    questions.cmd("SENTINEL").arg("MASTER").arg(name);
    questions.cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name);
    let (state, (host, port)): (HashMap<String, String>, _) = questions.query_async(sentinel).await?;
    let epoch = state.get("config-epoch").and_then(|epoch| epoch.parse().ok());
    Ok((epoch.unwrap_or(0), everywhere(Some(Address { host, port }))))
}

async fn ask_cluster(connection: &mut Connection, node: &Address) -> RedisResult<(u64, Map)> {
    let mut questions = pipe();
    questions.cmd("CLUSTER").arg("INFO").cmd("CLUSTER").arg("SLOTS");
    let (info, ranges): (String, Vec<Vec<Value>>) = questions.query_async(connection).await?;
    let epoch = info.lines().find_map(|line| line.strip_prefix("cluster_current_epoch:")?.parse().ok());

    let ranges: Vec<_> = ranges.iter().filter_map(|range| slot_range(range, node)).collect();
    let primary_of = |partition| {
        let slot = crc16::State::<crc16::XMODEM>::calculate(&hash_tag(partition)) % 16384;
        ranges
            .iter()
            .find(|(first, last, _)| (*first..=*last).contains(&slot))
            .map(|(.., primary)| primary.clone())
    };
    Ok((epoch.unwrap_or(0), Partition::all().map(primary_of).collect()))
}

/// One entry of CLUSTER SLOTS: the first slot, the last, and their primary.
fn slot_range(range: &[Value], asked: &Address) -> Option<(u16, u16, Arc<Address>)> {
    let [first, last, Value::Array(primary), ..] = range else { return None };
    let [host, port, ..] = primary.as_slice() else { return None };
    // No host means the one that was asked.
    let host = from_redis_value_ref::<String>(host).ok().filter(|host| !host.is_empty());
    let primary =
        Address { host: host.unwrap_or_else(|| asked.host.clone()), port: from_redis_value_ref(port).ok()? };
    Some((from_redis_value_ref(first).ok()?, from_redis_value_ref(last).ok()?, Arc::new(primary)))
}
