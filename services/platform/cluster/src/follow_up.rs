//! Follow-up work: tried at once by whoever stored it, and later by whoever owns its partition.

use std::{sync::Arc, time::Duration};

use futures_util::{StreamExt, future::join_all, stream};
use kedge_sbi::{Cause, DateTime, Deadline};
use kedge_store::{Name, Partition};
use opentelemetry::context::FutureExt;
use tokio::{task::JoinHandle, time::sleep};

use crate::{Nf, Role, context::Work};

/// Shorter than the claim on a job, so that two tries do not overlap.
const JOB_TIMEOUT: Duration = Duration::from_secs(4);
const TURN_TIMEOUT: Duration = Duration::from_secs(3);

const SWEEP_EVERY: Duration = Duration::from_millis(500);
const WAKES_PER_PARTITION: usize = 64;
const CONCURRENT_WAKES: usize = 128;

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
            nf.set().tasks.spawn(nf.clone().settle(name, work, outcomes).with_current_context());
        };
        Some(self.set().tasks.spawn(tries.with_current_context()))
    }

    async fn try_job(&self, name: Name, work: &Work<R::Job>) -> Option<R::Outcome> {
        let deadline = Deadline::after(JOB_TIMEOUT);
        let outcome = deadline.bound(R::perform(self, &work.job, deadline)).await;
        let outcome = outcome.unwrap_or_else(|_| Err(Cause::TimedOutRequest.because("it took too long")));
        outcome
            .inspect_err(|problem| {
                let (role, why) = (R::NF_TYPE.as_str(), problem.to_string());
                if work.is_given_up(DateTime::now()) {
                    tracing::error!(role, ue = %name, why, "follow-up work is given up");
                } else if self.work_failures.allows() {
                    tracing::warn!(role, ue = %name, attempt = work.attempts, why, "follow-up work failed and will be retried");
                }
            })
            .ok()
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
                nf.take_turn(name, Deadline::after(TURN_TIMEOUT), |_, record, _| record.wake()).await.ok();
            };
            stream::iter(names).for_each_concurrent(CONCURRENT_WAKES, wake).await;
        }
    }
}
