//! A whole 5G AKA, against another AUSF that does the same work.

use std::net::SocketAddr;

use clap::{Args, value_parser};
use serde_json::json;

use super::{
    other_ausf::OtherAusf,
    rounds::{Rounds, Side},
};
use crate::{
    generator::prepare,
    peers::Peers,
    population::MAX_UES,
    report::{Output, Report},
    stack::Setup,
    usage,
    workload::Workload,
};

#[derive(Args)]
pub(crate) struct Aka {
    /// Each is authenticated once before the rounds
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u32).range(1..=MAX_UES))]
    ues: u32,
    /// Serve the lab's UDM at this address, for a peer that runs already
    #[arg(long, value_name = "ADDRESS")]
    serve_udm: Option<SocketAddr>,
    #[command(flatten)]
    rounds: Rounds,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    other: OtherAusf,
    #[command(flatten)]
    setup: Setup,
}

impl Aka {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let (udm, akma_udm) = (Peers::start(self.serve_udm, false)?, Peers::start(None, true)?);
        let other = self.other.start(&udm.root).await?;
        let (plain, akma) =
            (self.setup.start(&udm.root, 1).await?, self.setup.start(&akma_udm.root, 1).await?);

        let mut subjects = vec![
            ("kedge", plain.roots(), plain.processes()),
            ("kedge_with_akma", akma.roots(), akma.processes()),
        ];
        subjects
            .extend(other.iter().map(|other| ("peer", vec![other.root.clone()], vec![("ausf", other.pid)])));
        let other_rss = || other.as_ref().map(|other| usage::rss_mib(other.pid)).transpose();
        let (mut sides, rss_before) = (Vec::new(), other_rss()?);
        for (name, roots, processes) in subjects {
            let work = Workload::new(1..=self.ues, &roots, 1, false)?;
            prepare(&format!("warming up {name}"), work.clone(), work.ues()).await?;
            sides.push(Side { name, work, processes });
        }
        let growth = other_rss()?.zip(rss_before).map(|(after, before)| (after - before) * usage::MIB);
        let costs = self.rounds.measure(&sides).await?;

        let facts = json!({
            "setup": self.setup.describe(&plain),
            "ues": self.ues,
            "in_flight": self.rounds.in_flight,
            "sides": costs,
            "peer_rss_growth_bytes_per_ue": growth.map(|bytes| bytes / f64::from(self.ues)),
        });
        let mut report = Report::new("bench-aka", facts);
        match costs.get("kedge").zip(costs.get("peer")) {
            Some((kedge, peer)) => kedge.compare(peer, 0.2, "Member and Redis against the peer", &mut report),
            None => eprintln!("Without --peer-url there is nothing to compare with."),
        }
        self.output.publish(&report)
    }
}
