//! What can befall a local Redis primary.
//!
//! Redis nodes find each other by their real addresses, so no proxy fits between them. Replicas and
//! Sentinels log in as the rig's user and members do not, so that user's rights cut them off instead.

use std::time::Duration;

use anyhow::Context;
use kedge_lab::rig::{Redis, RedisNode, Signal};

use super::stage::Stage;

/// Procedures that an unsafe set-up answers while its replicas hear nothing.
const UNREPLICATED: usize = 80;

pub(super) async fn kill_primary(redis: &mut Redis, stage: &Stage, is_unsafe: bool) -> anyhow::Result<()> {
    let (primary, replicas) = primary_and_replicas(redis)?;
    if is_unsafe {
        stage.mark("replication held back");
        hold_replication(primary)?;
        stage.serves(UNREPLICATED).await?;
    }
    stage.strike("primary killed");
    primary.process.kill();
    await_promotion(&replicas, stage).await?;
    stage.repair_later("old primary started").await;
    primary.restart().await
}

/// The members still reach the old primary, which goes on believing that it is one.
pub(super) async fn partition_under_sentinel(redis: &mut Redis, stage: &Stage) -> anyhow::Result<()> {
    let (primary, replicas) = primary_and_replicas(redis)?;
    stage.strike("primary cut off");
    primary.query::<()>("ACL SETUSER rig -@all +acl +client")?;
    primary.query::<()>("CLIENT KILL USER rig")?;
    await_promotion(&replicas, stage).await?;
    stage.repair_later("network healed").await;
    heal(primary)
}

/// The Cluster's bus has no users, so the primary is silenced by stopping its process.
pub(super) async fn partition_in_cluster(
    redis: &mut Redis,
    stage: &Stage,
    is_unsafe: bool,
) -> anyhow::Result<()> {
    let (primary, replicas) = primary_and_replicas(redis)?;
    stage.strike("primary cut off from its replicas");
    hold_replication(primary)?;
    match is_unsafe {
        true => stage.serves(UNREPLICATED).await?,
        false => tokio::time::sleep(Duration::from_millis(1500)).await,
    }
    stage.mark("and from everyone");
    primary.process.signal(Signal::STOP);
    await_promotion(&replicas, stage).await?;
    stage.repair_later("network healed").await;
    primary.process.signal(Signal::CONT);
    heal(primary)
}

fn primary_and_replicas(redis: &mut Redis) -> anyhow::Result<(&mut RedisNode, Vec<&RedisNode>)> {
    let (primary, others) = redis
        .nodes
        .split_first_mut()
        .filter(|(first, _)| first.is_primary())
        .context("Redis has failed over before the drill began")?;
    let follows = format!("master_port:{}\r", primary.public_port);
    Ok((primary, others.iter().filter(|node| node.info("replication").contains(&follows)).collect()))
}

async fn await_promotion(replicas: &[&RedisNode], stage: &Stage) -> anyhow::Result<()> {
    stage.await_promotion(async || replicas.iter().any(|replica| replica.is_primary())).await
}

fn hold_replication(primary: &RedisNode) -> anyhow::Result<()> {
    primary.query::<()>("ACL SETUSER rig -psync -sync")?;
    primary.query("CLIENT KILL TYPE replica")
}

fn heal(primary: &RedisNode) -> anyhow::Result<()> {
    primary.query("ACL SETUSER rig +@all")
}
