//! The NEF's AKMA API (TS 29.522 4.4.23, TS 33.535 6.3): keys for AFs outside the operator's network.
//!
//! It stores nothing. What it has to remember of a subscription is sealed in its callback URI.

mod config;
mod key_request;
mod service_disable;

use std::sync::Arc;

use kedge_cluster::Set;
use kedge_sbi::{Api, Callers, Consumer, Method, NfType, Notifier, Router};

pub use self::config::NefConfig;

pub struct Nef {
    config: NefConfig,
    set: Arc<Set>,
    consumer: Consumer,
    notifier: Notifier,
}

impl Nef {
    pub fn start(config: NefConfig, set: &Arc<Set>, notifier: Notifier) -> Arc<Self> {
        // The NRF has no service name for this API.
        Arc::new(Self {
            config,
            set: set.clone(),
            consumer: set.add_instance(NfType::Nef, Vec::new()),
            notifier,
        })
    }

    /// For the NEF's own listener.
    pub fn serve_afs(self: &Arc<Self>, router: Router) -> Router {
        // The OpenAPI file names no scope for the API itself, only the one for the GPSI.
        let api = self.api("/3gpp-akma/v1").or_scope("nnef-akma").or_scope(key_request::GPSI_ACCESS);
        router
            .with(api.on(Method::POST, "/retrieve", key_request::retrieve).only_for(Callers::Afs).itemised())
    }

    /// For the SBI.
    pub fn serve_core(self: &Arc<Self>, router: Router) -> Router {
        let api =
            self.api("/kedge-nef/v1").on(Method::POST, "/disablements/{token}", service_disable::pass_on);
        router.with(api.only_for(Callers::Notifiers).finishing())
    }

    fn api(self: &Arc<Self>, root: &'static str) -> Api<Self> {
        Api::new(root, self).produced_by(self.consumer.identity())
    }
}
