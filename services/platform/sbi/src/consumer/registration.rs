//! Nnrf_NFManagement (TS 29.510 5.2.2): register, keep the heartbeat, deregister.

use std::{
    convert::Infallible,
    net::IpAddr,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use http::{Method, StatusCode};
use kedge_keys::RoutingIndicator;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::Consumer;
use crate::{
    ApiRoot, Deadline, Features, NfType, Problem, Request, Response, client::resolve, habits, header,
};

const PROPOSED_HEARTBEAT: u64 = 10;
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// What an NF instance tells the NRF about itself.
pub struct Offer {
    pub api_root: ApiRoot,
    pub services: Vec<NfService>,
    /// Absent for any.
    pub routing_indicators: Option<Vec<RoutingIndicator>>,
    /// Whether the NRF has it, as far as is known.
    pub is_registered: AtomicBool,
}

pub struct NfService {
    pub name: &'static str,
    /// Of its OpenAPI file.
    pub version: &'static str,
    pub features: Features,
}

impl Consumer {
    pub fn reaches_nrf(&self) -> bool {
        self.shared.peers.reaches_nrf()
    }

    /// Keeps the profile in the NRF for as long as it is awaited.
    pub async fn stay_registered(&self, offer: &Offer) -> Infallible {
        let (role, mut timer, mut has_complained) =
            (self.identity.nf_type.as_str(), PROPOSED_HEARTBEAT, false);
        loop {
            let was_registered = offer.is_registered.load(Relaxed);
            let answer = if was_registered { self.heartbeat().await } else { self.register(offer).await };
            match answer {
                Ok(profile) => {
                    timer =
                        profile.get("heartBeatTimer").and_then(Value::as_u64).unwrap_or(timer).clamp(1, 3600);
                    if !was_registered {
                        self.shared.tokens.wanted_by_nrf.store(habits::nrf_wants_tokens(&profile), Relaxed);
                        offer.is_registered.store(true, Relaxed);
                        tracing::info!(role, heartbeat = timer, "registered with the NRF");
                    }
                    has_complained = false;
                    // Early enough for one heartbeat to fail, since Open5GS's NRF has a second of grace.
                    sleep(Duration::from_secs(timer) / 2).await;
                }
                // Whatever stopped a heartbeat, registering again cures it or shows it.
                Err(_) if was_registered => offer.is_registered.store(false, Relaxed),
                Err(problem) => {
                    if !std::mem::replace(&mut has_complained, true) {
                        tracing::warn!(
                            role,
                            why = problem.to_string(),
                            "cannot register with the NRF, and will keep trying"
                        );
                    }
                    sleep(RETRY_AFTER).await;
                }
            }
        }
    }

    pub async fn deregister(&self, offer: &Offer) {
        offer.is_registered.store(false, Relaxed);
        if let Err(error) = self.ask_nrf(self.to_own_profile(Method::DELETE)).await {
            tracing::warn!(
                role = self.identity.nf_type.as_str(),
                why = error.to_string(),
                "cannot deregister from the NRF"
            );
        }
    }

    /// Without a token, which only a registered NF can get.
    async fn register(&self, offer: &Offer) -> Result<Value, Problem> {
        let mut request = self.to_own_profile(Method::PUT).with_body(&self.profile(offer).await?);
        accepted(&self.send_to_nrf(&mut request).await?)
    }

    async fn heartbeat(&self) -> Result<Value, Problem> {
        let patch = json!([{ "op": "replace", "path": "/nfStatus", "value": "REGISTERED" }]);
        let request = self.to_own_profile(Method::PATCH).with_body(&patch);
        accepted(
            &self.ask_nrf(request.with_header(header::CONTENT_TYPE, "application/json-patch+json")).await?,
        )
    }

    fn to_own_profile(&self, method: Method) -> Request {
        let path = format!("/nnrf-nfm/v1/nf-instances/{}", self.identity.instance_id);
        Request::new(method, path, Deadline::after(self.shared.peers.timeout))
    }

    async fn profile(
        &self,
        Offer { api_root, services, routing_indicators, .. }: &Offer,
    ) -> Result<Value, Problem> {
        let (me, host) = (&self.identity, api_root.host());
        // An FQDN has two labels at least.
        let address = match host.parse::<IpAddr>() {
            Err(_) if self.shared.peers.register_fqdn && host.contains('.') => None,
            _ => resolve(api_root).await?.iter().map(|address| address.ip()).min_by_key(IpAddr::is_ipv6),
        };
        let (ipv4, ipv6, fqdn) = (
            address.filter(IpAddr::is_ipv4),
            address.filter(IpAddr::is_ipv6),
            address.is_none().then_some(host),
        );
        let service = |service: &NfService| {
            without_nulls(json!({
                "serviceInstanceId": service.name,
                "serviceName": service.name,
                "versions": [{ "apiVersionInUri": "v1", "apiFullVersion": service.version }],
                "scheme": if api_root.is_tls() { "https" } else { "http" },
                "nfServiceStatus": "REGISTERED",
                "fqdn": fqdn,
                "ipEndPoints": [without_nulls(json!({ "ipv4Address": ipv4, "ipv6Address": ipv6, "port": api_root.port() }))],
                "apiPrefix": api_root.prefix(),
                "supportedFeatures": (service.features != Features::NONE).then_some(service.features),
            }))
        };
        let served = routing_indicators
            .as_ref()
            .filter(|rids| !rids.is_empty())
            .map(|rids| json!({ "routingIndicators": rids }));
        Ok(without_nulls(json!({
            "nfInstanceId": me.instance_id,
            "nfType": me.nf_type.as_str(),
            "nfStatus": "REGISTERED",
            "heartBeatTimer": PROPOSED_HEARTBEAT,
            "plmnList": [me.plmn],
            "nfSetIdList": [me.set_id],
            "fqdn": fqdn,
            "ipv4Addresses": ipv4.map(|address| [address]),
            "ipv6Addresses": ipv6.map(|address| [address]),
            // The array, since free5GC reads no `nfServiceList`.
            "nfServices": (!services.is_empty()).then(|| services.iter().map(service).collect::<Vec<_>>()),
            "ausfInfo": served.as_ref().filter(|_| me.nf_type == NfType::Ausf),
            "aanfInfoList": served.as_ref().filter(|_| me.nf_type == NfType::Aanf).map(|served| json!({ "1": served })),
            "lcHSupportInd": true,
            "olcHSupportInd": true,
        })))
    }
}

fn without_nulls(mut object: Value) -> Value {
    if let Value::Object(members) = &mut object {
        members.retain(|_, value| !value.is_null());
    }
    object
}

/// The profile in the NRF's answer, or null if it has none.
fn accepted(response: &Response) -> Result<Value, Problem> {
    match response.status {
        StatusCode::OK | StatusCode::CREATED | StatusCode::NO_CONTENT => {
            Ok(response.json(NfType::Nrf).unwrap_or_default())
        }
        _ => Err(response.unexpected(NfType::Nrf)),
    }
}
