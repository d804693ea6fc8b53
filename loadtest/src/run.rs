//! `kedge-load run`: one scenario, against members of its own or any AUSF.

use std::{net::SocketAddr, rc::Rc, time::Duration};

use anyhow::ensure;
use clap::{Args, ValueEnum, value_parser};
use kedge_lab::Ue;
use kedge_sbi::ApiRoot;
use serde_json::json;

use crate::{
    generator::{Generator, Pace, prepare},
    peers::Peers,
    population::MAX_UES,
    report::{Mark, Output, Report, name_of},
    stack::{Setup, Stack},
    workload::{Procedure, Workload},
};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Scenario {
    /// Whole 5G AKA authentications
    #[value(name = "5g-aka")]
    FiveGAka,
    /// Whole EAP-AKA' authentications
    EapAka,
    /// An AF retrieves K_AF
    Akma,
    /// The UDM has steering of roaming protected
    Sor,
    /// A relay gets K_NRP for a remote UE
    Prose,
    /// 50% authentication (a tenth of it EAP-AKA'), 35% K_AF, 8% SoR, 2% UPU, 5% ProSe
    Mix,
    /// 5G AKA, with --surge times the rate in the middle third
    Storm,
}

impl Scenario {
    fn blend(self) -> &'static [(Procedure, u32)] {
        use Procedure::*;
        match self {
            Self::FiveGAka | Self::EapAka | Self::Storm => &[(Authenticate, 1)],
            Self::Akma => &[(Retrieve, 1)],
            Self::Sor => &[(Steer, 1)],
            Self::Prose => &[(Relay, 1)],
            Self::Mix => &[(Authenticate, 50), (Retrieve, 35), (Steer, 8), (Update, 2), (Relay, 5)],
        }
    }

    /// What each UE does before the clock starts.
    fn preparation(self) -> Option<Procedure> {
        match self {
            Self::FiveGAka | Self::EapAka | Self::Storm => None,
            Self::Akma => Some(Procedure::Session),
            Self::Sor | Self::Mix => Some(Procedure::Authenticate),
            Self::Prose => Some(Procedure::Relay),
        }
    }

    fn msin(self, index: u32) -> u32 {
        let uses_eap = self == Self::EapAka || self == Self::Mix && index.is_multiple_of(10);
        index + if uses_eap { Ue::EAP_AKA } else { 0 }
    }
}

#[derive(Args)]
#[command(args_override_self = true)]
pub(crate) struct Run {
    scenario: Scenario,
    /// Procedures started each second, whatever the answers do
    #[arg(long, default_value_t = 500, value_parser = value_parser!(u32).range(1..=1_000_000))]
    rate: u32,
    /// Instead of a rate: start a procedure whenever one ends
    #[arg(long, value_name = "N", overrides_with = "rate", value_parser = value_parser!(u16).range(1..))]
    in_flight: Option<u16>,
    #[arg(long, default_value = "30s", value_parser = crate::duration)]
    duration: Duration,
    /// How many UEs take turns
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u32).range(1..=MAX_UES))]
    ues: u32,
    /// How many times the rate rises in a storm
    #[arg(long, default_value_t = 10, value_parser = value_parser!(u16).range(1..=100))]
    surge: u16,
    /// HTTP/2 connections to each member
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..))]
    connections: u8,
    /// The AMF tells the AUSF that it follows redirects
    #[arg(long)]
    es3xx: bool,
    /// The UDM sets no akmaInd
    #[arg(long)]
    no_akma: bool,
    /// Load this AUSF instead of starting members; repeat it for each member. Its UDM must be the lab's
    #[arg(long, value_name = "URL", conflicts_with_all = ["members", "non_owner", "kedge", "settings", "no_aof"])]
    sbi: Vec<ApiRoot>,
    /// Serve the lab's UDM and BSF at this address, for the AUSF of --sbi
    #[arg(long, value_name = "ADDRESS")]
    serve_udm: Option<SocketAddr>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=16))]
    members: u8,
    /// Send every request to a member that does not own its UE
    #[arg(long)]
    non_owner: bool,
}

impl Run {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let (pace, name) = (self.pace()?, name_of(&self.scenario));
        let peers = (self.sbi.is_empty() || self.serve_udm.is_some())
            .then(|| Peers::start(self.serve_udm, !self.no_akma))
            .transpose()?;
        let stack = match &peers {
            Some(peers) if self.sbi.is_empty() => {
                Some(self.setup.start(&peers.root, self.members.into()).await?)
            }
            _ => None,
        };
        let workload = self.workload(stack.as_ref()).await?;
        if let Some(procedure) = self.scenario.preparation() {
            prepare("preparing the UEs", workload.doing(procedure), workload.ues()).await?;
        }
        for (name, pid) in stack.iter().flat_map(Stack::processes) {
            eprintln!("{name} pid {pid}");
        }
        let load =
            Generator::new(workload.blending(self.scenario.blend()), self.duration).run(&name, pace).await;

        let facts = json!({
            "ues": self.ues,
            "rate": self.in_flight.is_none().then_some(self.rate),
            "in_flight": self.in_flight,
            "sbi": stack.is_none().then_some(&self.sbi),
            "members": stack.as_ref().map(|stack| stack.members.len()),
            "setup": stack.as_ref().map(|stack| self.setup.describe(stack)),
        });
        let mut report = Report::new(format!("run-{name}"), facts);
        if self.scenario == Scenario::Storm {
            report.marks =
                vec![Mark::new(self.duration / 3, "storm"), Mark::new(self.duration * 2 / 3, "calm")];
        }
        let (is_right, succeeded) = (load.expect_no_wrong_answer(), load.totals.succeeded);
        report.load = Some(load);
        self.output.publish(&report)?;
        is_right?;
        ensure!(succeeded > 0, "no procedure succeeded");
        Ok(())
    }

    fn pace(&self) -> anyhow::Result<Pace> {
        ensure!(!self.non_owner || self.members > 1, "--non-owner needs --members 2 or more");
        match (self.in_flight, self.scenario) {
            (None, Scenario::Storm) => Ok(Pace::Rate { rate: self.rate.into(), surge: self.surge.into() }),
            (None, _) => Ok(Pace::rate(self.rate.into())),
            (Some(_), Scenario::Storm) => anyhow::bail!("a storm needs --rate, not --in-flight"),
            (Some(count), _) => {
                ensure!(u32::from(count) <= self.ues, "--in-flight is more than --ues");
                Ok(Pace::InFlight(count.into()))
            }
        }
    }

    async fn workload(&self, stack: Option<&Stack>) -> anyhow::Result<Rc<Workload>> {
        let (msins, count) = ((1..).map(|index| self.scenario.msin(index)), self.ues as usize);
        let (msins, roots) = match stack {
            Some(stack) if self.non_owner => {
                (stack.ues_by_owner(msins, count, false).await?, vec![stack.first()?.sbi.clone()])
            }
            _ => (msins.take(count).collect(), stack.map_or_else(|| self.sbi.clone(), Stack::roots)),
        };
        Workload::new(msins, &roots, self.connections.into(), self.es3xx)
    }
}
