//! Turns what a drill has recorded into its report.

use kedge_lab::rig::merge;
use serde_json::{Value, json};

use super::{Drill, findings::Invariant, stage::Stage, traffic::Entry};
use crate::{Breach, recording::Summary, report::Report};

/// In seconds. A procedure is held up once it takes this long, and twice the slowest before the fault.
const HELD_UP: f64 = 0.25;
/// Service is not known to be back until it has been undisturbed for this long.
const CALM: f64 = 0.5;

/// Only invariants make a breach. Times depend on the machine, so they are targets.
pub(super) fn judge(
    name: &str,
    drill: Drill,
    stage: &Stage,
    load: Summary,
    facts: Value,
) -> (Report, Option<Breach>) {
    let mut report = Report::new(name, facts);
    check_invariants(stage, &mut report);
    let breached: Vec<_> =
        report.checks.iter().filter(|check| !check.met).map(|check| &*check.what).collect();
    let breach = (!breached.is_empty()).then(|| Breach(breached.join("; ")));

    let history = stage.traffic.history.borrow();
    let (struck, repaired) = (stage.struck.get().unwrap_or(0.0), stage.repaired.get());
    let slowest =
        history.iter().filter(|it| it.ended < struck).map(|it| it.ended - it.began).fold(0.0, f64::max);
    let held_up = HELD_UP.max(2.0 * slowest);
    let end = history.iter().filter(|entry| !entry.is_audit).map(|entry| entry.began).fold(0.0, f64::max);
    let recovery = |from: Option<f64>, until| time_to_recover(&history, held_up, from?, until);
    let from_fault = recovery(stage.struck.get(), repaired.unwrap_or(end));
    let from_promotion = recovery(stage.promoted.get(), repaired.unwrap_or(end));
    let failed = load.totals.failed();

    let mut within = |limit: f64, of: &str, time: Option<f64>| {
        let found = time.map_or("not before the repair".into(), |time| format!("{time:.2} s"));
        let is_met = time.is_some_and(|time| time <= limit);
        report.check(format!("Target: service is back within {limit} s of {of}"), found, is_met);
    };
    match drill {
        Drill::KillMember => within(1.0, "the member's death", from_fault),
        _ if drill.strikes_primary() => within(2.0, "the promotion", from_promotion),
        Drill::RestartInTurn | Drill::Scale => {
            report.check("Target: no procedure fails", format!("{failed} failed"), failed == 0);
        }
        _ => {}
    }
    let figures = json!({
        "seconds_to_recover": {
            "from_fault": from_fault,
            "from_promotion": from_promotion,
            "from_repair": recovery(repaired, end),
        },
        "held_up_after_seconds": held_up,
        "procedures_failed": failed,
        "answered_writes_lost": stage.traffic.findings.tally(Invariant::NothingLost).breaches,
    });
    merge(&mut report.facts, figures);
    (report.load, report.marks) = (Some(load), stage.marks.take());
    (report, breach)
}

fn check_invariants(stage: &Stage, report: &mut Report) {
    let traffic = &stage.traffic;
    for (invariant, what) in Invariant::ALL {
        let tally = traffic.findings.tally(invariant);
        let example = tally.first_breach.map(|first| format!(", first: {first}")).unwrap_or_default();
        report.check(
            what,
            format!("{} breaches in {} checks{example}", tally.breaches, tally.checks),
            tally.breaches == 0,
        );
    }
    let race = traffic.race.verdict();
    let found = race.clone().map_or_else(|why| why, |checked| format!("{checked} requests checked"));
    report.check("Racing requests at the AAnF are linearizable", found, race.is_ok());
    let unaudited = traffic.unaudited.get();
    report.check(
        "Every UE is served in the end",
        format!("{unaudited} could not be read back"),
        unaudited == 0,
    );
}

/// From `from` to the last time before `until` at which a procedure began that failed, or at
/// which one came to count as held up. Nothing if that went on to the end.
fn time_to_recover(history: &[Entry], held_up: f64, from: f64, until: f64) -> Option<f64> {
    let disturbance = |entry: &Entry| match entry.failure {
        Some(_) => Some(entry.began),
        None => (entry.ended - entry.began > held_up).then_some(entry.began + held_up),
    };
    let load = history.iter().filter(|entry| !entry.is_audit);
    let last = load.filter_map(disturbance).filter(|at| *at < until).fold(from, f64::max);
    (last + CALM <= until).then_some(last - from)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(began: f64, ended: f64, fails: bool) -> Entry {
        Entry { began, ended, failure: fails.then(String::new), ..Entry::default() }
    }

    #[test]
    fn recovery_ends_with_the_last_failure_or_stall() {
        let time = |history: &[Entry]| time_to_recover(history, 0.25, 1.0, 10.0);
        assert_eq!(time(&[entry(0.5, 0.6, true), entry(2.0, 2.1, false)]), Some(0.0));
        assert_eq!(time(&[entry(2.0, 9.9, true), entry(11.0, 11.0, true)]), Some(1.0));
        assert_eq!(time(&[entry(2.0, 2.0, true), entry(3.0, 4.0, false)]), Some(2.25));
        assert_eq!(time(&[entry(9.9, 9.9, true)]), None);
    }
}
