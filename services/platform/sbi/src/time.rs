//! Points in time: on the wall clock, which members share, and on this process's own.

use std::{
    fmt, ops,
    str::FromStr,
    sync::atomic::{AtomicI64, Ordering},
    time::Duration,
};

use jiff::Timestamp;
use kedge_keys::{Malformed, serde_as_text};
use tokio::time::{Instant, error::Elapsed};

/// A `DateTime` of TS 29.571, to the microsecond. Its arithmetic saturates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DateTime(i64);

impl DateTime {
    pub fn now() -> Self {
        Self(Timestamp::now().as_microsecond())
    }

    pub const fn from_micros(since_epoch: i64) -> Self {
        Self(since_epoch)
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    /// Drops the fraction of a second.
    pub fn whole_seconds(self) -> Self {
        Self(self.0.saturating_sub(self.0.rem_euclid(1_000_000)))
    }

    /// The time since `earlier`, or zero if that is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0).try_into().unwrap_or(0))
    }

    /// Reads `Sun, 04 Aug 2019 08:49:37.845 GMT`, with or without the fraction (TS 29.500 5.2.3).
    pub fn from_http_date(text: &str) -> Option<Self> {
        let time =
            jiff::civil::DateTime::strptime("%d %b %Y %H:%M:%S%.f GMT", text.split_once(", ")?.1).ok()?;
        Some(Self(jiff::tz::Offset::UTC.to_timestamp(time).ok()?.as_microsecond()))
    }

    pub(crate) fn http_date(self) -> impl fmt::Display {
        self.timestamp().strftime("%a, %d %b %Y %H:%M:%S GMT")
    }

    fn timestamp(self) -> Timestamp {
        let (earliest, latest) = (0, Timestamp::MAX.as_second() * 1_000_000);
        Timestamp::from_microsecond(self.0.clamp(earliest, latest)).unwrap_or_default()
    }
}

fn micros(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}

impl ops::Add<Duration> for DateTime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(micros(duration)))
    }
}

impl ops::Sub<Duration> for DateTime {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(micros(duration)))
    }
}

impl FromStr for DateTime {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        text.parse::<Timestamp>()
            .map(|timestamp| Self(timestamp.as_microsecond()))
            .map_err(|_| Malformed::expected("an RFC 3339 date and time, such as 2030-01-31T12:00:00Z"))
    }
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.timestamp().fmt(f)
    }
}

serde_as_text!(DateTime);

/// The moment after which nobody waits for a result any more.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(Instant);

impl Deadline {
    const FURTHEST: Duration = Duration::from_secs(24 * 3600);

    pub fn after(time: Duration) -> Self {
        Self(Instant::now() + time.min(Self::FURTHEST))
    }

    /// This deadline, or `time` from now if that is sooner.
    pub fn at_most(self, time: Duration) -> Self {
        self.min(Self::after(time))
    }

    pub fn remaining(self) -> Duration {
        self.0.saturating_duration_since(Instant::now())
    }

    pub fn has_passed(self) -> bool {
        self.0 <= Instant::now()
    }

    /// Runs `work` until the deadline.
    pub fn bound<T>(self, work: impl Future<Output = T>) -> impl Future<Output = Result<T, Elapsed>> {
        tokio::time::timeout_at(self.0, work)
    }
}

/// Lets a log line through once a second, however often its cause recurs.
#[derive(Debug, Default)]
pub struct Throttle(AtomicI64);

impl Throttle {
    pub const fn new() -> Self {
        Self(AtomicI64::new(0))
    }

    pub fn allows(&self) -> bool {
        let second = DateTime::now().whole_seconds().0;
        self.0.swap(second, Ordering::Relaxed) != second
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_are_read_and_utc_is_written() {
        let time: DateTime = "2026-12-20T07:46:20.951218+02:00".parse().unwrap();
        assert_eq!(time.to_string(), "2026-12-20T05:46:20.951218Z");
        assert_eq!(time.whole_seconds().to_string(), "2026-12-20T05:46:20Z");
    }

    #[test]
    fn arithmetic_saturates() {
        assert!((DateTime::now() + Duration::MAX).to_string().starts_with("9999-"));
        assert_eq!(DateTime::default().since(DateTime::now()), Duration::ZERO);
    }
}
