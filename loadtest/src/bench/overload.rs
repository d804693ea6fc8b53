//! 5G AKA at three times what a member can serve.

use std::time::Duration;

use anyhow::ensure;
use clap::{Args, value_parser};
use serde_json::json;

use super::cpu_limit::CpuLimit;
use crate::{
    generator::{Generator, Pace},
    peers::Peers,
    report::{Output, Report},
    stack::Setup,
    usage,
    workload::Workload,
};

const TIMES: f64 = 3.0;
/// Enough that the client's own bound on calls is not what refuses.
const CONNECTIONS: usize = 8;
const UES: u32 = 100_000;
/// A tenth of what an AMF waits.
const QUICK_MS: f64 = 1000.0;

#[derive(Args)]
pub(crate) struct Overload {
    /// Hold the member to this percentage of one core, so that the generator can outrun it; 0 for no limit
    #[arg(long, value_name = "PERCENT", default_value_t = 20, value_parser = value_parser!(u16))]
    cpu_limit: u16,
    /// The peak is the best of one round with each of these
    #[arg(long, value_name = "N,…", default_value = "32,128,384", value_delimiter = ',')]
    in_flight: Vec<u16>,
    /// The length of such a round
    #[arg(long, default_value = "4s", value_parser = crate::duration)]
    round: Duration,
    /// The length of the overload
    #[arg(long, default_value = "15s", value_parser = crate::duration)]
    duration: Duration,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    setup: Setup,
}

impl Overload {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let peers = Peers::start(None, true)?;
        let stack = self.setup.start(&peers.root, 1).await?;
        let (member, cores) = (&stack.first()?.process, f64::from(self.cpu_limit) / 100.0);
        let _limit = (self.cpu_limit > 0).then(|| CpuLimit::new(member, cores)).transpose()?;
        let work = Workload::new(1..=UES, &stack.roots(), CONNECTIONS, false)?;
        eprintln!("member pid {}", member.id());

        let (mut peak, mut cores_at_peak) = (0.0, 0.0);
        let measure = async |title, length, pace| {
            let before = usage::cpu(member.id())?;
            let load = Generator::new(work.clone(), length).run(title, pace).await;
            load.expect_no_wrong_answer()?;
            anyhow::Ok((usage::cpu(member.id())?.saturating_sub(before).as_secs_f64() / load.seconds, load))
        };
        for &in_flight in &self.in_flight {
            let (cores, load) =
                measure("finding the peak", self.round, Pace::InFlight(in_flight.into())).await?;
            if load.succeeded_per_second > peak {
                (peak, cores_at_peak) = (load.succeeded_per_second, cores);
            }
        }
        ensure!(peak > 0.0, "no procedure succeeded");
        let (cores_in_overload, load) = measure("overload", self.duration, Pace::rate(peak * TIMES)).await?;

        let sent = (load.totals.offered - load.totals.not_sent) as f64 / self.duration.as_secs_f64();
        let (times, share) = (sent / peak, load.succeeded_per_second / peak);
        let facts = json!({
            "setup": self.setup.describe(&stack),
            "cpu_limit_cores": (self.cpu_limit > 0).then_some(cores),
            "member_cores": { "at_peak": cores_at_peak, "in_overload": cores_in_overload },
            "peak_per_second": peak,
            "sent_per_second": sent,
            "share_of_peak": share,
        });
        let mut report = Report::new("bench-overload", facts);
        report.check(
            "Three times the peak was sent, within 5%",
            format!("{times:.2} times"),
            times >= TIMES * 0.95,
        );
        report.check("At least 80% of the peak succeeds", format!("{:.1}%", share * 100.0), share >= 0.8);
        let (p99, unanswered) = (load.refusal_latency_ms.map(|latency| latency.p99), load.totals.unanswered);
        report.check(
            format!("The rest is refused, 99% of it within {QUICK_MS} ms"),
            format!(
                "{}, {unanswered} unanswered",
                p99.map_or("no refusal".into(), |ms| format!("{ms:.0} ms"))
            ),
            unanswered == 0 && p99.is_some_and(|ms| ms <= QUICK_MS),
        );
        report.load = Some(load);
        self.output.publish(&report)
    }
}
