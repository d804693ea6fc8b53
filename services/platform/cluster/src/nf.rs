//! A role at work in this member.

use std::{ops::Deref, sync::Arc, time::Duration};

use kedge_sbi::{
    Api, ApiRoot, Consumer, DateTime, Deadline, Identity, Problem,
    trace::{self, SpanKind},
};
use kedge_store::{Name, Store};

use crate::{
    Callbacks, Command, Commands, Role, Set,
    context::{Copies, Issue, Record, Residents, Taken},
    follow_up::Backlog,
    forward::forward,
    telemetry::{count_routed, measured},
};

/// The longest that a reply waits for the first try of its follow-up work.
const WAIT_FOR_WORK: Duration = Duration::from_secs(1);

/// A running network function. It derefs to its [`Role`].
pub struct Nf<R: Role> {
    role: R,
    set: Arc<Set>,
    consumer: Consumer,
    pub(crate) commands: Commands<R>,
    pub(crate) residents: Residents<R>,
    pub(crate) backlog: Backlog,
}

impl<R: Role> Nf<R> {
    pub(crate) fn new(role: R, set: Arc<Set>, consumer: Consumer) -> Self {
        let mut commands = Commands(Vec::new());
        R::commands(&mut commands);
        Self { role, set, consumer, commands, residents: Residents::new(), backlog: Backlog::default() }
    }

    /// An API of this NF, to which the role adds its operations.
    pub fn api(self: &Arc<Self>, root: &'static str) -> Api<Self> {
        Api::new(root, self).produced_by(self.identity())
    }

    pub fn identity(&self) -> &Identity {
        self.consumer.identity()
    }

    /// The address to put in links.
    pub fn api_root(&self) -> &ApiRoot {
        self.set.api_root(R::NF_TYPE)
    }

    pub fn consumer(&self) -> &Consumer {
        &self.consumer
    }

    pub fn callbacks(&self) -> &Callbacks {
        self.set.callbacks()
    }

    pub fn store(&self) -> &Store {
        &self.set.store
    }

    pub fn set(&self) -> &Set {
        &self.set
    }

    /// The UE that `alias` led to when it was published. Only its context knows if it still does.
    pub async fn resolve(&self, alias: &str) -> Result<Option<Name>, Problem> {
        measured("store read", self.store().resolve_alias(R::KIND, self.store().name_of(alias))).await
    }

    /// Runs the command at the UE's owner or, if that one cannot answer, here.
    pub async fn ask<C: Command<Role = R>>(
        self: &Arc<Self>,
        ue: Name,
        command: C,
        deadline: Deadline,
    ) -> Result<C::Reply, Problem> {
        let mut issue = Issue { id: rand::random(), time: DateTime::now(), copies: Copies::None };
        if let Some(owner) = self.set.membership.other_owner(R::NF_TYPE, ue.partition()) {
            issue.copies = Copies::AtOwner;
            count_routed(R::NF_TYPE, "forward", "member");
            match trace::step(
                SpanKind::Client,
                "forward",
                Box::pin(forward(&owner, ue, &command, issue, deadline)),
            )
            .await
            {
                Ok(reply) => return reply,
                Err(why) => tracing::debug!(owner = owner.name(), why, "serving in the owner's place"),
            }
            count_routed(R::NF_TYPE, "fallback", "member");
        }
        self.ask_here(ue, command, issue, deadline).await?
    }

    /// The outer error is this member's trouble, the inner one the command's refusal.
    pub(crate) async fn ask_here<C: Command<Role = R>>(
        self: &Arc<Self>,
        ue: Name,
        command: C,
        issue: Issue,
        deadline: Deadline,
    ) -> Result<Result<C::Reply, Problem>, Problem> {
        if C::MOSTLY_READS
            && let Some(reply) = self.glance(ue, &command).await?
        {
            return Ok(reply);
        }
        let turn =
            self.take_turn(ue, deadline, move |role, record, now| record.apply(role, &command, issue, now));
        let taken = trace::step(SpanKind::Internal, C::NAME, turn).await?;
        if let Some(work) = taken.work.filter(|_| C::AWAITS_WORK) {
            tokio::time::timeout(WAIT_FOR_WORK.min(deadline.remaining() / 2), work).await.ok();
        }
        Ok(taken.output)
    }

    /// The reply, if the command changes nothing. The store is the truth, so one read decides that;
    /// unless replicas have to vouch for what is read.
    async fn glance<C: Command<Role = R>>(
        &self,
        ue: Name,
        command: &C,
    ) -> Result<Option<Result<C::Reply, Problem>>, Problem> {
        if self.store().awaits_replicas() {
            return Ok(None);
        }
        let stored = measured("store read", self.store().read(R::KIND, ue)).await?;
        let record = stored.map_or_else(|| Ok(Record::default()), |stored| Record::decode(stored.content));
        Ok(record
            .ok()
            .and_then(|record| record.glance(&self.role, command, self.store().retention(), DateTime::now())))
    }

    pub(crate) async fn take_turn<T: Send + 'static>(
        self: &Arc<Self>,
        ue: Name,
        deadline: Deadline,
        step: impl Fn(&R, &mut Record<R>, DateTime) -> T + Send + 'static,
    ) -> Result<Taken<T>, Problem> {
        self.residents.take_turn(self, ue, deadline, Box::new(step)).await
    }
}

impl<R: Role> Deref for Nf<R> {
    type Target = R;

    fn deref(&self) -> &R {
        &self.role
    }
}
