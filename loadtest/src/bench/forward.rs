//! SoR protection at the UE's owner, against the same request at the other of two members.

use clap::{Args, value_parser};
use serde_json::json;

use super::rounds::{Rounds, Side};
use crate::{
    generator::prepare,
    peers::Peers,
    report::{Output, Report},
    stack::Setup,
    workload::{Procedure, Workload},
};

#[derive(Args)]
pub(crate) struct Forward {
    /// For each side
    #[arg(long, default_value_t = 5000, value_parser = value_parser!(u32).range(1..=1_000_000))]
    ues: u32,
    #[command(flatten)]
    rounds: Rounds,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
}

impl Forward {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let peers = Peers::start(None, false)?;
        let stack = self.setup.start(&peers.root, 2).await?;
        let names = ["called_member", "other_member", "redis"];
        let processes: Vec<_> =
            names.into_iter().zip(stack.processes()).map(|(name, (_, pid))| (name, pid)).collect();

        let mut sides = Vec::new();
        for (name, owned) in [("local", true), ("forwarded", false)] {
            let msins = stack.ues_by_owner(1.., self.ues as usize, owned).await?;
            let work = Workload::new(msins, &[stack.first()?.sbi.clone()], 1, false)?;
            prepare("authenticating", work.clone(), work.ues()).await?;
            sides.push(Side { name, work: work.doing(Procedure::Steer), processes: processes.clone() });
        }
        let costs = self.rounds.measure(&sides).await?;
        let facts = json!({
            "setup": self.setup.describe(&stack),
            "ues": self.ues,
            "in_flight": self.rounds.in_flight,
            "sides": costs,
        });
        let mut report = Report::new("bench-forward", facts);
        if let Some((forwarded, local)) = costs.get("forwarded").zip(costs.get("local")) {
            forwarded.compare(local, 2.0, "Forwarded against local, both members and Redis", &mut report);
        }
        self.output.publish(&report)
    }
}
