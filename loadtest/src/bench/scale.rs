//! Two sets that differ only in how many UEs they hold.

use std::{rc::Rc, time::Duration};

use anyhow::Context;
use clap::{Args, value_parser};
use kedge_sbi::ApiRoot;
use serde_json::json;

use super::{
    rounds::{Rounds, Side},
    soak::{MAX_RSS_MIB, soak},
};
use crate::{
    generator::prepare,
    peers::Peers,
    population::MAX_UES,
    report::{Output, Report},
    stack::{Setup, Stack},
    usage,
    workload::{Procedure, Workload},
};

#[derive(Args)]
pub(crate) struct Scale {
    #[arg(long, value_name = "UES", default_value_t = 100_000, value_parser = value_parser!(u32).range(1..=MAX_UES))]
    small: u32,
    #[arg(long, value_name = "UES", default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1..=MAX_UES))]
    large: u32,
    /// Then keep the large set under load for this long, and watch the member's memory
    #[arg(long, value_name = "DURATION", value_parser = crate::duration)]
    soak: Option<Duration>,
    #[command(flatten)]
    rounds: Rounds,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
}

/// A set in which each UE has an AUSF and an AKMA context.
struct Loaded {
    stack: Stack,
    sessions: Rc<Workload>,
    redis_bytes_per_ue: f64,
}

impl Scale {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let peers = Peers::start(None, true)?;
        let (large, small) =
            (self.load(&peers.root, self.large).await?, self.load(&peers.root, self.small).await?);
        let costs = self.rounds.measure(&[small.side("small"), large.side("large")]).await?;

        let facts = json!({
            "setup": self.setup.describe(&large.stack),
            "operation": "a 5G AKA and the first K_AF retrieval under its key",
            "in_flight": self.rounds.in_flight,
            "sides": costs,
            "memory": { "small": small.memory()?, "large": large.memory()? },
        });
        let mut report = Report::new("bench-scale", facts);
        if let Some((many, few)) = costs.get("large").zip(costs.get("small")) {
            many.compare(few, 1.2, &format!("{} UEs against {}", self.large, self.small), &mut report);
        }
        let (bytes, rss) =
            (large.redis_bytes_per_ue, usage::peak_rss_mib(large.stack.first()?.process.id())?);
        report.check(
            "Redis holds at most 1024 bytes for each UE",
            format!("{bytes:.0} bytes"),
            bytes <= 1024.0,
        );
        report.check(
            format!("The member stays under {MAX_RSS_MIB} MiB"),
            format!("{rss:.1} MiB"),
            rss < MAX_RSS_MIB,
        );
        self.output.publish(&report)?;

        drop(small);
        let Some(length) = self.soak else { return Ok(()) };
        let report =
            soak(&self.setup, &large.stack, large.sessions, self.rounds.in_flight.into(), length).await?;
        self.output.publish(&report)?;
        Ok(report.load.as_ref().map_or(Ok(()), |load| load.expect_no_wrong_answer())?)
    }

    async fn load(&self, peers: &ApiRoot, ues: u32) -> anyhow::Result<Loaded> {
        let stack = self.setup.start(peers, 1).await?;
        let (work, empty) = (Workload::new(1..=ues, &stack.roots(), 1, false)?, used_memory(&stack)?);
        prepare(&format!("loading {ues} UEs"), work.clone(), work.ues()).await?;
        let redis_bytes_per_ue = (used_memory(&stack)? - empty) / f64::from(ues);
        Ok(Loaded { sessions: work.doing(Procedure::Session), redis_bytes_per_ue, stack })
    }
}

impl Loaded {
    fn side(&self, name: &'static str) -> Side {
        Side { name, work: self.sessions.clone(), processes: self.stack.processes() }
    }

    fn memory(&self) -> anyhow::Result<serde_json::Value> {
        let pid = self.stack.first()?.process.id();
        Ok(json!({
            "ues": self.sessions.ues(),
            "redis_bytes_per_ue": self.redis_bytes_per_ue,
            "member_rss_mib": usage::rss_mib(pid)?,
            "member_peak_rss_mib": usage::peak_rss_mib(pid)?,
        }))
    }
}

pub(super) fn used_memory(stack: &Stack) -> anyhow::Result<f64> {
    Ok(stack.redis_info("memory", "used_memory").context("Redis does not tell its memory")?.parse()?)
}
