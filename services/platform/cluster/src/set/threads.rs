//! Where actors and their follow-up work run.
//!
//! An actor starts on the thread that needs it, so that a request never changes threads. A
//! listener's threads end before the member does, and are vacated first.

use std::{cell::Cell, num::NonZeroUsize, sync::Arc, time::Duration};

use actix::{Arbiter, ArbiterHandle};
use kedge_sbi::{HANDFUL, is_listener_thread};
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
    /// Counts the turns on the main thread.
    on_main: Arc<()>,
}

/// The kind of thread that an actor lives on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Home {
    Listener,
    /// It takes what other members forward, and what falls due.
    Main,
    Helper,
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
            on_main: Arc::default(),
        }
    }

    /// This thread, if it can take another actor. Otherwise an octet that the partition does not
    /// depend on chooses a helper.
    pub(crate) fn home_for(&self, ue: Name) -> (Home, ArbiterHandle) {
        let (here, has_room) = if is_listener_thread() {
            (Home::Listener, !self.is_vacated(Home::Listener))
        } else if IS_A_HELPER.get() {
            (Home::Helper, true)
        } else {
            (Home::Main, Arc::strong_count(&self.on_main) <= HANDFUL)
        };
        match self.helpers.get(usize::from(ue.0[1]) % self.helpers.len()) {
            Some(helper) if !has_room => (Home::Helper, helper.clone()),
            _ => (here, Arbiter::current()),
        }
    }

    /// To be held during a turn there.
    pub(crate) fn occupy(&self, home: Home) -> Occupation {
        Occupation {
            _listener: (home == Home::Listener).then(|| self.on_listeners.token()),
            _main: (home == Home::Main).then(|| self.on_main.clone()),
        }
    }

    pub(crate) fn is_vacated(&self, home: Home) -> bool {
        home == Home::Listener && self.on_listeners.is_closed()
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) -> JoinHandle<()> {
        if is_listener_thread() { &self.on_listeners } else { &self.tasks }.spawn(task)
    }

    pub(super) async fn vacate_listeners(&self) {
        finish(&self.on_listeners).await;
    }

    pub(super) async fn finish(&self) {
        finish(&self.tasks).await;
    }
}

pub(crate) struct Occupation {
    _listener: Option<TaskTrackerToken>,
    _main: Option<Arc<()>>,
}

async fn finish(tasks: &TaskTracker) {
    tasks.close();
    timeout(FINISH_WORK, tasks.wait()).await.ok();
}
