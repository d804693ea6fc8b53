//! The record of one role and UE, and how commands and finished work change it. No I/O.

use std::time::Duration;

use bytes::Bytes;
use kedge_sbi::{Cause, DateTime, Problem};
use kedge_store::{Name, Version};

use super::Turn;
use crate::{Command, Role, stored::wiped};

/// No member starts a command that is older than this.
const COMMAND_LIFE: Duration = Duration::from_secs(10);

/// A command's life, and five seconds for clocks that differ.
const RECEIPT_LIFE: Duration = Duration::from_secs(15);
const MAX_RECEIPTS: usize = 32;
/// How often within the retention time a read may cause a write.
const USES_NOTED: u32 = 16;

/// How long a job that has been started is left alone. If its member dies, it is due again then.
const CLAIM: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const SLOWEST_RETRY: Duration = Duration::from_secs(30);

pub(crate) struct Record<R: Role> {
    pub(super) context: R::Context,
    pub(super) work: Vec<Work<R::Job>>,
    pub(super) aliases: Vec<(Name, Version)>,
    pub(super) receipts: Vec<Receipt>,
    pub(super) receipts_lost_through: DateTime,
    pub(super) used: DateTime,
    /// From the configuration.
    pub(super) retention: Option<Duration>,
    /// To be written before the record. Not stored, like the next field.
    pub(super) new_aliases: Vec<String>,
    /// Asks for a write although nothing has changed.
    pub(super) rewrite: bool,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Work<J> {
    pub(super) id: u64,
    pub(super) slot: String,
    pub job: J,
    pub(super) due: DateTime,
    pub(super) give_up: DateTime,
    pub attempts: u32,
}

/// What makes two arrivals of a command the same command.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Issue {
    pub id: u64,
    pub time: DateTime,
    pub copies: Copies,
}

/// Whether a command can run anywhere but here.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Copies {
    None,
    /// It was forwarded here, and its sender will run it if the reply is lost.
    AtSender,
    /// It was forwarded from here in vain, and the owner may still run it.
    AtOwner,
}

#[derive(Clone, PartialEq)]
pub(super) struct Receipt {
    pub issue: Issue,
    pub reply: Bytes,
}

impl<R: Role> Record<R> {
    pub(super) fn turn(&mut self, now: DateTime) -> Turn<'_, R> {
        Turn { context: &mut self.context, now, work: &mut self.work, new_aliases: &mut self.new_aliases }
    }

    pub(super) fn expire(&mut self, role: &R, now: DateTime) {
        self.receipts.retain(|receipt| receipt.issue.time + RECEIPT_LIFE > now);
        role.expire(&mut self.turn(now));
        if self.retained_until().is_some_and(|end| end <= now) {
            self.forget(role, now);
        }
    }

    /// Whether there was anything to forget.
    pub(crate) fn forget(&mut self, role: &R, now: DateTime) -> bool {
        let before = self.context.clone();
        role.forget(&mut self.turn(now));
        self.rewrite |= !R::is_empty(&before) && self.retention.is_some();
        self.used = now;
        before != self.context
    }

    pub(crate) fn describe(&self) -> Option<serde_json::Value> {
        let describe = || serde_json::json!({ "context": R::describe(&self.context), "last_used": self.used.whole_seconds(), "pending_work": self.work.len() });
        (!self.is_spent()).then(describe)
    }

    /// A read is noted only now and then, so the end is put off by as much.
    fn retained_until(&self) -> Option<DateTime> {
        let retention = self.retention.filter(|_| !R::is_empty(&self.context))?;
        Some(self.used + retention + retention / USES_NOTED)
    }

    /// Applies a command, unless it has been applied before.
    pub(crate) fn apply<C: Command<Role = R>>(
        &mut self,
        role: &R,
        command: &C,
        issue: Issue,
        now: DateTime,
    ) -> Result<C::Reply, Problem> {
        let unreadable = |_| Cause::SystemFailure.because("the receipt of a command is unreadable");
        if let Some(receipt) = self.receipts.iter().find(|receipt| receipt.issue.id == issue.id) {
            return serde_json::from_slice(&receipt.reply).map_err(unreadable)?;
        }
        if now > issue.time + COMMAND_LIFE {
            return Err(
                Cause::TimedOutRequest.because("the command is too old, or the members' clocks differ")
            );
        }
        if !C::REPEATABLE && issue.time <= self.receipts_lost_through {
            return Err(Cause::NfCongestion.because("too many changes to this UE at once"));
        }

        let mut draft = self.clone();
        let reply = command.decide(role, &mut draft.turn(now));
        let has_effect = reply.is_ok() && draft.differs_from(self);
        if has_effect {
            *self = Self { used: now, ..draft };
        } else if reply.is_ok() && self.should_note_use(now) {
            (self.used, self.rewrite) = (now, true);
        }
        // Even a refusal is final: the owner must not come to another decision later.
        if !C::REPEATABLE && (has_effect || issue.copies == Copies::AtOwner) {
            self.keep(Receipt { issue, reply: wiped(serde_json::to_vec(&reply).map_err(unreadable)?) });
        }
        reply
    }

    /// The reply to a command that would change nothing. What has expired is left for a later write.
    pub(crate) fn glance<C: Command<Role = R>>(
        mut self,
        role: &R,
        command: &C,
        retention: Option<Duration>,
        now: DateTime,
    ) -> Option<Result<C::Reply, Problem>> {
        self.retention = retention;
        self.expire(role, now);
        let mut draft = self.clone();
        let reply = command.decide(role, &mut draft.turn(now));
        (!draft.differs_from(&self) && !self.should_note_use(now)).then_some(reply)
    }

    fn should_note_use(&self, now: DateTime) -> bool {
        self.retention.is_some_and(|retention| now > self.used + retention / USES_NOTED)
    }

    fn keep(&mut self, receipt: Receipt) {
        if self.receipts.len() == MAX_RECEIPTS {
            let lost = self.receipts.remove(0);
            self.receipts_lost_through = self.receipts_lost_through.max(lost.issue.time);
        }
        self.receipts.push(receipt);
    }

    /// Once its write is confirmed, a command that never left this member cannot come again.
    pub(super) fn drop_local_receipts(&mut self) {
        self.receipts.retain(|receipt| receipt.issue.copies != Copies::None);
    }

    /// Takes on the work that is due.
    pub(super) fn claim_work(&mut self, now: DateTime) -> Vec<Work<R::Job>> {
        let due = self.work.iter_mut().filter(|work| work.due <= now);
        due.map(|work| {
            work.due = now + CLAIM;
            work.attempts = work.attempts.saturating_add(1);
            work.clone()
        })
        .collect()
    }

    /// Records how a try ended: with an outcome, or without one and so in need of another.
    pub(crate) fn settle(
        &mut self,
        role: &R,
        tried: &Work<R::Job>,
        outcome: Option<&R::Outcome>,
        now: DateTime,
    ) {
        let is_tried = |work: &Work<R::Job>| work.id == tried.id && work.slot == tried.slot;
        if outcome.is_some() || tried.is_given_up(now) {
            self.work.retain(|work| !is_tried(work));
            role.settle(&mut self.turn(now), &tried.job, outcome);
        } else if let Some(work) = self.work.iter_mut().find(|work| is_tried(work)) {
            work.due = now + work.backoff();
        }
    }

    /// The turn of a record that the due index named. Expiry and claiming happen in every turn,
    /// so all that is left is to correct an index entry that is due for no reason.
    pub(crate) fn wake(&mut self, role: &R, now: DateTime) {
        self.rewrite |= self.is_empty() || self.due(role).is_none_or(|due| due > now);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.is_spent() && self.receipts.is_empty()
    }

    fn is_spent(&self) -> bool {
        R::is_empty(&self.context) && self.work.is_empty()
    }

    /// When the record next needs a turn of its own.
    pub(super) fn due_in_millis(&self, role: &R) -> Option<u64> {
        self.due(role).map(|due| due.micros().unsigned_abs().div_ceil(1000))
    }

    pub(super) fn due(&self, role: &R) -> Option<DateTime> {
        // A few small receipts can wait for the next write.
        let receipts = self.receipts.iter();
        let is_worth_a_write =
            self.is_spent() || receipts.clone().map(|receipt| receipt.reply.len()).sum::<usize>() > 512;
        let receipts_expire =
            receipts.map(|receipt| receipt.issue.time + RECEIPT_LIFE).max().filter(|_| is_worth_a_write);
        self.work
            .iter()
            .map(|work| work.due)
            .chain(role.next_expiry(&self.context))
            .chain(receipts_expire)
            .chain(self.retained_until())
            .min()
    }

    pub(super) fn differs_from(&self, other: &Self) -> bool {
        self.rewrite
            || !self.new_aliases.is_empty()
            || (&self.context, &self.work, &self.receipts) != (&other.context, &other.work, &other.receipts)
    }
}

impl<J> Work<J> {
    pub(crate) fn is_given_up(&self, now: DateTime) -> bool {
        now >= self.give_up
    }

    /// Doubles with each attempt, less up to a quarter so that retries spread out.
    fn backoff(&self) -> Duration {
        let full = (FIRST_RETRY * (1 << self.attempts.saturating_sub(1).min(16))).min(SLOWEST_RETRY);
        full - full * (self.id % 250) as u32 / 1000
    }
}

impl<R: Role> Default for Record<R> {
    fn default() -> Self {
        Self {
            context: R::Context::default(),
            work: Vec::new(),
            aliases: Vec::new(),
            receipts: Vec::new(),
            receipts_lost_through: DateTime::default(),
            used: DateTime::default(),
            retention: None,
            new_aliases: Vec::new(),
            rewrite: false,
        }
    }
}

impl<R: Role> Clone for Record<R> {
    fn clone(&self) -> Self {
        Self {
            context: self.context.clone(),
            work: self.work.clone(),
            aliases: self.aliases.clone(),
            receipts: self.receipts.clone(),
            new_aliases: self.new_aliases.clone(),
            ..*self
        }
    }
}

#[cfg(test)]
mod tests;
