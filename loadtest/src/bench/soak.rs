//! A member's memory under long, full load.

use std::{fs::File, rc::Rc, time::Duration};

use serde_json::json;

use super::{rounds::median, scale::used_memory};
use crate::{
    generator::{Generator, Pace},
    report::{Plot, Report, Series},
    stack::{Setup, Stack},
    usage,
    workload::Workload,
};

pub(super) const MAX_RSS_MIB: f64 = 256.0;
const SAMPLES: u32 = 200;
/// Flat: the last quarter is at most this many times the second. The first is for warming up.
const MAX_GROWTH: f64 = 1.05;

pub(super) async fn soak(
    setup: &Setup,
    stack: &Stack,
    work: Rc<Workload>,
    in_flight: usize,
    length: Duration,
) -> anyhow::Result<Report> {
    let (member, ues, generator) = (stack.first()?, work.ues(), Generator::new(work, length));
    let sample = async {
        let (mut points, mut ticks) = (Vec::new(), tokio::time::interval(length / SAMPLES));
        let log = File::options().write(true).open(member.folder().join("log"))?;
        for _ in 0..SAMPLES {
            ticks.tick().await;
            points.push((generator.elapsed().as_secs_f64(), Some(usage::rss_mib(member.process.id())?)));
            // The audit log would fill the disk.
            log.set_len(0)?;
        }
        anyhow::Ok(points)
    };
    let (load, points) = tokio::join!(generator.run("soak", Pace::InFlight(in_flight)), sample);
    let points = points?;
    let quarter = |index| {
        let size = points.len() / 4;
        median(points.iter().skip(index * size).take(size).filter_map(|(_, rss)| *rss))
    };
    let (second, last, peak) = (quarter(1), quarter(3), usage::peak_rss_mib(member.process.id())?);

    let facts = json!({
        "setup": setup.describe(stack),
        "ues": ues,
        "in_flight": in_flight,
        "member_rss_mib": { "second_quarter": second, "last_quarter": last, "peak": peak },
        "redis_bytes_per_ue": used_memory(stack)? / ues as f64,
    });
    let mut report = Report::new("bench-soak", facts);
    report.check(
        format!("The member stays under {MAX_RSS_MIB} MiB"),
        format!("{peak:.1} MiB"),
        peak < MAX_RSS_MIB,
    );
    report.check(
        format!("Its memory in the last quarter against the second, at most {MAX_GROWTH} times"),
        format!("{:.3} times", last / second),
        last / second <= MAX_GROWTH,
    );
    report.plots.push(Plot::linear("Resident memory, MiB", [Series { name: "member", points }]));
    report.load = Some(load);
    Ok(report)
}
