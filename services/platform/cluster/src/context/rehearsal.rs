use std::time::Duration;

use kedge_sbi::{DateTime, Problem};

use super::{Copies, Issue, Record};
use crate::{Command, Role};

/// One UE's record without actor, store or clock, for testing a role's procedures.
pub struct Rehearsal<R: Role> {
    role: R,
    record: Record<R>,
    now: DateTime,
}

impl<R: Role> Rehearsal<R> {
    pub fn new(role: R, start: DateTime) -> Self {
        Self { role, record: Record::default(), now: start }
    }

    pub fn now(&self) -> DateTime {
        self.now
    }

    pub fn context(&self) -> &R::Context {
        &self.record.context
    }

    pub fn context_mut(&mut self) -> &mut R::Context {
        &mut self.record.context
    }

    pub fn wait(&mut self, time: Duration) {
        self.now = self.now + time;
        self.record.expire(&self.role, self.now);
    }

    /// Runs the command, and passes the record through its stored form.
    pub fn ask<C: Command<Role = R>>(&mut self, command: &C) -> Result<C::Reply, Problem> {
        self.wait(Duration::from_micros(1));
        let issue = Issue { id: self.now.micros().cast_unsigned(), time: self.now, copies: Copies::None };
        let reply = self.record.apply(&self.role, command, issue, self.now);
        let reloaded = Record::<R>::decode(self.record.encode());
        assert!(
            reloaded.is_ok_and(
                |reloaded| reloaded.context == self.record.context && reloaded.work == self.record.work
            ),
            "the stored form loses something",
        );
        reply
    }

    /// Tries the work that is due; `perform` gives each job's outcome, or `None` for a failure.
    pub fn work(&mut self, mut perform: impl FnMut(&R::Job) -> Option<R::Outcome>) {
        for work in self.record.claim_work(self.now) {
            self.record.settle(&self.role, &work, perform(&work.job).as_ref(), self.now);
        }
    }
}

#[cfg(feature = "fuzzing")]
impl<R: Role> Rehearsal<R> {
    #[doc(hidden)]
    pub fn fuzz_record(octets: &[u8]) {
        let Ok(record) = Record::<R>::decode(crate::stored::octets(octets)) else { return };
        record.describe();
        assert!(Record::<R>::decode(record.encode()).is_ok_and(|again| !again.differs_from(&record)));
    }
}
