//! CPU time for each operation. The sides take turns, so that all meet the same machine.

use std::{collections::BTreeMap, rc::Rc, time::Duration};

use anyhow::ensure;
use clap::{Args, value_parser};
use serde::Serialize;

use crate::{
    generator::{Generator, Pace, Work},
    recording::Summary,
    report::Report,
    usage,
};

/// Lets the work that follows an answer, such as telling the UDM, count too.
const AFTERMATH: Duration = Duration::from_millis(150);

#[derive(Args)]
pub(super) struct Rounds {
    /// How often each side is measured
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u8).range(1..))]
    rounds: u8,
    /// The length of one measurement
    #[arg(long, default_value = "3s", value_parser = crate::duration)]
    round: Duration,
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = value_parser!(u16).range(1..))]
    pub in_flight: u16,
}

pub(super) struct Side {
    pub name: &'static str,
    pub work: Rc<dyn Work>,
    /// Those with the same name are summed.
    pub processes: Vec<(&'static str, u32)>,
}

/// Medians over the rounds.
#[derive(Serialize)]
pub(super) struct Cost {
    /// Microseconds for each operation: of each kind of process, and their `total`.
    cpu_us: BTreeMap<&'static str, f64>,
    cpu_us_by_round: Vec<f64>,
    per_second: f64,
}

impl Cost {
    fn total(&self) -> f64 {
        median(self.cpu_us_by_round.iter().copied())
    }

    /// Checks that this costs at most `limit` times as much as `other`.
    pub(super) fn compare(&self, other: &Self, limit: f64, what: &str, report: &mut Report) {
        let (ours, theirs) = (self.total(), other.total());
        let ratio = ours / theirs;
        let found = format!("{ratio:.3} times ({ours:.1} µs against {theirs:.1} µs)");
        report.check(format!("{what}, at most {limit} times"), found, ratio <= limit);
        kedge_lab::rig::merge(&mut report.facts, serde_json::json!({ "ratio": ratio }));
    }
}

impl Rounds {
    pub(super) async fn measure(&self, sides: &[Side]) -> anyhow::Result<BTreeMap<&'static str, Cost>> {
        let mut samples: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for side in sides {
            side.processes.iter().for_each(|(name, pid)| eprintln!("{}: {name} pid {pid}", side.name));
        }
        for _ in 0..self.rounds {
            for side in sides {
                let generator = Generator::new(side.work.clone(), self.round);
                let load =
                    async { Ok(generator.run(side.name, Pace::InFlight(self.in_flight.into())).await) };
                samples.entry(side.name).or_default().push(cost_of(&side.processes, load).await?);
            }
        }
        Ok(samples.into_iter().map(|(name, rounds)| (name, medians(&rounds))).collect())
    }
}

/// What these processes spend on each operation of one load.
pub(super) async fn cost_of(
    processes: &[(&'static str, u32)],
    load: impl Future<Output = anyhow::Result<Summary>>,
) -> anyhow::Result<Cost> {
    let times = || processes.iter().map(|(_, pid)| usage::cpu(*pid)).collect::<anyhow::Result<Vec<_>>>();
    let before = times()?;
    let load = load.await?;
    tokio::time::sleep(AFTERMATH).await;
    let after = times()?;
    load.expect_no_wrong_answer()?;
    let succeeded = load.totals.succeeded;
    ensure!(
        load.totals.failed() * 1000 < succeeded,
        "too much failed for a measurement: {:?}",
        load.failures
    );

    let mut cpu_us = BTreeMap::new();
    for ((name, _), (after, before)) in processes.iter().zip(after.into_iter().zip(before)) {
        *cpu_us.entry(*name).or_default() +=
            after.saturating_sub(before).as_secs_f64() * 1e6 / succeeded as f64;
    }
    let total = cpu_us.values().sum();
    cpu_us.insert("total", total);
    Ok(Cost { cpu_us, cpu_us_by_round: vec![total], per_second: load.succeeded_per_second })
}

fn medians(rounds: &[Cost]) -> Cost {
    let of = |name| median(rounds.iter().filter_map(|round| round.cpu_us.get(name).copied()));
    Cost {
        cpu_us: rounds.iter().flat_map(|round| round.cpu_us.keys()).map(|name| (*name, of(name))).collect(),
        cpu_us_by_round: rounds.iter().map(Cost::total).collect(),
        per_second: median(rounds.iter().map(|round| round.per_second)),
    }
}

/// Not a number if there is no value, which then meets no target.
pub(super) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    let middle = values.get(values.len().saturating_sub(1) / 2).zip(values.get(values.len() / 2));
    middle.map_or(f64::NAN, |(low, high)| (low + high) / 2.0)
}
