//! Where actors and their follow-up work run.
//!
//! An actor starts on the thread of the request that needs it, so that the request never changes
//! threads. A listener's threads end before the member does, and are vacated first.

use std::{cell::Cell, num::NonZeroUsize, time::Duration};

use actix::{Arbiter, ArbiterHandle};
use kedge_sbi::is_listener_thread;
use kedge_store::Name;
use tokio::{task::JoinHandle, time::timeout};
use tokio_util::task::{TaskTracker, task_tracker::TaskTrackerToken};

/// Long enough for one try of a job and the turn that records it.
const FINISH_WORK: Duration = Duration::from_secs(5);

thread_local! {
    static IS_A_HELPER: Cell<bool> = const { Cell::new(false) };
}

pub(crate) struct Threads {
    pub helpers: Vec<ArbiterHandle>,
    /// What should finish before the process ends.
    tasks: TaskTracker,
    /// What should finish before the listeners stop.
    on_listeners: TaskTracker,
}

/// The thread of an actor.
pub(crate) struct Home {
    pub thread: ArbiterHandle,
    pub is_a_listener: bool,
}

impl Threads {
    pub(super) fn start(helpers: NonZeroUsize) -> Self {
        let helper = |_| {
            let thread = Arbiter::new().handle();
            thread.spawn_fn(|| IS_A_HELPER.set(true));
            thread
        };
        Self {
            helpers: (0..helpers.get()).map(helper).collect(),
            tasks: TaskTracker::new(),
            on_listeners: TaskTracker::new(),
        }
    }

    /// This thread, if it serves requests. Otherwise an octet that the partition does not depend
    /// on chooses a helper.
    pub(crate) fn home_for(&self, ue: Name) -> Home {
        let is_a_listener = is_listener_thread() && !self.vacates_listeners();
        let helper = self.helpers.get(usize::from(ue.0[1]) % self.helpers.len());
        let elsewhere = helper.filter(|_| !is_a_listener && !IS_A_HELPER.get());
        Home { thread: elsewhere.cloned().unwrap_or_else(Arbiter::current), is_a_listener }
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
        if is_listener_thread() { &self.on_listeners } else { &self.tasks }.spawn(task)
    }

    /// The listeners do not stop while this is held.
    pub(crate) fn hold_listeners(&self) -> TaskTrackerToken {
        self.on_listeners.token()
    }

    pub(crate) fn vacates_listeners(&self) -> bool {
        self.on_listeners.is_closed()
    }

    pub(super) async fn vacate_listeners(&self) {
        finish(&self.on_listeners).await;
    }

    pub(super) async fn finish(&self) {
        finish(&self.tasks).await;
    }
}

async fn finish(tasks: &TaskTracker) {
    tasks.close();
    timeout(FINISH_WORK, tasks.wait()).await.ok();
}
