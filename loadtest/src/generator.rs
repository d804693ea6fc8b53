//! Offers load, at a fixed rate or with a fixed number in flight.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::{Duration, Instant},
};

use futures_util::future::LocalBoxFuture;
use indicatif::{ProgressBar, ProgressStyle};
use kedge_lab::Failure;
use tokio::{task::JoinSet, time::sleep};

use crate::recording::{Recording, Summary};

/// At a fixed rate, what falls due while this many are in flight is counted as not sent.
const MAX_IN_FLIGHT: usize = 20_000;
/// A generator that has fallen behind still reads its answers between this many starts.
const BURST: usize = 128;
/// Keeps a closed loop from spinning on a server that is gone.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(10);

pub(crate) trait Work {
    fn once(&self) -> LocalBoxFuture<'_, Result<(), Failure>>;
}

#[derive(Clone, Copy)]
pub(crate) enum Pace {
    /// So many a second, whatever the answers do, and `surge` times that in the middle third.
    Rate {
        rate: f64,
        surge: f64,
    },
    InFlight(usize),
    /// With this many in flight, until `count` have been started.
    Count {
        count: u64,
        in_flight: usize,
    },
}

impl Pace {
    pub(crate) fn rate(rate: f64) -> Self {
        Self::Rate { rate, surge: 1.0 }
    }
}

pub(crate) struct Generator {
    work: Rc<dyn Work>,
    start: Instant,
    length: Cell<Duration>,
    recording: RefCell<Recording>,
}

impl Generator {
    /// Its clock starts now, and it offers load for at most `length`.
    pub(crate) fn new(work: Rc<dyn Work>, length: Duration) -> Rc<Self> {
        Self::with_interval(work, length, (length / 300).max(Duration::from_millis(100)))
    }

    /// `interval` is the resolution of the plots.
    pub(crate) fn with_interval(work: Rc<dyn Work>, length: Duration, interval: Duration) -> Rc<Self> {
        let recording = Recording::new(interval).into();
        Rc::new(Self { work, start: Instant::now(), length: length.into(), recording })
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    /// Starts nothing more.
    pub(crate) fn stop(&self) {
        self.length.set(self.length.get().min(self.elapsed()));
    }

    /// Returns once all that was started has ended.
    pub(crate) async fn run(self: &Rc<Self>, title: &str, pace: Pace) -> Summary {
        let load = async {
            match pace {
                Pace::Rate { rate, surge } => self.open_loop(rate, surge).await,
                Pace::InFlight(in_flight) => self.closed_loop(in_flight, u64::MAX).await,
                Pace::Count { count, in_flight } => self.closed_loop(in_flight, count).await,
            }
        };
        let bar = ProgressBar::new_spinner().with_prefix(title.to_owned());
        if let Ok(style) = ProgressStyle::with_template("{prefix} {elapsed_precise} {wide_msg}") {
            bar.set_style(style);
        }
        tokio::select! {
            () = load => {}
            () = self.show_progress(&bar) => {}
        }
        bar.finish_and_clear();
        self.recording.borrow().summary(self.elapsed())
    }

    async fn open_loop(self: &Rc<Self>, rate: f64, surge: f64) {
        let (mut tasks, mut due) = (JoinSet::new(), Duration::ZERO);
        let surging = self.length.get() / 3..self.length.get() * 2 / 3;
        while due < self.length.get() {
            match due.checked_sub(self.elapsed()) {
                Some(wait) => sleep(wait).await,
                None => tokio::task::yield_now().await,
            }
            while tasks.try_join_next().is_some() {}
            let now = self.elapsed();
            let is_over = now > self.length.get() + Duration::from_secs(1);
            for _ in 0..BURST {
                if due > now || due >= self.length.get() {
                    break;
                }
                self.recording.borrow_mut().offered(due);
                if is_over || tasks.len() >= MAX_IN_FLIGHT {
                    self.recording.borrow_mut().not_sent(due);
                } else {
                    let generator = self.clone();
                    tasks.spawn_local(async move { generator.perform(due).await });
                }
                due +=
                    Duration::from_secs_f64(1.0 / if surging.contains(&due) { rate * surge } else { rate });
            }
        }
        tasks.join_all().await;
    }

    async fn closed_loop(self: &Rc<Self>, in_flight: usize, count: u64) {
        let (mut tasks, left) = (JoinSet::new(), Rc::new(Cell::new(count)));
        for _ in 0..in_flight {
            let (generator, left) = (self.clone(), left.clone());
            tasks.spawn_local(async move {
                while left.get() > 0 && generator.elapsed() < generator.length.get() {
                    left.set(left.get() - 1);
                    let now = generator.elapsed();
                    generator.recording.borrow_mut().offered(now);
                    if !generator.perform(now).await {
                        sleep(PAUSE_AFTER_FAILURE).await;
                    }
                }
            });
        }
        tasks.join_all().await;
    }

    /// Latency counts from when the work was due, so that a stall cannot hide.
    async fn perform(&self, due: Duration) -> bool {
        let result = self.work.once().await;
        self.recording.borrow_mut().ended(due, self.elapsed(), &result);
        result.is_ok()
    }

    async fn show_progress(&self, bar: &ProgressBar) {
        for second in 1_u64.. {
            let before = self.recording.borrow().totals().succeeded;
            sleep(Duration::from_secs(1)).await;
            let totals = self.recording.borrow().totals();
            let (succeeded, failed) = (totals.succeeded, totals.failed());
            let line = format!("{succeeded} succeeded, {}/s, {failed} failed", succeeded - before);
            if bar.is_hidden() && second % 10 == 0 {
                eprintln!("{} {second} s: {line}", bar.prefix());
            }
            bar.set_message(line);
        }
    }
}

/// Does the work once for each of `count` UEs, all of which must succeed.
pub(crate) async fn prepare(title: &str, work: Rc<dyn Work>, count: usize) -> anyhow::Result<Summary> {
    // Ten a second is slower than anything worth measuring.
    let generator = Generator::new(work, Duration::from_secs(60 + count as u64 / 10));
    let pace = Pace::Count { count: count as u64, in_flight: count.min(64) };
    let gives_up = async {
        while generator.recording.borrow().totals().failed() == 0 {
            sleep(Duration::from_millis(100)).await;
        }
        generator.stop();
        std::future::pending().await
    };
    let summary = tokio::select! {
        summary = generator.run(title, pace) => summary,
        never = gives_up => never,
    };
    summary.expect_no_wrong_answer()?;
    anyhow::ensure!(
        summary.totals.succeeded == count as u64,
        "{title}: only {} of {count} succeeded: {:?}",
        summary.totals.succeeded,
        summary.failures
    );
    Ok(summary)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Blocks the generator's own thread once, and otherwise takes no time.
    struct Stalling(Cell<Duration>);

    impl Work for Stalling {
        fn once(&self) -> LocalBoxFuture<'_, Result<(), Failure>> {
            std::thread::sleep(self.0.take());
            Box::pin(async { Ok(()) })
        }
    }

    #[tokio::test]
    async fn a_stall_shows_in_all_that_fell_due_during_it() {
        let length = Duration::from_millis(400);
        let generator = Generator::new(Rc::new(Stalling(length.into())), length);
        let load = tokio::task::LocalSet::new().run_until(generator.run("", Pace::rate(100.0))).await;
        assert_eq!(load.totals.offered, 40);
        assert!(load.latency_ms.unwrap().p50 >= 150.0);
    }
}
