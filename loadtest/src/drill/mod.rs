//! `kedge-load drill`: a failure under load, and whether the invariants held through it.

mod balancer;
mod compose;
mod docker;
mod findings;
mod local;
mod outcome;
mod redis_faults;
mod stage;
mod subscriber;
mod traffic;

use std::time::Duration;

use anyhow::{bail, ensure};
use clap::{Args, ValueEnum, value_parser};
use serde_json::{Value, json};

use self::{balancer::Address, compose::Compose, local::Local, stage::Stage};
use crate::{
    Breach,
    report::{Output, name_of},
    stack::Setup,
};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Drill {
    /// kill -9 one of three members
    KillMember,
    /// Stop one of three members past its lease, and let it go on
    FreezeMember,
    /// Cut two members off from each other, so that each takes every UE
    IsolateMember,
    /// Cut one of three members off from Redis
    CutOffRedis,
    /// kill -9 the Redis primary, under Sentinel
    KillPrimarySentinel,
    /// kill -9 one primary of a Redis Cluster
    KillPrimaryCluster,
    /// Cut the Redis primary off from its replicas and the Sentinels
    PartitionPrimarySentinel,
    /// Cut one primary of a Redis Cluster off from its replicas, and then from everyone
    PartitionPrimaryCluster,
    /// Stop the UDM, and bring it back
    LoseUdm,
    /// Drain and restart each member
    RestartInTurn,
    /// Go from two members to four, and back
    Scale,
    /// Each of these in turn
    All,
}

impl Drill {
    fn strikes_primary(self) -> bool {
        use Drill::*;
        matches!(
            self,
            KillPrimarySentinel | KillPrimaryCluster | PartitionPrimarySentinel | PartitionPrimaryCluster
        )
    }
}

#[derive(Args)]
pub(crate) struct Options {
    drill: Drill,
    /// Act on a running Compose stack through docker, instead of starting processes
    #[arg(long, value_name = "PROJECT", num_args = 0..=1, require_equals = true, default_missing_value = "kedge")]
    #[arg(conflicts_with_all = ["is_unsafe", "kedge", "settings", "no_aof"])]
    compose: Option<String>,
    /// A few seconds at a low rate
    #[arg(long)]
    short: bool,
    /// Show a breach: lose the Redis primary with replica_acks = 0, after holding its replication back
    #[arg(long = "unsafe")]
    is_unsafe: bool,
    /// Procedures started each second [default: 200, or 15 with --short]
    #[arg(long, value_parser = value_parser!(u16).range(5..=5000))]
    rate: Option<u16>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
}

/// What a drill acts on.
trait Ground {
    fn members(&self) -> Vec<Address>;

    fn describe(&self) -> Value;

    /// Causes the fault, makes sure that it has taken effect, and repairs it.
    async fn perform(&mut self, drill: Drill, stage: &Stage) -> anyhow::Result<()>;
}

impl Options {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        if self.drill != Drill::All {
            return self.one(self.drill).await;
        }
        let (mut results, mut failure) = (Vec::new(), None::<anyhow::Error>);
        for &drill in Drill::value_variants().iter().filter(|drill| self.obstacle(**drill).is_none()) {
            let result = self.one(drill).await;
            let summary = result.as_ref().map_or_else(|error| format!("{error:#}"), |()| "no breach".into());
            results.push((name_of(&drill), summary));
            // A breach decides the exit code, whatever else goes wrong.
            if !failure.as_ref().is_some_and(anyhow::Error::is::<Breach>) {
                failure = result.err().or(failure);
            }
        }
        results.iter().for_each(|(name, summary)| println!("{name:28}{summary}"));
        failure.map_or(Ok(()), Err)
    }

    fn obstacle(&self, drill: Drill) -> Option<&'static str> {
        match drill {
            Drill::All => Some("is not one drill"),
            _ if self.is_unsafe && !drill.strikes_primary() => {
                Some("has no unsafe form; the primary's drills do")
            }
            _ if self.compose.is_some() && !compose::DRILLS.contains(&drill) => {
                Some("does not run on Compose")
            }
            _ => None,
        }
    }

    async fn one(&self, drill: Drill) -> anyhow::Result<()> {
        if let Some(obstacle) = self.obstacle(drill) {
            bail!("{} {obstacle}", name_of(&drill));
        }
        match &self.compose {
            Some(project) => self.on(Compose::find(project).await?, drill).await,
            None => self.on(Local::start(&self.setup, drill, self.is_unsafe).await?, drill).await,
        }
    }

    async fn on(&self, mut ground: impl Ground, drill: Drill) -> anyhow::Result<()> {
        let (rate, hold) =
            if self.short { (15, Duration::from_secs(2)) } else { (200, Duration::from_secs(10)) };
        let variant =
            self.compose.as_ref().map_or(if self.is_unsafe { "-unsafe" } else { "" }, |_| "-compose");
        let (rate, name) = (self.rate.unwrap_or(rate), format!("drill-{}{variant}", name_of(&drill)));
        let stage = Stage::new(ground.members(), rate, hold)?;
        let load = stage.play(&name, ground.perform(drill, &stage)).await?;

        let facts = json!({ "setup": ground.describe(), "rate": rate });
        let (report, breach) = outcome::judge(&name, drill, &stage, load, facts);
        self.output.publish(&report)?;
        self.output.write(&format!("{name}.history.jsonl"), &stage.traffic.history_as_lines())?;
        breach.map_or(Ok(()), Err)?;
        ensure!(!self.is_unsafe, "the unsafe set-up has shown no breach");
        Ok(())
    }
}
