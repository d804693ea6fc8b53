//! The AKMA Anchor Function (TS 29.535, TS 33.535), one file for each procedure.

mod anchor_key_register;
mod application_key_get;
mod config;
mod context;
mod context_remove;
mod refresh;
mod roaming;
mod service_disable;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use kedge_cluster::{Commands, Nf, Redirects, Role, Turn};
use kedge_sbi::{
    Callers, DateTime, Deadline, Feature, Features, Method, NfService, NfType, Notifier, Problem, Router,
};
use kedge_store::Kind;

pub use self::config::AanfConfig;
use self::{
    config::NonOwner,
    context::{AanfContext, Job},
    roaming::Subscribed,
};

const NAANF_AKMA: &str = "/naanf-akma/v1";

// TS 29.535 5.1.8.
const AKMA_GPSI_SUPPORT: Feature = Feature(1);
const ROAMING_RESTRICTION: Feature = Feature(2);
const FEATURES: Features = Features::NONE.with(AKMA_GPSI_SUPPORT).with(ROAMING_RESTRICTION);

pub struct Aanf {
    config: AanfConfig,
    notifier: Notifier,
}

impl Aanf {
    pub fn new(config: AanfConfig, notifier: Notifier) -> Self {
        Self { config, notifier }
    }

    pub fn serve(aanf: &Arc<Nf<Self>>, router: Router) -> Router {
        let akma = aanf
            .api(NAANF_AKMA)
            .on(Method::POST, "/register-anchorkey", anchor_key_register::register)
            .scope("naanf-akma:anchorkey")
            .only_for(Callers::Core)
            .finishing()
            .on(Method::POST, "/retrieve-applicationkey", application_key_get::retrieve)
            .scope("naanf-akma:applicationkeyget")
            .only_for(Callers::Afs)
            .on(Method::POST, "/remove-context", context_remove::remove)
            .scope("naanf-akma:anchorkey")
            .only_for(Callers::Core);
        let callback = aanf
            .api("/kedge-aanf/v1")
            .on(Method::POST, "/roaming-reports/{token}", roaming::take_reports)
            .only_for(Callers::Notifiers)
            .finishing();
        router.with(akma).with(callback)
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
    type Job = Job;
    /// What a renewal brings.
    type Outcome = Option<Subscribed>;

    fn commands(commands: &mut Commands<Self>) {
        commands
            .add::<anchor_key_register::Register>()
            .add::<application_key_get::Derive>()
            .add::<application_key_get::Learn>()
            .add::<roaming::Report>()
            .add::<context_remove::Remove>();
    }

    fn services(&self) -> Vec<NfService> {
        vec![NfService { name: "naanf-akma", version: "1.1.0", features: FEATURES }]
    }

    fn describe(context: &AanfContext) -> serde_json::Value {
        context.describe()
    }

    fn forget(&self, turn: &mut Turn<Self>) {
        context_remove::remove_context(turn, turn.now);
    }

    /// Reports may have come since.
    fn restored(context: &mut AanfContext) {
        context.watch = None;
        context.serving_networks.clear();
    }

    fn is_empty(context: &AanfContext) -> bool {
        *context == AanfContext::default()
    }

    fn expire(&self, turn: &mut Turn<Self>) {
        turn.context.former_keys.retain(|former| former.forgotten() > turn.now);
        turn.context.subscriptions.retain(|subscription| subscription.expires > turn.now);
        roaming::expire(turn);
    }

    /// Beside a key in use, nothing that expires is worth a write of its own.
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

    async fn perform(aanf: &Nf<Self>, job: &Job, deadline: Deadline) -> Result<Option<Subscribed>, Problem> {
        match job {
            Job::RenewWatch(ue) => return roaming::subscribe(aanf, ue, deadline).await.map(Some),
            Job::EndWatch(uri) => roaming::unsubscribe(aanf, uri, deadline).await?,
            Job::Notify(subscription) => service_disable::notify(aanf, subscription, deadline).await?,
            Job::Refresh(ue) => refresh::trigger_authentication(aanf, ue, deadline).await?,
        }
        Ok(None)
    }

    fn settle(&self, turn: &mut Turn<Self>, job: &Job, outcome: Option<&Option<Subscribed>>) {
        match (job, outcome) {
            (Job::RenewWatch(_), Some(Some(subscribed))) => roaming::note_subscribed(self, turn, subscribed),
            (Job::Refresh(_), _) => refresh::note_requested(turn),
            _ => {}
        }
    }
}
