//! Follow-up work: tried at once by whoever stored it, and later by whoever owns its partition.

use std::{num::NonZeroUsize, sync::Arc, time::Duration};

use lru::LruCache;
use parking_lot::Mutex;

use futures_util::{StreamExt, future::join_all, stream};
use kedge_sbi::{Cause, DateTime, Deadline, Throttle, trace};
use kedge_store::{Name, Partition};
use tokio::{task::JoinHandle, time::sleep};

use crate::{Nf, Role, context::Work, telemetry::count_follow_up};

/// Shorter than the claim on a job, so that two tries do not overlap.
const JOB_TIMEOUT: Duration = Duration::from_secs(4);
const TURN_TIMEOUT: Duration = Duration::from_secs(3);

const SWEEP_EVERY: Duration = Duration::from_millis(500);
const WAKES_PER_PARTITION: usize = 64;
const CONCURRENT_WAKES: usize = 128;

/// Longer than the slowest retry. A UE that is not tried again by then has gone to another member.
const BACKLOG_MEMORY: Duration = Duration::from_secs(45);
const MAX_BACKLOG_COUNTED: NonZeroUsize = NonZeroUsize::new(100_000).unwrap();

/// The UEs whose work has failed here and waits for another try.
#[derive(Default)]
pub(crate) struct Backlog {
    failed: Mutex<Option<LruCache<Name, Deadline>>>,
    complaints: Throttle,
}

impl Backlog {
    fn note(&self, name: Name, has_failed: bool) {
        match (&mut *self.failed.lock(), has_failed) {
            (failed, true) => drop(
                failed
                    .get_or_insert_with(|| LruCache::new(MAX_BACKLOG_COUNTED))
                    .put(name, Deadline::after(BACKLOG_MEMORY)),
            ),
            (Some(failed), false) => drop(failed.pop(&name)),
            (None, false) => {}
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.failed.lock().iter().flatten().take_while(|(_, forgotten)| !forgotten.has_passed()).count()
    }
}

impl<R: Role> Nf<R> {
    /// Tries the jobs side by side, and records how they ended in one later turn.
    pub(crate) fn start_work(
        self: &Arc<Self>,
        name: Name,
        work: Vec<Work<R::Job>>,
    ) -> Option<JoinHandle<()>> {
        if work.is_empty() {
            return None;
        }
        let nf = self.clone();
        let tries = async move {
            let outcomes = join_all(work.iter().map(|work| nf.try_job(name, work))).await;
            nf.backlog.note(name, outcomes.iter().any(Option::is_none));
            nf.set().threads.spawn(trace::within(trace::current(), nf.clone().settle(name, work, outcomes)));
        };
        Some(self.set().threads.spawn(trace::within(trace::current(), tries)))
    }

    async fn try_job(&self, name: Name, work: &Work<R::Job>) -> Option<R::Outcome> {
        let deadline = Deadline::after(JOB_TIMEOUT);
        let outcome = deadline.bound(R::perform(self, &work.job, deadline)).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Cause::TimedOutRequest.because("it took too long")));
        let (role, problem) = match outcome {
            Ok(outcome) => {
                count_follow_up(R::NF_TYPE, "done");
                return Some(outcome);
            }
            Err(problem) => (R::NF_TYPE.as_str(), problem),
        };
        let is_given_up = work.is_given_up(DateTime::now());
        count_follow_up(R::NF_TYPE, if is_given_up { "given_up" } else { "failed" });
        if is_given_up {
            tracing::error!(role, ue = %name, why = problem.to_string(), "follow-up work is given up");
        } else if self.backlog.complaints.allows() {
            tracing::warn!(role, ue = %name, attempt = work.attempts, why = problem.to_string(), "follow-up work failed and will be retried");
        }
        None
    }

    async fn settle(self: Arc<Self>, name: Name, work: Vec<Work<R::Job>>, outcomes: Vec<Option<R::Outcome>>) {
        let settled = self.take_turn(name, Deadline::after(TURN_TIMEOUT), move |role, record, now| {
            for (work, outcome) in work.iter().zip(&outcomes) {
                record.settle(role, work, outcome.as_ref(), now);
            }
        });
        // If this is lost, the claim runs out and the jobs are done once more.
        settled.await.ok();
    }

    /// Gives a turn to each record that is due in this member's partitions, and stops idle actors.
    pub(crate) async fn sweep(self: Arc<Self>) {
        loop {
            sleep(SWEEP_EVERY).await;
            self.residents.stop_idle(self.set().actors.idle_time);

            let now = DateTime::now().micros().unsigned_abs() / 1000;
            let owned =
                Partition::all().filter(|&partition| self.set().membership.owns(R::NF_TYPE, partition));
            let due = join_all(
                owned.map(|partition| self.store().due(R::KIND, partition, now, WAKES_PER_PARTITION)),
            )
            .await;
            // Whatever fails here is still due at the next sweep.
            let names: Vec<Name> = due.into_iter().flatten().flatten().collect();
            let nf = &self;
            let wake = |name| async move {
                nf.take_turn(name, Deadline::after(TURN_TIMEOUT), |role, record, now| record.wake(role, now))
                    .await
                    .ok();
            };
            stream::iter(names).for_each_concurrent(CONCURRENT_WAKES, wake).await;
        }
    }
}
