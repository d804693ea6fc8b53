//! The Authentication Server Function (TS 29.509), one file for each procedure.

mod akma;
mod auth_ctx_id;
mod auth_event;
mod authenticate;
mod config;
mod context;
mod five_g_aka;
mod result_removal;
#[cfg(test)]
mod tests;
mod udm;

use std::sync::Arc;

use kedge_cluster::{Commands, Nf, Role, Turn};
use kedge_keys::Plmn;
use kedge_sbi::{DateTime, Deadline, Feature, Method, NfType, Problem, Router, Uri};
use kedge_store::Kind;

pub use self::config::AusfConfig;
use self::context::{AusfContext, Job};

const NAUSF_AUTH: &str = "/nausf-auth/v1";

/// The consumer follows 307 and 308 (TS 29.509 6.1.9).
const ES3XX: Feature = Feature(1);

pub struct Ausf {
    config: AusfConfig,
    home: Plmn,
}

impl Ausf {
    pub fn new(config: AusfConfig, home: Plmn) -> Self {
        Self { config, home }
    }

    pub fn serve(ausf: &Arc<Nf<Self>>, router: Router) -> Router {
        const CONFIRMATION: &str = "/ue-authentications/{authCtxId}/5g-aka-confirmation";
        router.with(
            ausf.api(NAUSF_AUTH)
                .on(Method::POST, "/ue-authentications", authenticate::authenticate)
                .on(Method::PUT, CONFIRMATION, five_g_aka::confirm)
                .on(Method::DELETE, CONFIRMATION, result_removal::remove_result),
        )
    }
}

impl Role for Ausf {
    const NF_TYPE: NfType = NfType::Ausf;
    const KIND: Kind = Kind(b'u');

    type Context = AusfContext;
    type Job = Job;
    /// Where the UDM keeps an auth event.
    type Outcome = Option<Uri>;

    fn commands(commands: &mut Commands<Self>) {
        commands
            .add::<authenticate::Await>()
            .add::<five_g_aka::Confirm>()
            .add::<result_removal::RemoveResult>();
    }

    fn is_empty(context: &AusfContext) -> bool {
        context.security.is_none() && context.challenges.is_empty() && context.results.is_empty()
    }

    fn expire(&self, turn: &mut Turn<Self>) {
        turn.context.challenges.retain(|challenge| challenge.expires > turn.now);
    }

    fn next_expiry(&self, context: &AusfContext) -> Option<DateTime> {
        context.challenges.iter().map(|challenge| challenge.expires).min()
    }

    async fn perform(ausf: &Nf<Self>, job: &Job, deadline: Deadline) -> Result<Option<Uri>, Problem> {
        match job {
            Job::ReportEvent(supi, event) => auth_event::report(ausf, supi, event, deadline).await,
            Job::RemoveEvent(_, event, uri) => {
                auth_event::remove(ausf, event, uri, deadline).await.map(|()| None)
            }
            Job::RegisterAnchorKey(supi, key) => {
                akma::register(ausf, supi, key, deadline).await.map(|()| None)
            }
        }
    }

    fn settle(&self, turn: &mut Turn<Self>, job: &Job, outcome: Option<&Option<Uri>>) {
        if let Job::ReportEvent(supi, event) = job {
            auth_event::note_reported(turn, supi, event, outcome.cloned().flatten());
        }
    }
}
