use std::time::Duration;

use kedge_sbi::DateTime;

use super::Work;
use crate::Role;

/// How long a job is retried.
const GIVE_UP_AFTER: Duration = Duration::from_secs(24 * 3600);

/// All that a procedure can see and change while it has the UE to itself.
pub struct Turn<'a, R: Role> {
    pub context: &'a mut R::Context,
    pub now: DateTime,
    pub(super) work: &'a mut Vec<Work<R::Job>>,
    pub(super) new_aliases: &'a mut Vec<String>,
}

impl<R: Role> Turn<'_, R> {
    /// Adds work that is stored with this change and tried at once. It replaces any job that is
    /// waiting in the same slot.
    pub fn follow_up(&mut self, slot: impl Into<String>, job: R::Job) {
        self.schedule(slot, self.now, job);
    }

    /// Like [`Self::follow_up`], for work that is due later.
    pub fn schedule(&mut self, slot: impl Into<String>, due: DateTime, job: R::Job) {
        let slot = slot.into();
        let replaced = self.work.iter().find(|work| work.slot == slot).map(|work| work.id);
        // Differs from the id of every earlier job in the slot, so that none is taken for this one.
        let id = self.now.micros().cast_unsigned().max(replaced.map_or(0, |id| id.wrapping_add(1)));
        self.cancel(&slot);
        self.work.push(Work { id, slot, job, due, give_up: due + GIVE_UP_AFTER, attempts: 0 });
    }

    pub fn cancel(&mut self, slot: &str) {
        self.work.retain(|work| work.slot != slot);
    }

    /// The work that is not done yet.
    pub fn jobs(&self) -> impl Iterator<Item = &R::Job> {
        self.work.iter().map(|work| &work.job)
    }

    /// Makes `alias` lead to this UE, for as long as [`Role::aliases`] lists it.
    pub fn publish(&mut self, alias: &str) {
        self.new_aliases.push(alias.to_owned());
    }
}
