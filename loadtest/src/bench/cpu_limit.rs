//! Holds a process to a share of a core, as a container's CPU limit does, but with no privilege.

use std::{
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::Context;
use kedge_lab::rig::{Process, Signal};
use rustix::process::{Pid, kill_process};

use crate::usage;

const CHECK_EVERY: Duration = Duration::from_millis(3);
/// The CPU time, in seconds, that an idle process can save up.
const MAX_CREDIT: f64 = 0.01;

/// Borrows the process, so that it cannot be reaped and its id reused meanwhile.
pub(super) struct CpuLimit<'a> {
    running: Option<(Sender<()>, JoinHandle<()>)>,
    _process: &'a Process,
}

impl<'a> CpuLimit<'a> {
    pub(super) fn new(process: &'a Process, cores: f64) -> anyhow::Result<Self> {
        let (id, (stop, stopped)) = (process.id(), mpsc::channel());
        let pid = Pid::from_raw(id.try_into()?).context("a process without an id")?;
        let (mut then, mut used, mut credit, mut runs) = (Instant::now(), usage::cpu(id)?, 0.0, true);
        let thread = thread::spawn(move || {
            while stopped.recv_timeout(CHECK_EVERY) == Err(RecvTimeoutError::Timeout)
                && let Ok(total) = usage::cpu(id)
            {
                let (now, spent) = (Instant::now(), total.saturating_sub(used).as_secs_f64());
                credit = MAX_CREDIT.min(credit + (now - then).as_secs_f64() * cores - spent);
                (then, used) = (now, total);
                if runs != (credit >= 0.0) {
                    runs = !runs;
                    kill_process(pid, if runs { Signal::CONT } else { Signal::STOP }).ok();
                }
            }
            kill_process(pid, Signal::CONT).ok();
        });
        Ok(Self { running: Some((stop, thread)), _process: process })
    }
}

impl Drop for CpuLimit<'_> {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            thread.join().ok();
        }
    }
}
