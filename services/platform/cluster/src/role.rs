//! What a network function tells the platform about itself.

use kedge_sbi::{DateTime, Deadline, NfService, NfType, Problem};
use kedge_store::Kind;
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Nf, Turn,
    forward::{Receiver, receiver},
    stored::Stored,
};

/// A network function that keeps a context for each UE.
///
/// Only [`Role::perform`] may do I/O. The other methods may run more than once for one change.
pub trait Role: Sized + Send + Sync + 'static {
    const NF_TYPE: NfType;
    /// Names this role's records in the store, for ever.
    const KIND: Kind;

    type Context: Stored + Default;
    /// A piece of follow-up work.
    type Job: Stored;
    /// What a finished job has to tell the context.
    type Outcome: Send + Sync + 'static;

    /// Lists the commands that other members may forward.
    fn commands(commands: &mut Commands<Self>);

    /// What it registers with the NRF.
    fn services(&self) -> Vec<NfService> {
        Vec::new()
    }

    /// The context for an operator's eyes, without any key.
    fn describe(_context: &Self::Context) -> serde_json::Value {
        serde_json::Value::Null
    }

    /// Drops the UE, because an operator says so or its retention time is over.
    fn forget(&self, turn: &mut Turn<Self>) {
        *turn.context = Self::Context::default();
    }

    /// Makes a context from a backup safe to use, whatever happened after that was taken.
    fn restored(_context: &mut Self::Context) {}

    /// Whether there is nothing worth keeping.
    fn is_empty(context: &Self::Context) -> bool;

    /// Drops what has outlived its time. Runs at the start of every turn.
    fn expire(&self, turn: &mut Turn<Self>);

    /// When [`Role::expire`] will next have something to do.
    fn next_expiry(&self, context: &Self::Context) -> Option<DateTime>;

    /// The other names under which the UE is found. Those that drop out are cleaned up.
    fn aliases(_context: &Self::Context) -> Vec<&str> {
        Vec::new()
    }

    /// Does a job, outside the actor's turn. After an error it is tried again.
    fn perform(
        nf: &Nf<Self>,
        job: &Self::Job,
        deadline: Deadline,
    ) -> impl Future<Output = Result<Self::Outcome, Problem>> + Send;

    /// Records the end of a job, which may have been replaced meanwhile. There is no outcome if
    /// it was given up.
    fn settle(&self, _turn: &mut Turn<Self>, _job: &Self::Job, _outcome: Option<&Self::Outcome>) {}
}

/// One step of a procedure, applied to one UE's context.
pub trait Command: Serialize + DeserializeOwned + Send + Sync + 'static {
    type Role: Role;
    type Reply: Serialize + DeserializeOwned + Send + 'static;

    /// Names the command between members, in this release and all later ones.
    const NAME: &'static str;

    /// Whether taking effect twice does no harm. If it might, the command leaves a receipt in the
    /// record, which answers any retry.
    const REPEATABLE: bool = false;

    /// Whether it seldom changes anything, so that it is worth trying without an actor.
    const MOSTLY_READS: bool = false;

    /// Whether the reply waits, briefly, for the first try of the follow-up work.
    const AWAITS_WORK: bool = false;

    /// Changes the context and gives the reply. After an error, nothing has changed.
    fn decide(&self, role: &Self::Role, turn: &mut Turn<Self::Role>) -> Result<Self::Reply, Problem>;
}

/// The commands of a role. One that is not listed is never forwarded, and runs where it arose.
pub struct Commands<R: Role>(pub(crate) Vec<(&'static str, Receiver<R>)>);

impl<R: Role> Commands<R> {
    pub fn add<C: Command<Role = R>>(&mut self) -> &mut Self {
        self.0.push((C::NAME, receiver::<C>));
        self
    }
}
