//! Calls from one network function to another, wherever that one runs.

mod cache;
mod conditions;
mod config;
mod discovery;
mod indirect;
mod registration;
mod tokens;

use std::{
    sync::{Arc, LazyLock, OnceLock, Weak},
    time::Instant,
};

use http::StatusCode;
use kedge_keys::{Plmn, RoutingIndicator, Supi};
use uuid::Uuid;

use self::{
    conditions::Conditions,
    discovery::{Directory, Instance},
    tokens::Tokens,
};
pub use self::{
    conditions::PeerStatus,
    config::PeersConfig,
    registration::{NfService, Offer},
};
use crate::{
    ApiRoot, CallError, Cause, Client, Dialler, Identity, NfType, Request, Response, Router, header,
    message::set_header,
    metrics::{self, Histogram, Label},
    trace::{self, SpanKind},
};

/// Instances that one call tries.
const MAX_TRIES: usize = 3;

static CALLS: LazyLock<Histogram<f64>> = LazyLock::new(|| {
    metrics::seconds("kedge.peer.call.duration", "Calls to other NFs, by type and status; 0 is no answer")
});

/// Whom to call.
#[derive(Debug, Clone)]
pub struct Target {
    nf_type: NfType,
    root: Option<ApiRoot>,
    routing_indicator: Option<RoutingIndicator>,
    supi: Option<Supi>,
    plmn: Option<Plmn>,
    preferred: Option<Uuid>,
}

impl Target {
    /// Any NF of this type.
    pub fn any(nf_type: NfType) -> Self {
        Self { nf_type, root: None, routing_indicator: None, supi: None, plmn: None, preferred: None }
    }

    /// The NF at this address, such as the one that holds a resource.
    pub fn at(nf_type: NfType, root: &ApiRoot) -> Self {
        Self { root: Some(root.clone()), ..Self::any(nf_type) }
    }

    /// A UDM that has this subscriber.
    pub fn udm_of(supi: &Supi, rid: Option<&RoutingIndicator>) -> Self {
        Self { supi: Some(supi.clone()), ..Self::any(NfType::Udm).serving(rid) }
    }

    pub fn serving(self, rid: Option<&RoutingIndicator>) -> Self {
        Self { routing_indicator: rid.filter(|rid| !rid.is_default()).cloned(), ..self }
    }

    /// In another network than ours.
    pub fn in_plmn(self, plmn: Plmn) -> Self {
        Self { plmn: Some(plmn), ..self }
    }

    /// This instance, if it is still there.
    pub fn preferring(self, instance: Option<Uuid>) -> Self {
        Self { preferred: instance, ..self }
    }
}

/// An NF instance in its part as service consumer.
#[derive(Clone)]
pub struct Consumer {
    identity: Identity,
    shared: Arc<Shared>,
}

/// What the roles of one process have in common.
struct Shared {
    peers: PeersConfig,
    client: Client,
    directory: Directory,
    tokens: Tokens,
    conditions: Conditions,
    /// Weak, because the router's operations own their consumers.
    in_process: OnceLock<Weak<Router>>,
}

impl Consumer {
    pub fn new(identity: Identity, peers: PeersConfig, dialler: Dialler) -> Self {
        let shared = Shared {
            peers,
            client: Client::new(dialler),
            directory: Directory::default(),
            tokens: Tokens::default(),
            conditions: Conditions::default(),
            in_process: OnceLock::new(),
        };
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

    /// The peers that have been called lately.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.shared.conditions.all()
    }

    /// Calls the NF that is configured; or else the role of this process that has the API; or else
    /// one that the NRF knows. The request must be one that is safe to repeat.
    pub async fn call(&self, target: &Target, mut request: Request) -> Result<Response, CallError> {
        let Shared { peers, in_process, .. } = &*self.shared;
        let is_home = target.plmn.is_none();
        let root = target.root.as_ref().or(peers.root_of(target.nf_type).filter(|_| is_home));
        if root.is_none()
            && is_home
            && let Some(router) =
                in_process.get().and_then(Weak::upgrade).filter(|router| router.offers(&request))
        {
            request.in_process = true;
            return Ok(Box::pin(router.dispatch(request)).await);
        }
        let call = async {
            match root.or(peers.discovering_scp()) {
                Some(root) => self.call_at(target, &Instance::at(root), &mut request).await,
                None if peers.reaches_nrf() => Box::pin(self.call_discovered(target, &mut request)).await,
                None => {
                    let key = target.nf_type.as_str().trim_start_matches("GBA_").to_ascii_lowercase();
                    Err(CallError::NoRoute(format!(
                        "no {} is known: set peers.{key} or peers.nrf",
                        target.nf_type
                    )))
                }
            }
        };
        trace::step(SpanKind::Client, target.nf_type.as_str(), call).await
    }

    /// Tries one instance after another. When the known ones are used up, the NRF is asked again.
    async fn call_discovered(&self, target: &Target, request: &mut Request) -> Result<Response, CallError> {
        let mut known = self.discover(target, request, None).await?;
        let mut result = Err(CallError::NoRoute(format!("the NRF knows no suitable {}", target.nf_type)));
        let (mut tried, mut has_asked_again) = (Vec::new(), false);
        while tried.len() < MAX_TRIES && !request.deadline.has_passed() {
            let untried =
                known.iter().filter(|instance| instance.suits(target) && !tried.contains(&instance.root));
            let Some(instance) = self.shared.conditions.choose(target, untried).cloned() else {
                if std::mem::replace(&mut has_asked_again, true) {
                    break;
                }
                known = self.discover(target, request, Some(&known)).await.unwrap_or(known);
                continue;
            };
            result = self.call_at(target, &instance, request).await;
            match &mut result {
                Ok(response) if !asks_for_another(response) => {
                    response.chosen = instance.id.filter(|_| known.len() > 1);
                    break;
                }
                _ => tried.push(instance.root),
            }
        }
        result
    }

    async fn call_at(
        &self,
        target: &Target,
        instance: &Instance,
        request: &mut Request,
    ) -> Result<Response, CallError> {
        if self.shared.conditions.holds_back(target.nf_type, instance) {
            return Err(CallError::Withheld(format!(
                "the {} is overloaded, and has asked for less traffic",
                target.nf_type
            )));
        }
        let token = self.authorise(target, request, None).await?;
        let response = self.send(target, instance, request).await?;
        if token.is_none() || !response.challenges_our_token() {
            return Ok(response);
        }
        // The same token may not be tried again (TS 29.500 6.7.3).
        match self.authorise(target, request, token.as_ref()).await? == token {
            true => Ok(response),
            false => self.send(target, instance, request).await,
        }
    }

    /// One try, through the SCP if there is one.
    async fn send(
        &self,
        target: &Target,
        instance: &Instance,
        request: &mut Request,
    ) -> Result<Response, CallError> {
        let Shared { peers, client, conditions, .. } = &*self.shared;
        if !request.headers.contains_key(header::USER_AGENT) {
            set_header(&mut request.headers, header::USER_AGENT, &self.identity);
        }
        let (started, whole) = (Instant::now(), request.deadline);
        request.deadline = whole.at_most(peers.timeout);
        let result = match peers.scp.as_ref().filter(|_| Some(&instance.root) != peers.nrf.as_ref()) {
            Some(scp) => Box::pin(self.send_through(scp, target, &instance.root, request.clone())).await,
            None => client.send(&instance.root, request).await,
        };
        request.deadline = whole;

        let status = result.as_ref().map_or(0, |response| response.status.as_u16());
        CALLS.record(
            started.elapsed().as_secs_f64(),
            &[Label::new("peer", target.nf_type.as_str()), Label::new("status", i64::from(status))],
        );
        conditions.note(target.nf_type, instance, result.as_ref().ok());
        result
    }

    /// Calls the NRF, or the SCP in its place, with the headers that the request has.
    async fn send_to_nrf(&self, request: &mut Request) -> Result<Response, CallError> {
        let peers = &self.shared.peers;
        let root =
            peers.nrf.as_ref().or(peers.scp.as_ref()).ok_or(CallError::NoRoute("no NRF is known".into()))?;
        self.send(&Target::any(NfType::Nrf), &Instance::at(root), request).await
    }

    /// The same with a token, where those are in use.
    async fn ask_nrf(&self, mut request: Request) -> Result<Response, CallError> {
        let nrf = Target::any(NfType::Nrf);
        let token = self.authorise(&nrf, &mut request, None).await?;
        let response = self.send_to_nrf(&mut request).await?;
        if response.status == StatusCode::UNAUTHORIZED
            && self.authorise(&nrf, &mut request, token.as_ref()).await? != token
        {
            return self.send_to_nrf(&mut request).await;
        }
        Ok(response)
    }
}

/// Whether another instance might do better (TS 29.500 5.2.7.2, 6.4.2). An SCP answers 504 for a producer that is gone.
fn asks_for_another(response: &Response) -> bool {
    response.is_congested()
        || response.status == StatusCode::GATEWAY_TIMEOUT
        || response.status.is_server_error()
            && matches!(response.cause(), Some(Cause::NfFailover | Cause::NfServiceFailover))
}
