//! Redis in each of the shapes that Kedge supports.

use std::{fs, path::PathBuf, process::Command, time::Duration};

use anyhow::Context;
use kedge_keys::Secret;
use redis::{Client, ConnectionLike, FromRedisValue};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Process, eventually, free_address};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Topology {
    Single,
    /// A primary, two replicas and three Sentinels.
    Sentinel,
    /// Three primaries with one replica each.
    Cluster,
}

/// Failures are declared sooner than a production set-up would dare.
const DOWN_AFTER_MILLIS: u32 = 2000;

pub struct Redis {
    pub nodes: Vec<RedisNode>,
    pub sentinels: Vec<RedisNode>,
    topology: Topology,
    settings: String,
    key_file: PathBuf,
    _folder: TempDir,
}

pub struct RedisNode {
    pub process: Process,
    /// Cleartext on loopback, whatever else the node listens on.
    pub port: u16,
    /// The port by which the other nodes and Kedge know it.
    pub public_port: u16,
    bus_port: u16,
    _folder: TempDir,
}

/// The rig's own user, which exists beside whatever `settings` demand of others.
const OPERATOR: &str = "user rig on >rig ~* &* +@all";

impl Redis {
    pub async fn start(topology: Topology) -> anyhow::Result<Self> {
        Self::start_with(topology, "", "").await
    }

    /// With more lines for the `redis.conf` of each node and Sentinel. If they set `tls-cert-file`,
    /// the nodes are known by their TLS ports.
    pub async fn start_with(
        topology: Topology,
        settings: &str,
        sentinel_settings: &str,
    ) -> anyhow::Result<Self> {
        let folder = tempfile::tempdir()?;
        let key_file = folder.path().join("kedge.key");
        fs::write(&key_file, Secret::<32>::random().expose_hex())?;
        let settings = format!(
            "save ''\nappendonly yes\nrepl-diskless-sync-delay 0\nmasteruser rig\nmasterauth rig\n{settings}"
        );
        let mut redis = Self {
            nodes: Vec::new(),
            sentinels: Vec::new(),
            topology,
            settings: settings.clone(),
            key_file,
            _folder: folder,
        };
        match topology {
            Topology::Single => redis.nodes.push(RedisNode::start(&settings, &[]).await?),
            Topology::Sentinel => redis.start_sentinel(&settings, sentinel_settings).await?,
            Topology::Cluster => redis.start_cluster().await?,
        }
        Ok(redis)
    }

    async fn start_sentinel(&mut self, settings: &str, sentinel_settings: &str) -> anyhow::Result<()> {
        let primary = RedisNode::start(settings, &[]).await?;
        let port = primary.public_port;
        self.nodes.push(primary);
        for _ in 0..2 {
            self.nodes.push(RedisNode::start(&format!("{settings}\nreplicaof 127.0.0.1 {port}"), &[]).await?);
        }
        self.replicas_in_step(2).await?;

        let settings = format!(
            "sentinel monitor kedge 127.0.0.1 {port} 2\nsentinel down-after-milliseconds kedge {DOWN_AFTER_MILLIS}\n\
             sentinel failover-timeout kedge 5000\nsentinel auth-user kedge rig\nsentinel auth-pass kedge rig\n\
             sentinel sentinel-user rig\nsentinel sentinel-pass rig\n{sentinel_settings}"
        );
        for _ in 0..3 {
            self.sentinels.push(RedisNode::start(&settings, &["--sentinel"]).await?);
        }
        let knows_all = |sentinel: &RedisNode| sentinel.info("sentinel").contains("slaves=2,sentinels=3");
        eventually("the Sentinels have met", async || self.sentinels.iter().all(knows_all).then_some(()))
            .await
    }

    async fn start_cluster(&mut self) -> anyhow::Result<()> {
        self.settings += &format!(
            "\ncluster-enabled yes\ncluster-node-timeout {DOWN_AFTER_MILLIS}\ncluster-require-full-coverage no"
        );
        for _ in 0..6 {
            self.nodes.push(RedisNode::start(&self.settings, &[]).await?);
        }
        let (primaries, replicas) = self.nodes.split_at(3);
        for (epoch, (primary, slots)) in
            (1..).zip(primaries.iter().zip(["0 5460", "5461 10922", "10923 16383"]))
        {
            primary.query::<()>(&format!("CLUSTER SET-CONFIG-EPOCH {epoch}"))?;
            primary.query::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"))?;
        }
        for (index, node) in self.nodes.iter().enumerate() {
            for other in self.nodes.iter().take(index) {
                node.query::<()>(&format!(
                    "CLUSTER MEET 127.0.0.1 {} {}",
                    other.public_port, other.bus_port
                ))?;
            }
        }
        for (primary, replica) in primaries.iter().zip(replicas) {
            let replicate = format!("CLUSTER REPLICATE {}", primary.query::<String>("CLUSTER MYID")?);
            eventually("a replica knows its primary", async || replica.query::<()>(&replicate).ok()).await?;
        }
        self.cluster_formed().await
    }

    /// Gives the first primary of a Cluster one more replica.
    pub async fn add_cluster_replica(&mut self) -> anyhow::Result<()> {
        let replica = RedisNode::start(&self.settings, &[]).await?;
        for other in &self.nodes {
            replica
                .query::<()>(&format!("CLUSTER MEET 127.0.0.1 {} {}", other.public_port, other.bus_port))?;
        }
        let replicate = format!("CLUSTER REPLICATE {}", self.primary()?.query::<String>("CLUSTER MYID")?);
        eventually("a replica knows its primary", async || replica.query::<()>(&replicate).ok()).await?;
        self.nodes.push(replica);
        self.cluster_formed().await
    }

    async fn cluster_formed(&self) -> anyhow::Result<()> {
        let replicas = self.nodes.len() - 3;
        self.replicas_in_step(replicas).await?;
        let agrees = |node: &RedisNode| {
            let text = |command| node.query::<String>(command).unwrap_or_default();
            text("CLUSTER INFO").contains("cluster_state:ok")
                && text("CLUSTER NODES").matches("slave").count() == replicas
        };
        eventually("the Cluster has formed", async || self.nodes.iter().all(agrees).then_some(())).await
    }

    /// Waits until this many replicas follow a primary.
    pub async fn replicas_in_step(&self, count: usize) -> anyhow::Result<()> {
        let online = || {
            self.nodes
                .iter()
                .map(|node| node.info("replication").matches("state=online").count())
                .sum::<usize>()
        };
        eventually("the replicas are in step", async || (online() >= count).then_some(())).await
    }

    /// `store.url` without scheme and credentials.
    pub fn hosts(&self) -> String {
        let seeds = if self.topology == Topology::Sentinel { &self.sentinels } else { &self.nodes };
        let hosts: Vec<_> = seeds.iter().map(|node| format!("127.0.0.1:{}", node.public_port)).collect();
        hosts.join(",") + if self.topology == Topology::Sentinel { "/kedge" } else { "" }
    }

    /// What follows `redis` in the scheme of `store.url`.
    pub fn variant(&self) -> &'static str {
        match self.topology {
            Topology::Single => "",
            Topology::Sentinel => "+sentinel",
            Topology::Cluster => "+cluster",
        }
    }

    /// The `[store]` section for a member.
    pub fn store(&self) -> Value {
        json!({ "url": format!("redis{}://{}", self.variant(), self.hosts()), "key_file": self.key_file })
    }

    /// The first node that is a primary.
    pub fn primary(&mut self) -> anyhow::Result<&mut RedisNode> {
        self.nodes.iter_mut().find(|node| node.is_primary()).context("no Redis node is a primary")
    }
}

impl RedisNode {
    async fn start(settings: &str, arguments: &[&str]) -> anyhow::Result<Self> {
        let (folder, port, bus_port) = (tempfile::tempdir()?, free_address()?.port(), free_address()?.port());
        let mut config =
            format!("bind 127.0.0.1\nport {port}\ncluster-port {bus_port}\n{OPERATOR}\n{settings}\n");
        let public_port = if settings.contains("tls-cert-file") { free_address()?.port() } else { port };
        if public_port != port {
            config += &format!("tls-port {public_port}\n");
        }
        fs::write(folder.path().join("redis.conf"), config)?;

        let mut command = Command::new("redis-server");
        command.arg("./redis.conf").args(arguments);
        let process =
            Process::start(command, folder.path()).context("Redis is needed; tests/run installs it")?;
        let node = Self { process, port, public_port, bus_port, _folder: folder };
        node.answers().await?;
        Ok(node)
    }

    /// Kills the node if it still runs, and starts it again on its data.
    pub async fn restart(&mut self) -> anyhow::Result<()> {
        self.process.start_again()?;
        self.answers().await
    }

    async fn answers(&self) -> anyhow::Result<()> {
        eventually("Redis answers", async || self.query::<()>("PING").ok())
            .await
            .with_context(|| self.process.log())
    }

    pub fn is_primary(&self) -> bool {
        self.info("replication").contains("role:master")
    }

    /// A section of INFO, or nothing if the node is down.
    pub fn info(&self, section: &str) -> String {
        self.query(&format!("INFO {section}")).unwrap_or_default()
    }

    /// Runs a command whose words are separated by spaces.
    pub fn query<T: FromRedisValue>(&self, line: &str) -> anyhow::Result<T> {
        self.run(redis::Cmd::new().arg(line.split(' ').collect::<Vec<_>>()))
    }

    pub fn run<T: FromRedisValue>(&self, command: &redis::Cmd) -> anyhow::Result<T> {
        let timeout = Duration::from_secs(5);
        let mut connection = Client::open(format!("redis://rig:rig@127.0.0.1:{}", self.port))?
            .get_connection_with_timeout(timeout)?;
        connection.set_read_timeout(Some(timeout))?;
        Ok(T::from_redis_value(connection.req_command(command)?.extract_error()?)?)
    }
}
