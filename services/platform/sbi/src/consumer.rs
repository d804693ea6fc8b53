//! Calls from one network function to another, wherever that one runs.

use std::{
    sync::{Arc, OnceLock, Weak},
    time::Duration,
};

use serde::Deserialize;

use crate::{ApiRoot, CallError, Client, Identity, NfType, Request, Response, Router, header};

/// The `[peers]` section of the configuration.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PeersConfig {
    pub udm: Option<ApiRoot>,
    pub aanf: Option<ApiRoot>,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
}

impl Default for PeersConfig {
    fn default() -> Self {
        Self { udm: None, aanf: None, timeout: Duration::from_secs(3) }
    }
}

/// Whom to call.
#[derive(Debug, Clone)]
pub struct Target {
    nf_type: NfType,
    root: Option<ApiRoot>,
}

impl Target {
    /// Any NF of this type.
    pub fn any(nf_type: NfType) -> Self {
        Self { nf_type, root: None }
    }

    /// The NF at this address, such as the one that holds a resource.
    pub fn at(nf_type: NfType, root: &ApiRoot) -> Self {
        Self { root: Some(root.clone()), ..Self::any(nf_type) }
    }
}

/// An NF instance in its part as service consumer.
pub struct Consumer {
    identity: Identity,
    shared: Arc<Shared>,
}

/// What the roles of one process have in common.
struct Shared {
    peers: PeersConfig,
    client: Client,
    /// Weak, because the router's operations own their consumers.
    in_process: OnceLock<Weak<Router>>,
}

impl Consumer {
    pub fn new(identity: Identity, peers: PeersConfig) -> Self {
        let shared = Shared { peers, client: Client::default(), in_process: OnceLock::new() };
        Self { identity, shared: Arc::new(shared) }
    }

    /// The consumer for another role of this process, on the same connections.
    pub fn acting_as(&self, identity: Identity) -> Self {
        Self { identity, shared: self.shared.clone() }
    }

    /// Makes the operations of this process reachable without the network.
    pub fn reach_in_process(&self, router: &Arc<Router>) {
        self.shared.in_process.get_or_init(|| Arc::downgrade(router));
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// Calls the configured NF or, if there is none, the role of this process that has the API.
    pub async fn call(&self, target: &Target, mut request: Request) -> Result<Response, CallError> {
        let Shared { peers, client, in_process } = &*self.shared;
        if !request.headers.contains_key(header::USER_AGENT) {
            request = request.with_header(header::USER_AGENT, &self.identity);
        }
        request.deadline = request.deadline.at_most(peers.timeout);

        let configured = match target.nf_type {
            NfType::Udm => peers.udm.as_ref(),
            NfType::Aanf => peers.aanf.as_ref(),
            _ => None,
        };
        if let Some(root) = target.root.as_ref().or(configured) {
            return client.send(root, &request).await;
        }
        if let Some(router) =
            in_process.get().and_then(Weak::upgrade).filter(|router| router.offers(&request))
        {
            request.in_process = true;
            return Ok(router.dispatch(request).await);
        }
        let key = target.nf_type.as_str().to_ascii_lowercase();
        Err(CallError::NoRoute(format!("no {} is known: set peers.{key}", target.nf_type)))
    }
}
