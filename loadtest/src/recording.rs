//! Counts and latencies over time, in memory that does not grow with the load.

use std::{collections::BTreeMap, time::Duration};

use hdrhistogram::Histogram;
use kedge_lab::Failure;
use serde::Serialize;

use crate::Breach;

/// A peer chooses the words of a failure, so both their length and their number are bounded.
const MAX_KINDS: usize = 32;
const MAX_KIND_LENGTH: usize = 120;

#[derive(Default, Clone, Copy, Serialize)]
pub(crate) struct Counts {
    pub offered: u64,
    pub succeeded: u64,
    pub refused: u64,
    pub unanswered: u64,
    /// The generator could not send it, or the server took no connection.
    pub not_sent: u64,
    pub wrong: u64,
}

impl Counts {
    pub(crate) fn failed(&self) -> u64 {
        self.refused + self.unanswered + self.not_sent + self.wrong
    }
}

/// In milliseconds.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Latency {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

#[derive(Default)]
struct Times(Option<Histogram<u64>>);

impl Times {
    fn add(&mut self, time: Duration) {
        if self.0.is_none() {
            self.0 = Histogram::new(2).ok();
        }
        self.0.as_mut().and_then(|micros| micros.record(time.as_micros() as u64).ok());
    }

    fn latency(&self) -> Option<Latency> {
        let micros = self.0.as_ref()?;
        let [p50, p99, p999, max] =
            [0.5, 0.99, 0.999, 1.0].map(|at| micros.value_at_quantile(at) as f64 / 1e3);
        Some(Latency { p50, p99, p999, max })
    }
}

pub(crate) struct Recording {
    width: Duration,
    intervals: BTreeMap<u32, (Counts, Times)>,
    totals: Counts,
    successes: Times,
    refusals: Times,
    failures: BTreeMap<String, u64>,
    first_wrong: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Summary {
    pub seconds: f64,
    #[serde(flatten)]
    pub totals: Counts,
    pub succeeded_per_second: f64,
    pub latency_ms: Option<Latency>,
    pub refusal_latency_ms: Option<Latency>,
    pub failures: BTreeMap<String, u64>,
    pub first_wrong: Option<String>,
    #[serde(skip)]
    pub timeline: Vec<Interval>,
}

/// What fell due in it, and what ended in it.
#[derive(Serialize)]
pub(crate) struct Interval {
    pub at: f64,
    pub seconds: f64,
    #[serde(flatten)]
    pub counts: Counts,
    pub latency_ms: Option<Latency>,
}

impl Recording {
    pub(crate) fn new(width: Duration) -> Self {
        Self {
            width,
            intervals: BTreeMap::new(),
            totals: Counts::default(),
            successes: Times::default(),
            refusals: Times::default(),
            failures: BTreeMap::new(),
            first_wrong: None,
        }
    }

    pub(crate) fn totals(&self) -> Counts {
        self.totals
    }

    pub(crate) fn offered(&mut self, due: Duration) {
        self.count(due, |counts| counts.offered += 1);
    }

    pub(crate) fn not_sent(&mut self, due: Duration) {
        self.count(due, |counts| counts.not_sent += 1);
        self.name("the generator is behind");
    }

    pub(crate) fn ended(&mut self, due: Duration, now: Duration, result: &Result<(), Failure>) {
        let time = now.saturating_sub(due);
        let Err(failure) = result else {
            self.count(now, |counts| counts.succeeded += 1);
            self.successes.add(time);
            return self.interval(now).1.add(time);
        };
        match failure {
            Failure::NoAnswer(error) if error.was_never_delivered() => self.count(now, |it| it.not_sent += 1),
            Failure::NoAnswer(_) => self.count(now, |counts| counts.unanswered += 1),
            Failure::Refused { .. } => {
                self.count(now, |counts| counts.refused += 1);
                self.refusals.add(time);
            }
            // These UEs always answer rightly, so an EAP-Failure is as wrong as a wrong key.
            Failure::NotAuthenticated | Failure::Wrong(_) => {
                self.count(now, |counts| counts.wrong += 1);
                self.first_wrong.get_or_insert_with(|| kind(failure));
            }
        }
        self.name(&kind(failure));
    }

    pub(crate) fn summary(&self, elapsed: Duration) -> Summary {
        let seconds = self.width.as_secs_f64();
        let interval = |index: u32| {
            let found = self.intervals.get(&index);
            Interval {
                at: (self.width * index).as_secs_f64(),
                seconds,
                counts: found.map(|(counts, _)| *counts).unwrap_or_default(),
                latency_ms: found.and_then(|(_, times)| times.latency()),
            }
        };
        Summary {
            seconds: elapsed.as_secs_f64(),
            totals: self.totals,
            succeeded_per_second: self.totals.succeeded as f64 / elapsed.as_secs_f64(),
            latency_ms: self.successes.latency(),
            refusal_latency_ms: self.refusals.latency(),
            failures: self.failures.clone(),
            first_wrong: self.first_wrong.clone(),
            timeline: (0..=self.intervals.keys().last().copied().unwrap_or(0)).map(interval).collect(),
        }
    }

    fn interval(&mut self, at: Duration) -> &mut (Counts, Times) {
        self.intervals.entry(at.div_duration_f64(self.width) as u32).or_default()
    }

    fn count(&mut self, at: Duration, change: impl Fn(&mut Counts)) {
        change(&mut self.totals);
        change(&mut self.interval(at).0);
    }

    fn name(&mut self, kind: &str) {
        let has_room = self.failures.len() < MAX_KINDS || self.failures.contains_key(kind);
        *self.failures.entry(if has_room { kind } else { "others" }.into()).or_default() += 1;
    }
}

/// A failure in brief, safe to print on a terminal.
pub(crate) fn kind(failure: &Failure) -> String {
    let text = match failure {
        Failure::Refused { status, .. } => format!("{status} {}", failure.cause().unwrap_or_default()),
        other => other.to_string(),
    };
    text.trim_end().chars().filter(|character| !character.is_control()).take(MAX_KIND_LENGTH).collect()
}

impl Summary {
    pub(crate) fn expect_no_wrong_answer(&self) -> Result<(), Breach> {
        self.first_wrong.clone().map_or(Ok(()), |what| Err(Breach(what)))
    }
}
