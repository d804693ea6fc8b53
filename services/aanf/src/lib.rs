//! The AKMA Anchor Function (TS 29.535, TS 33.535), one file for each procedure.

mod anchor_key_register;
mod application_key_get;
mod config;
mod context;
mod context_remove;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use kedge_cluster::{Commands, Nf, Redirects, Role, Turn};
use kedge_sbi::{DateTime, Deadline, Features, Method, NfType, Problem, Router};
use kedge_store::Kind;

pub use self::config::AanfConfig;
use self::{config::NonOwner, context::AanfContext};

const NAANF_AKMA: &str = "/naanf-akma/v1";

/// TS 29.535 5.1.8.
const FEATURES: Features = Features::NONE;

pub struct Aanf {
    config: AanfConfig,
}

impl Aanf {
    pub fn new(config: AanfConfig) -> Self {
        Self { config }
    }

    pub fn serve(aanf: &Arc<Nf<Self>>, router: Router) -> Router {
        router.with(
            aanf.api(NAANF_AKMA)
                .on(Method::POST, "/register-anchorkey", anchor_key_register::register)
                .on(Method::POST, "/retrieve-applicationkey", application_key_get::retrieve)
                .on(Method::POST, "/remove-context", context_remove::remove),
        )
    }

    /// Redirects are part of the base API, so only the operator can turn them off.
    fn redirects(&self) -> Redirects {
        Redirects::followed_if(self.config.non_owner == NonOwner::Redirect)
    }
}

impl Role for Aanf {
    const NF_TYPE: NfType = NfType::Aanf;
    const KIND: Kind = Kind(b'a');

    type Context = AanfContext;
    type Job = kedge_cluster::stored::NoJob;
    type Outcome = ();

    fn commands(commands: &mut Commands<Self>) {
        commands
            .add::<anchor_key_register::Register>()
            .add::<application_key_get::Derive>()
            .add::<context_remove::Remove>();
    }

    fn is_empty(context: &AanfContext) -> bool {
        *context == AanfContext::default()
    }

    fn expire(&self, turn: &mut Turn<Self>) {
        turn.context.former_keys.retain(|former| former.forgotten() > turn.now);
    }

    /// Beside a key in use, the former ones are not worth a write of their own.
    fn next_expiry(&self, context: &AanfContext) -> Option<DateTime> {
        context
            .former_keys
            .iter()
            .map(|former| former.forgotten())
            .max()
            .filter(|_| context.anchor_key.is_none())
    }

    fn aliases(context: &AanfContext) -> Vec<&str> {
        context.anchor_key.iter().map(|key| key.a_kid.as_str()).collect()
    }

    async fn perform(_: &Nf<Self>, job: &Self::Job, _: Deadline) -> Result<(), Problem> {
        match *job {}
    }
}
