//! The UE context actor. It only orders, loads and saves; the step that it is given decides.

use std::sync::Arc;

use actix::{Actor, ActorFutureExt, AtomicResponse, Context, Handler, Message, WrapFuture};
use kedge_sbi::{Cause, DateTime, Deadline, Problem, trace};
use kedge_store::{Change, Name, Opened, Swapped, Version};
use tokio::task::JoinHandle;

use super::{Record, residents::Ticket};
use crate::{Nf, Role, telemetry::measured};

/// Conflicts in a row, each of which means that another member made progress.
const MAX_CONFLICTS: usize = 64;

pub(super) type Step<R, T> = Box<dyn Fn(&R, &mut Record<R>, DateTime) -> T + Send>;

pub(super) struct UeActor<R: Role> {
    nf: Arc<Nf<R>>,
    name: Name,
    /// The record as last seen. It may be stale, so nothing is answered from it unconfirmed.
    held: Option<Held<R>>,
}

struct Held<R: Role> {
    version: Option<Version>,
    record: Record<R>,
}

/// Asks for a turn.
pub(super) struct Take<R: Role, T> {
    pub step: Step<R, T>,
    pub deadline: Deadline,
    pub trace: Option<opentelemetry::Context>,
    pub ticket: Ticket,
}

/// A turn whose result the store has confirmed.
pub(crate) struct Taken<T> {
    pub output: T,
    /// Ends when the work that the turn started has been tried.
    pub work: Option<JoinHandle<()>>,
}

impl<R: Role> UeActor<R> {
    pub(super) fn new(nf: Arc<Nf<R>>, name: Name) -> Self {
        Self { nf, name, held: None }
    }
}

impl<R: Role> Actor for UeActor<R> {
    type Context = Context<Self>;
}

impl<R: Role, T: 'static> Message for Take<R, T> {
    type Result = Result<Taken<T>, Problem>;
}

impl<R: Role, T: 'static> Handler<Take<R, T>> for UeActor<R> {
    /// Atomic, so that the next turn starts only when this one is over.
    type Result = AtomicResponse<Self, Result<Taken<T>, Problem>>;

    fn handle(
        &mut self,
        Take { step, deadline, trace, ticket }: Take<R, T>,
        _: &mut Context<Self>,
    ) -> Self::Result {
        let mut actor = Self { nf: self.nf.clone(), name: self.name, held: self.held.take() };
        let turn = async move {
            let taken = trace::within(trace, deadline.bound(actor.take_turn(step))).await;
            drop(ticket);
            (
                actor,
                taken.unwrap_or_else(|_| {
                    Err(Cause::TimedOutRequest.because("the store did not answer in time"))
                }),
            )
        };
        AtomicResponse::new(Box::pin(turn.into_actor(self).map(|(actor, taken), this, _| {
            *this = actor;
            taken
        })))
    }
}

impl<R: Role> UeActor<R> {
    /// Decides, then has the store confirm; after a conflict, decides again on what is there.
    async fn take_turn<T>(&mut self, step: Step<R, T>) -> Result<Taken<T>, Problem> {
        let store = self.nf.store();
        let mut just_read = self.held.is_none();
        let mut held = match self.held.take() {
            Some(held) => held,
            None => Held::of(measured("store read", store.read(R::KIND, self.name)).await?)?,
        };

        for _ in 0..MAX_CONFLICTS {
            let (mut record, now) = (held.record.clone(), DateTime::now());
            record.retention = store.retention();
            record.expire(&self.nf, now);
            let output = step(&self.nf, &mut record, now);
            let work = record.claim_work(now);

            let swapped = match record.differs_from(&held.record) {
                true => self.save(&mut record, held.version).await?,
                false => {
                    measured("store confirm", store.confirm(R::KIND, self.name, held.version, just_read))
                        .await?
                }
            };
            match swapped {
                Swapped::Done(version) => {
                    record.drop_local_receipts();
                    self.held = Some(Held { version, record });
                    return Ok(Taken { output, work: self.nf.start_work(self.name, work) });
                }
                Swapped::Conflict(current) => (held, just_read) = (Held::of(current)?, true),
            }
        }
        Err(Cause::NfCongestion.because("other members keep changing this UE"))
    }

    /// Writes new aliases, then the record, and then cleans up the aliases that it no longer has.
    async fn save(&self, record: &mut Record<R>, expected: Option<Version>) -> Result<Swapped, Problem> {
        let store = self.nf.store();
        record.rewrite = false;
        for alias in std::mem::take(&mut record.new_aliases) {
            let alias = store.name_of(&alias);
            let version = measured("store write", store.put_alias(R::KIND, alias, self.name)).await?;
            record.aliases.retain(|(known, _)| *known != alias);
            record.aliases.push((alias, version));
        }
        let wanted: Vec<_> =
            R::aliases(&record.context).into_iter().map(|alias| store.name_of(alias)).collect();
        let retired: Vec<_> = record.aliases.extract_if(.., |(alias, _)| !wanted.contains(alias)).collect();

        let content = record.encode();
        let due = record.due_in_millis(&self.nf);
        let change = if record.is_empty() { Change::Delete } else { Change::Put { content: &content, due } };
        let swapped = measured("store write", store.swap(R::KIND, self.name, expected, change)).await?;

        if matches!(swapped, Swapped::Done(_)) && !retired.is_empty() {
            let nf = self.nf.clone();
            self.nf.set().threads.spawn(async move {
                for (alias, version) in retired {
                    // One that stays behind is harmless: no record agrees with it.
                    nf.store().delete_alias(R::KIND, alias, version).await.ok();
                }
            });
        }
        Ok(swapped)
    }
}

impl<R: Role> Held<R> {
    fn of(stored: Option<Opened>) -> Result<Self, Problem> {
        let Some(Opened { version, content }) = stored else {
            return Ok(Self { version: None, record: Record::default() });
        };
        let record = Record::decode(content).map_err(|error| {
            tracing::error!(role = %R::NF_TYPE, %error, "a stored record is damaged");
            Cause::SystemFailure.because("the stored context is damaged")
        })?;
        Ok(Self { version: Some(version), record })
    }
}
