//! How a member spreads the work of a single AMF over its threads.

use std::{collections::BTreeMap, time::Duration};

use anyhow::ensure;
use clap::{Args, value_parser};
use serde_json::json;

use crate::{
    generator::{Generator, Pace},
    peers::Peers,
    report::{Output, Report},
    stack::Setup,
    usage,
    workload::Workload,
};

const UES: u32 = 100_000;

#[derive(Args)]
pub(crate) struct OneConnection {
    #[arg(long, default_value = "10s", value_parser = crate::duration)]
    duration: Duration,
    #[arg(long, value_name = "N", default_value_t = 256, value_parser = value_parser!(u16).range(1..))]
    in_flight: u16,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
}

impl OneConnection {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let peers = Peers::start(None, true)?;
        let stack = self.setup.start(&peers.root, 1).await?;
        let (pid, work) = (stack.first()?.process.id(), Workload::new(1..=UES, &stack.roots(), 1, false)?);
        eprintln!("member pid {pid}");

        let before = usage::threads(pid)?;
        let load =
            Generator::new(work, self.duration).run("5G AKA", Pace::InFlight(self.in_flight.into())).await;
        let cores = |(id, (name, time)): (String, (String, Duration))| {
            let spent = time.saturating_sub(before.get(&id).map(|(_, time)| *time).unwrap_or_default());
            (!spent.is_zero()).then(|| (format!("{name} ({id})"), spent.as_secs_f64() / load.seconds))
        };
        let threads: BTreeMap<_, _> = usage::threads(pid)?.into_iter().filter_map(cores).collect();
        load.expect_no_wrong_answer()?;
        ensure!(load.totals.succeeded > 0, "no procedure succeeded: {:?}", load.failures);

        let (total, busiest) = (threads.values().sum::<f64>(), threads.values().copied().fold(0.0, f64::max));
        let facts = json!({
            "setup": self.setup.describe(&stack),
            "in_flight": self.in_flight,
            "cores_by_thread": threads,
            "cores": total,
            "cpu_us": total * 1e6 / load.succeeded_per_second,
            // Where the generator and Redis leave the member less than a core, this still shows the spread.
            "calculated_cores_once_the_busiest_thread_is_full": total / busiest,
        });
        let mut report = Report::new("bench-one-connection", facts);
        let found = format!("{total:.2} cores, {:.0}% of it on the busiest thread", busiest / total * 100.0);
        report.check("The member uses more than one core", found, total > 1.0);
        report.load = Some(load);
        self.output.publish(&report)
    }
}
