//! The Authentication Server Function (TS 29.509), one file for each procedure.

mod akma;
mod auth_ctx_id;
mod auth_event;
mod authenticate;
mod conclusion;
mod config;
mod context;
mod deregister;
mod eap;
mod five_g_aka;
mod links;
mod protection;
mod result_removal;
mod resynchronisation;
mod rg_authentication;
mod sor_protection;
#[cfg(test)]
mod tests;
mod udm;
mod upu_protection;

use std::sync::Arc;

use kedge_cluster::{Commands, Nf, Redirects, Role, Turn};
use kedge_keys::Plmn;
use kedge_sbi::{DateTime, Deadline, Feature, Features, Method, NfService, NfType, Problem, Router, Uri};
use kedge_store::Kind;
use uuid::Uuid;

pub use self::config::AusfConfig;
#[cfg(feature = "fuzzing")]
pub use self::eap::fuzzing::fuzz_eap;
use self::{
    context::{AusfContext, Counter, Job},
    eap::tls::TlsServer,
};

const NAUSF_AUTH: &str = "/nausf-auth/v1";

/// The consumer follows 307 and 308. The first feature of all three APIs (TS 29.509 6.1.9).
const ES3XX: Feature = Feature(1);
const FEATURES: Features = Features::NONE.with(ES3XX);

pub struct Ausf {
    config: AusfConfig,
    home: Plmn,
    instance_id: Uuid,
    eap_tls: Option<TlsServer>,
}

impl Ausf {
    /// Fails if a file that the configuration names is not usable.
    pub fn new(config: AusfConfig, home: Plmn, instance_id: Uuid) -> Result<Self, String> {
        Ok(Self {
            eap_tls: config.eap_tls.as_ref().map(TlsServer::new).transpose()?,
            config,
            home,
            instance_id,
        })
    }

    pub fn serve(ausf: &Arc<Nf<Self>>, router: Router) -> Router {
        const CONFIRMATION: &str = "/ue-authentications/{authCtxId}/5g-aka-confirmation";
        const EAP_SESSION: &str = "/ue-authentications/{authCtxId}/eap-session";
        const SCOPE: &str = "nausf-auth:ue-authentications";
        let authentication = ausf
            .api(NAUSF_AUTH)
            .on(Method::POST, "/ue-authentications", authenticate::authenticate)
            .scope(SCOPE)
            .on(Method::PUT, CONFIRMATION, five_g_aka::confirm)
            .scope(SCOPE)
            .finishing()
            .on(Method::DELETE, CONFIRMATION, result_removal::remove_result)
            .scope(SCOPE)
            .on(Method::POST, EAP_SESSION, eap::continue_session)
            .scope(SCOPE)
            .finishing()
            .on(Method::DELETE, EAP_SESSION, result_removal::remove_result)
            .scope(SCOPE)
            .on(Method::POST, "/ue-authentications/deregister", deregister::deregister)
            .scope(SCOPE)
            .on(Method::POST, "/rg-authentications", rg_authentication::authenticate_rg)
            .scope("nausf-auth:rg-authentications");
        // The OpenAPI files have the short paths, and the tables of TS 29.509 the long ones.
        let sor = ausf
            .api("/nausf-sorprotection/v1")
            .on(Method::POST, "/{supi}/ue-sor", sor_protection::protect_sor)
            .on(Method::POST, "/{supi}/ue-sor/generate-sor-data", sor_protection::protect_sor);
        let upu = ausf
            .api("/nausf-upuprotection/v1")
            .on(Method::POST, "/{supi}/ue-upu", upu_protection::protect_upu)
            .on(Method::POST, "/{supi}/ue-upu/generate-upu-data", upu_protection::protect_upu);
        router.with(authentication).with(sor).with(upu)
    }
}

/// Open5GS's AMF follows no redirect, so only a consumer that says it does gets one.
fn redirects(features: Option<Features>) -> Redirects {
    Redirects::followed_if(features.is_some_and(|features| features.has(ES3XX)))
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
            .add::<resynchronisation::FindOrigin>()
            .add::<five_g_aka::Confirm>()
            .add::<eap::Respond>()
            .add::<eap::aka::Rechallenge>()
            .add::<result_removal::RemoveResult>()
            .add::<deregister::Deregister>()
            .add::<protection::Protect>();
    }

    fn services(&self) -> Vec<NfService> {
        // The second feature of both is the transparent container (TS 29.509 6.2.9, 6.3.9).
        let protection = |name| NfService { name, version: "1.3.0", features: FEATURES.with(Feature(2)) };
        vec![
            NfService { name: "nausf-auth", version: "1.3.0", features: FEATURES },
            protection("nausf-sorprotection"),
            protection("nausf-upuprotection"),
        ]
    }

    fn describe(context: &AusfContext) -> serde_json::Value {
        context.describe()
    }

    fn forget(&self, turn: &mut Turn<Self>) {
        akma::withdraw_anchor_key(turn);
        *turn.context = AusfContext::default();
    }

    /// Challenges may have been answered since, and counters may have gone any distance.
    fn restored(context: &mut AusfContext) {
        context.challenges.clear();
        if let Some(security) = &mut context.security {
            (security.counter_sor, security.counter_upu) = (Counter::USED_UP, Counter::USED_UP);
        }
    }

    fn aliases(context: &AusfContext) -> Vec<&str> {
        context
            .challenges
            .iter()
            .filter_map(|challenge| Some(challenge.origin.as_ref()?.rand.as_str()))
            .collect()
    }

    fn is_empty(context: &AusfContext) -> bool {
        context.security.is_none()
            && context.remnant.is_none()
            && context.challenges.is_empty()
            && context.results.is_empty()
    }

    fn expire(&self, turn: &mut Turn<Self>) {
        turn.context.challenges.retain(|challenge| challenge.expires > turn.now);
        turn.context.remnant.take_if(|remnant| remnant.forgotten <= turn.now);
        if turn.context.discard.is_some_and(|discard| discard <= turn.now) {
            *turn.context = AusfContext::default();
        }
    }

    fn next_expiry(&self, context: &AusfContext) -> Option<DateTime> {
        let challenges = context.challenges.iter().map(|challenge| challenge.expires);
        challenges
            .chain(context.discard)
            .chain(context.remnant.as_ref().map(|remnant| remnant.forgotten))
            .min()
    }

    async fn perform(ausf: &Nf<Self>, job: &Job, deadline: Deadline) -> Result<Option<Uri>, Problem> {
        match job {
            Job::ReportEvent(supi, event) => auth_event::report(ausf, supi, event, deadline).await,
            Job::RemoveEvent(_, event, uri) => {
                auth_event::remove(ausf, event, uri, deadline).await.map(|()| None)
            }
            Job::RemoveAnchorKey(supi, time) => {
                akma::remove(ausf, supi, *time, deadline).await.map(|()| None)
            }
            Job::RegisterAnchorKey(supi, key) => {
                akma::register(ausf, supi, key, deadline).await.map(|()| None)
            }
        }
    }

    fn settle(&self, turn: &mut Turn<Self>, job: &Job, outcome: Option<&Option<Uri>>) {
        match job {
            Job::ReportEvent(supi, event) => {
                auth_event::note_reported(self, turn, supi, event, outcome.cloned().flatten())
            }
            Job::RegisterAnchorKey(supi, key) => akma::note_registered(self, turn, supi, key),
            Job::RemoveEvent(..) | Job::RemoveAnchorKey(..) => {}
        }
    }
}
