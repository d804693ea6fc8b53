//! Overload and load control, for producers and consumers (TS 29.500 6.3, 6.4, 6.8).

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use arc_swap::ArcSwap;
use http::HeaderValue;
use uuid::Uuid;

use crate::{DateTime, Request, header};

const DEFAULT_PRIORITY: u8 = 24;
/// The share of a listener, in percent, that is kept for finishing what has been started.
const KEPT_FOR_FINISHING: u8 = 20;
const VALIDITY: Duration = Duration::from_secs(3);
/// Some traffic must go on, for the consumer to learn that the overload is over.
const MAX_REDUCTION: u8 = 90;

/// Sheds requests, and sums up each second for the consumers.
#[derive(Default)]
pub(crate) struct Load {
    offered: AtomicU64,
    shed: AtomicU64,
    occupancy: AtomicU64,
    report: ArcSwap<Report>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Report {
    pub time: DateTime,
    load: u8,
    reduction: u8,
    /// After this, every consumer's copy of a reduction has run out.
    quiet_from: DateTime,
}

/// Each step down in priority gives up one percent of the listener.
pub(crate) fn has_room(request: &Request, finishes: bool) -> bool {
    let priority = request
        .header(header::MESSAGE_PRIORITY)
        .and_then(|value| value.parse().ok())
        .filter(|priority| *priority <= 31);
    let share = 100 - priority.unwrap_or(DEFAULT_PRIORITY) - if finishes { 0 } else { KEPT_FOR_FINISHING };
    request.occupancy < share
}

impl Load {
    pub(crate) fn admits(&self, request: &Request, finishes: bool) -> bool {
        let is_admitted = has_room(request, finishes);
        self.offered.fetch_add(1, Relaxed);
        self.shed.fetch_add((!is_admitted).into(), Relaxed);
        self.occupancy.fetch_add(request.occupancy.into(), Relaxed);
        is_admitted
    }

    pub(crate) fn report(&self, now: DateTime) -> Report {
        let (last, time) = (**self.report.load(), now.whole_seconds());
        let offered = if last.time == time { 0 } else { self.offered.swap(0, Relaxed) };
        if offered == 0 {
            return last;
        }
        // What consumers hold back is not seen here, so the reduction eases off slowly.
        let eased = u64::from(last.reduction).saturating_sub(10 * time.since(last.time).as_secs());
        let reduction =
            (self.shed.swap(0, Relaxed) * 100).div_ceil(offered).max(eased).min(MAX_REDUCTION.into()) as u8;
        // Full is where requests of the default priority begin to be shed.
        let full = u64::from(100 - DEFAULT_PRIORITY - KEPT_FOR_FINISHING);
        let load = (self.occupancy.swap(0, Relaxed) * 100 / full / offered).min(100) as u8 / 5 * 5;
        let report = Report {
            time,
            load,
            reduction,
            quiet_from: if reduction > 0 { time + VALIDITY } else { last.quiet_from },
        };
        self.report.store(report.into());
        report
    }
}

impl Report {
    pub(crate) fn lci(&self, instance: Uuid) -> Option<HeaderValue> {
        format!(
            "Timestamp: \"{}\"; Load-Metric: {}%; NF-Instance: {instance}",
            self.time.http_date(),
            self.load
        )
        .try_into()
        .ok()
    }

    pub(crate) fn oci(&self, instance: Uuid) -> Option<HeaderValue> {
        let (time, validity, reduction) = (self.time.http_date(), VALIDITY.as_secs(), self.reduction);
        let text = format!(
            "Timestamp: \"{time}\"; Period-of-Validity: {validity}s; Overload-Reduction-Metric: {reduction}%; NF-Instance: {instance}"
        );
        text.try_into().ok().filter(|_| self.time < self.quiet_from)
    }
}

/// One element of a `3gpp-Sbi-Oci` or `3gpp-Sbi-Lci` header.
#[derive(Debug, PartialEq)]
pub struct ControlInformation<'a> {
    pub(crate) timestamp: DateTime,
    pub(crate) validity: Duration,
    pub(crate) percent: u8,
    pub(crate) set: Option<&'a str>,
}

impl<'a> ControlInformation<'a> {
    /// The elements that are well formed and concern all of an NF's traffic.
    pub fn parse(value: &'a str) -> impl Iterator<Item = Self> {
        // Dates hold commas, so the elements are told apart by their first field.
        value.split("Timestamp:").skip(1).filter_map(|element| {
            let (date, fields) = element.trim().trim_end_matches(',').split_once(';')?;
            let field = |wanted| {
                fields
                    .split(';')
                    .filter_map(|field| field.split_once(':'))
                    .find(|(name, _)| name.trim() == wanted)
                    .map(|(_, value)| value.trim())
            };
            let metric = field("Overload-Reduction-Metric")
                .or(field("Load-Metric"))
                .filter(|_| field("S-NSSAI").is_none());
            Some(Self {
                timestamp: DateTime::from_http_date(date.trim().trim_matches('"'))?,
                validity: Duration::from_secs(
                    field("Period-of-Validity")
                        .map_or(Some(0), |period| period.strip_suffix('s')?.parse().ok())?,
                ),
                percent: metric?.strip_suffix('%')?.parse().ok().filter(|percent| *percent <= 100)?,
                set: field("NF-Set"),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::{Deadline, Method};

    fn offer(load: &Load, occupancy: u8, priority: &str, finishes: bool) -> bool {
        let request = Request::new(Method::GET, "/", Deadline::after(Duration::ZERO));
        load.admits(
            &Request { occupancy, ..request.with_header(header::MESSAGE_PRIORITY, priority) },
            finishes,
        )
    }

    #[test]
    fn new_work_and_low_priorities_are_shed_first() {
        let first_shed = |priority, finishes| {
            (0..=100).find(|&occupancy| !offer(&Load::default(), occupancy, priority, finishes))
        };
        let cases =
            [("31", false), ("24", false), ("nonsense", false), ("24", true), ("0", false), ("0", true)];
        assert_eq!(
            cases.map(|(priority, finishes)| first_shed(priority, finishes).unwrap()),
            [49, 56, 56, 76, 80, 100]
        );
    }

    #[test]
    fn an_overload_is_announced_eases_off_and_ends_with_a_zero() {
        let load = Load::default();
        (0..3).for_each(|_| assert!(offer(&load, 0, "24", false)));
        assert!(!offer(&load, 99, "24", false));
        let reductions = (1..=7).map(|second| {
            let oci = load.report(DateTime::from_micros(second * 1_000_000)).oci(Uuid::nil());
            offer(&load, 0, "24", false);
            ControlInformation::parse(oci?.to_str().unwrap()).next().map(|element| element.percent)
        });
        assert_eq!(
            reductions.collect::<Vec<_>>(),
            [Some(25), Some(15), Some(5), Some(0), Some(0), None, None]
        );
    }

    #[test]
    fn several_elements_share_a_header() {
        let element = |rest| {
            format!(
                "Timestamp: \"Tue, 04 Feb 2020 08:49:37 GMT\"; Period-of-Validity: 75s; Overload-Reduction-Metric: {rest}"
            )
        };
        let value = ["50%; NF-Set: set1", "101%; NF-Set: set2", "7%; NF-Instance: x"].map(element).join(", ");
        let parsed: Vec<_> = ControlInformation::parse(&value)
            .map(|it| (it.timestamp.micros(), it.validity.as_secs(), it.percent, it.set))
            .collect();
        assert_eq!(
            parsed,
            [(1_580_806_177_000_000, 75, 50, Some("set1")), (1_580_806_177_000_000, 75, 7, None)]
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_is_sent_is_read_back(seconds in 0..4_000_000_000i64, load in 0..=100u8) {
            let report = Report { time: DateTime::from_micros(seconds * 1_000_000), load, ..Report::default() };
            let lci = report.lci(Uuid::nil()).unwrap();
            let read = ControlInformation::parse(lci.to_str().unwrap()).next().unwrap();
            prop_assert_eq!((read.timestamp, read.percent), (report.time, load));
        }
    }
}
