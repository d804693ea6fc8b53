//! The load of a drill, and its history: subscribers that live their lives, and a race at the AAnF.

use std::{
    cell::{Cell, RefCell},
    time::{Duration, Instant},
};

use futures_util::{StreamExt, future::LocalBoxFuture, stream};
use kedge_lab::{Failure, Race};
use kedge_sbi::Deadline;
use rand::{SeedableRng, rngs::StdRng};
use serde::Serialize;
use serde_json::json;

use super::{
    balancer::Balancer,
    findings::{Findings, Invariant},
    subscriber::{AUDIT, Step, Subscriber, is_absent},
};
use crate::{generator::Work, recording::kind};

const RACE_SHARE: f64 = 0.25;
/// For service to be back, and for follow-up work to be redone, once the drill is over.
const AUDIT_PATIENCE: Duration = Duration::from_secs(45);
const AUDIT_IN_FLIGHT: usize = 16;

pub(super) struct Traffic {
    pub balancer: Balancer,
    pub findings: Findings,
    pub race: Race,
    pub history: RefCell<Vec<Entry>>,
    /// Subscribers that the audit could not read back, and the race if it could not either.
    pub unaudited: Cell<u64>,
    start: Instant,
    next_msin: Cell<u32>,
    /// As many wait as keeps a subscriber's steps about half a second apart.
    living: RefCell<Vec<Subscriber>>,
    crowd: usize,
    retired: RefCell<Vec<Subscriber>>,
}

/// Times are in seconds. The race's requests have no UE and no step here; it keeps its own history.
#[derive(Default, Serialize)]
pub(super) struct Entry {
    pub began: f64,
    pub ended: f64,
    pub msin: Option<u32>,
    pub step: Option<Step>,
    pub failure: Option<String>,
    pub is_audit: bool,
}

impl Traffic {
    pub(super) fn new(balancer: Balancer, rate: u16) -> Self {
        // A stack that keeps its data must not know these UEs from an earlier drill.
        let (first, crowd) = (2_000_000_000 + rand::random_range(0..2_000_000_000), (rate / 2).max(8));
        let [consumers, _] = &*balancer.consumers();
        Self {
            race: Race::new(consumers.af.clone(), first..first + u32::from(crowd)),
            balancer,
            findings: Findings::default(),
            history: RefCell::default(),
            unaudited: Cell::default(),
            start: Instant::now(),
            next_msin: Cell::new(first + u32::from(crowd)),
            living: RefCell::default(),
            crowd: crowd.into(),
            retired: RefCell::default(),
        }
    }

    pub(super) fn now(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    pub(super) fn history_as_lines(&self) -> String {
        self.history.borrow().iter().map(|entry| format!("{}\n", json!(entry))).collect()
    }

    /// Reads back all that was answered.
    pub(super) async fn audit(&self) {
        let mut subscribers = self.retired.take();
        subscribers.append(&mut self.living.take());
        // Reading back takes time too, however sound the set is.
        let deadline = Deadline::after(AUDIT_PATIENCE + self.start.elapsed());
        let audits =
            stream::iter(subscribers).for_each_concurrent(AUDIT_IN_FLIGHT, async |mut subscriber| {
                if deadline.has_passed() {
                    return self.unaudited.update(|count| count + 1);
                }
                match self.read_back(&mut subscriber, deadline).await {
                    Ok(()) | Err(Failure::Wrong(_)) => {}
                    Err(failure) if is_absent(&failure) => {
                        self.findings
                            .expect(Invariant::NothingLost, false, "an anchor key has never arrived")
                            .ok();
                    }
                    Err(_) => self.unaudited.update(|count| count + 1),
                }
            });
        audits.await;
        let race = persist(deadline, async || self.findings.screen(self.race.read_back().await)).await;
        self.unaudited.update(|count| count + u64::from(race.is_err_and(|failure| failure.is_trouble())));
    }

    async fn read_back(&self, subscriber: &mut Subscriber, deadline: Deadline) -> Result<(), Failure> {
        for step in AUDIT {
            if subscriber.can_take(step) {
                persist(deadline, async || self.take(subscriber, step, true).await).await?;
            }
        }
        Ok(())
    }

    async fn live(&self) -> Result<(), Failure> {
        let mut subscriber = match &mut *self.living.borrow_mut() {
            living if living.len() >= self.crowd => living.swap_remove(rand::random_range(0..living.len())),
            _ => Subscriber::new(self.next_msin.replace(self.next_msin.get() + 1)),
        };
        let step = subscriber.next_step();
        let result = self.take(&mut subscriber, step, false).await;
        // One that has met a breach is left out from then on, so that it counts once.
        if subscriber.has_key() && !matches!(result, Err(Failure::Wrong(_))) {
            if subscriber.is_done() { &self.retired } else { &self.living }.borrow_mut().push(subscriber);
        }
        result
    }

    async fn take(&self, subscriber: &mut Subscriber, step: Step, is_audit: bool) -> Result<(), Failure> {
        let ([redirected, forwarded], began) = (&*self.balancer.consumers(), self.now());
        let via = if rand::random() { redirected } else { forwarded };
        let result = subscriber.take(step, via, &self.findings).await;
        self.record(Entry {
            msin: Some(subscriber.msin),
            step: Some(step),
            is_audit,
            ..self.entry(began, &result)
        });
        result
    }

    async fn run_race(&self) -> Result<(), Failure> {
        let ([consumers, _], began) = (&*self.balancer.consumers(), self.now());
        let mut random = StdRng::seed_from_u64(rand::random());
        let result = self.findings.screen(self.race.step_through(&consumers.af, &mut random).await);
        self.record(self.entry(began, &result));
        result
    }

    fn entry(&self, began: f64, result: &Result<(), Failure>) -> Entry {
        let failure = result.as_ref().err().map(kind);
        Entry { began, ended: self.now(), failure, ..Entry::default() }
    }

    fn record(&self, entry: Entry) {
        self.history.borrow_mut().push(entry);
    }
}

impl Work for Traffic {
    fn once(&self) -> LocalBoxFuture<'_, Result<(), Failure>> {
        if rand::random_bool(RACE_SHARE) { Box::pin(self.run_race()) } else { Box::pin(self.live()) }
    }
}

/// Tries until there is a success or a breach.
async fn persist(
    deadline: Deadline,
    mut attempt: impl AsyncFnMut() -> Result<(), Failure>,
) -> Result<(), Failure> {
    loop {
        let result = attempt().await;
        if matches!(result, Ok(()) | Err(Failure::Wrong(_))) || deadline.has_passed() {
            return result;
        }
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}
