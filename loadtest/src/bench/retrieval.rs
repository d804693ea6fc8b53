//! K_AF retrieval over more UEs than a member keeps, against the bare handler.

use std::rc::Rc;

use clap::{Args, value_parser};
use serde_json::json;

use super::{
    bare::Bare,
    rounds::{Rounds, Side, cost_of},
};
use crate::{
    generator::prepare,
    peers::Peers,
    population::MAX_UES,
    report::{Output, Report},
    stack::Setup,
    workload::{Procedure, Workload},
};

#[derive(Args)]
pub(crate) struct Retrieval {
    /// The default is five times that of actors.max_resident
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u32).range(1..=MAX_UES))]
    ues: u32,
    #[command(flatten)]
    rounds: Rounds,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
}

impl Retrieval {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let peers = Peers::start(None, true)?;
        let (stack, bare) = (self.setup.start(&peers.root, 1).await?, Bare::start().await?);
        let authentications = Workload::new(1..=self.ues, &stack.roots(), 1, false)?;
        let (work, ues) = (authentications.doing(Procedure::Retrieve), authentications.ues());
        prepare("authenticating", authentications, ues).await?;
        // An AF's first retrieval starts the key's lifetime, which is a write.
        let first = cost_of(&stack.processes(), prepare("first retrievals", work.clone(), ues)).await?;

        let sides = [
            Side { name: "kedge", work, processes: stack.processes() },
            Side {
                name: "bare",
                work: Rc::new(bare.requests()?),
                processes: vec![("handler", bare.process.id())],
            },
        ];
        let costs = self.rounds.measure(&sides).await?;
        let facts = json!({
            "setup": self.setup.describe(&stack),
            "ues": self.ues,
            "in_flight": self.rounds.in_flight,
            "sides": costs,
            "first_retrieval": first,
        });
        let mut report = Report::new("bench-retrieval", facts);
        if let Some((kedge, bare)) = costs.get("kedge").zip(costs.get("bare")) {
            kedge.compare(
                bare,
                2.5,
                "A repeated retrieval, member and Redis, against the handler",
                &mut report,
            );
        }
        self.output.publish(&report)
    }
}
