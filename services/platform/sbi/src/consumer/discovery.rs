//! Nnrf_NFDiscovery (TS 29.510 5.3.2.2).
//!
//! The NRF is asked once for each service and network. Routing Indicators and SUPI ranges are
//! matched here, so that the number of questions does not grow with the subscribers.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc, time::Duration};

use http::{Method, StatusCode};
use kedge_keys::{AsText, Plmn, RoutingIndicator, Supi};
use regex_lite::Regex;
use serde::Deserialize;
use serde_json::{Value, json};
use uuid::Uuid;

use super::{
    Consumer, Target,
    cache::{Cache, Entry},
};
use crate::{ApiRoot, CallError, Deadline, NfType, Request, message::MAX_BODY, segment};

const LONGEST_VALIDITY: Duration = Duration::from_secs(300);
/// For a result without instances, and the least for any.
const SHORTEST_VALIDITY: Duration = Duration::from_secs(1);

pub(super) type Directory = Cache<(NfType, NfType, String, Option<Plmn>), Vec<Instance>>;

/// One service of one NF instance.
#[derive(Clone)]
pub(super) struct Instance {
    pub root: ApiRoot,
    pub id: Option<Uuid>,
    pub sets: Vec<String>,
    pub priority: u16,
    pub capacity: u16,
    /// Empty for all subscribers.
    subscribers: Vec<NfInfo>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SearchResult {
    validity_period: Option<u64>,
    /// Read one by one, so that an odd profile does not hide the others.
    nf_instances: Option<Vec<Value>>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct NfProfile {
    nf_instance_id: Option<Uuid>,
    nf_status: String,
    nf_set_id_list: Vec<String>,
    fqdn: Option<String>,
    ipv4_addresses: Vec<IpAddr>,
    ipv6_addresses: Vec<IpAddr>,
    priority: u16,
    capacity: Option<u16>,
    nf_services: Vec<NfService>,
    nf_service_list: BTreeMap<String, NfService>,
    #[serde(alias = "ausfInfo")]
    udm_info: Option<NfInfo>,
    #[serde(alias = "ausfInfoList", alias = "aanfInfoList")]
    udm_info_list: BTreeMap<String, NfInfo>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct NfService {
    service_name: String,
    scheme: String,
    nf_service_status: String,
    fqdn: Option<String>,
    ip_end_points: Vec<IpEndPoint>,
    api_prefix: String,
    priority: Option<u16>,
    capacity: Option<u16>,
}

#[derive(Deserialize)]
struct IpEndPoint {
    #[serde(rename = "ipv4Address")]
    ipv4: Option<IpAddr>,
    #[serde(rename = "ipv6Address")]
    ipv6: Option<IpAddr>,
    port: Option<u16>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct NfInfo {
    routing_indicators: Vec<RoutingIndicator>,
    supi_ranges: Vec<SupiRange>,
}

#[derive(Clone, Deserialize)]
struct SupiRange {
    start: Option<String>,
    end: Option<String>,
    pattern: Option<AsText<Regex>>,
}

impl Consumer {
    /// Another set of this NF's type whose profile names the Routing Indicator.
    pub async fn find_set(
        &self,
        rid: &RoutingIndicator,
        request: &Request,
    ) -> Result<Option<(ApiRoot, Option<Uuid>)>, CallError> {
        if !self.shared.peers.reaches_nrf() {
            return Ok(None);
        }
        let target = Target::any(self.identity.nf_type);
        let known = self.discover(&target, request, None).await?;
        let serving = known.iter().filter(|instance| {
            !instance.sets.contains(&self.identity.set_id)
                && instance.subscribers.iter().any(|info| info.routing_indicators.contains(rid))
        });
        Ok(self
            .shared
            .conditions
            .choose(&target, serving)
            .map(|instance| (instance.root.clone(), instance.id)))
    }

    /// Whether the NRF, or an SCP that asks it, can find this target.
    pub async fn can_find(&self, target: &Target, request: &Request) -> Result<bool, CallError> {
        let peers = &self.shared.peers;
        Ok(peers.discovering_scp().is_some()
            || peers.reaches_nrf() && !self.discover(target, request, None).await?.is_empty())
    }

    /// The instances that offer the request's API. While the NRF is silent, its last answer holds.
    pub(super) async fn discover(
        &self,
        target: &Target,
        request: &Request,
        failed: Option<&Arc<Vec<Instance>>>,
    ) -> Result<Arc<Vec<Instance>>, CallError> {
        let (api, deadline) = (request.api_name(), request.deadline);
        let ask = || async move {
            let factors =
                self.factors(&Target { plmn: target.plmn.clone(), ..Target::any(target.nf_type) }, api);
            // The PKMF's service has two names, so those are matched here.
            let factors =
                factors.iter().filter(|(name, _)| *name != "service-names" || target.nf_type != NfType::Pkmf);
            let query: Vec<_> = factors.map(|(name, value)| format!("{name}={}", segment(value))).collect();
            let response = self
                .ask_nrf(Request::new(
                    Method::GET,
                    format!(
                        "/nnrf-disc/v1/nf-instances?{}&max-payload-size={}",
                        query.join("&"),
                        MAX_BODY / 1024
                    ),
                    deadline,
                ))
                .await?;
            let result = match response.status {
                StatusCode::OK => response.json::<SearchResult>(NfType::Nrf),
                _ => Err(response.unexpected(NfType::Nrf)),
            };
            let result = result.map_err(|problem| CallError::BadResponse(problem.to_string()))?;
            let profiles = result.nf_instances.into_iter().flatten().flat_map(NfProfile::deserialize);
            let instances: Vec<_> = profiles.flat_map(|profile| profile.instances(api)).collect();
            let validity =
                Duration::from_secs(result.validity_period.filter(|_| !instances.is_empty()).unwrap_or(0));
            Ok(Entry {
                value: Arc::new(instances),
                fresh: Deadline::after(validity.clamp(SHORTEST_VALIDITY, LONGEST_VALIDITY)),
                usable: Deadline::after(Duration::MAX),
            })
        };
        self.shared
            .directory
            .get((self.identity.nf_type, target.nf_type, api.to_owned(), target.plmn.clone()), failed, ask)
            .await
    }

    /// The query parameters that describe a target. An SCP takes the same as headers.
    pub(super) fn factors(&self, target: &Target, api: &str) -> Vec<(&'static str, String)> {
        let factors = [
            ("target-nf-type", Some(target.nf_type.to_string())),
            ("requester-nf-type", Some(self.identity.nf_type.to_string())),
            ("service-names", Some(api.to_owned()).filter(|api| !api.is_empty())),
            ("routing-indicator", target.routing_indicator.as_ref().map(|rid| rid.as_str().into())),
            (
                "supi",
                target.supi.as_ref().map(|supi| supi.as_str().to_owned()).filter(|supi| supi.is_ascii()),
            ),
            ("target-nf-instance-id", target.preferred.map(|id| id.to_string())),
            ("target-plmn-list", target.plmn.as_ref().map(|plmn| json!([plmn]).to_string())),
            ("requester-plmn-list", target.plmn.as_ref().map(|_| json!([self.identity.plmn]).to_string())),
        ];
        factors.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }
}

impl NfProfile {
    fn instances(&self, api: &str) -> Vec<Instance> {
        let is_wanted = |service: &&NfService| {
            let name = service.service_name.as_str();
            (name == api || (name, api) == ("npkmf-keyreq", "npkmf-keyrequest"))
                && self.nf_status == "REGISTERED"
                && service.nf_service_status == "REGISTERED"
        };
        let instance = |service: &NfService| {
            Some(Instance {
                root: self.root_of(service)?,
                id: self.nf_instance_id,
                sets: self.nf_set_id_list.iter().map(|set| set.to_ascii_lowercase()).collect(),
                priority: service.priority.unwrap_or(self.priority),
                capacity: service.capacity.or(self.capacity).unwrap_or(100),
                subscribers: self.udm_info.iter().chain(self.udm_info_list.values()).cloned().collect(),
            })
        };
        self.nf_services
            .iter()
            .chain(self.nf_service_list.values())
            .filter(is_wanted)
            .filter_map(instance)
            .collect()
    }

    fn root_of(&self, service: &NfService) -> Option<ApiRoot> {
        // free5GC has the whole root there.
        if let Ok(root) = service.api_prefix.parse() {
            return Some(root);
        }
        let end_point = service.ip_end_points.first();
        let address = |ip: IpAddr| if ip.is_ipv6() { format!("[{ip}]") } else { ip.to_string() };
        let own_address = end_point.and_then(|end_point| end_point.ipv4.or(end_point.ipv6)).map(address);
        let name = service.fqdn.clone().or(self.fqdn.clone());
        // Certificates are for names.
        let host = if service.scheme == "https" { name.or(own_address) } else { own_address.or(name) };
        let host =
            host.or(self.ipv4_addresses.iter().chain(&self.ipv6_addresses).next().copied().map(address))?;
        let port =
            end_point.and_then(|end_point| end_point.port).map(|port| format!(":{port}")).unwrap_or_default();
        format!("{}://{host}{port}/{}", service.scheme, service.api_prefix.trim_start_matches('/'))
            .parse()
            .ok()
    }
}

impl Instance {
    pub(super) fn at(root: &ApiRoot) -> Self {
        Self {
            root: root.clone(),
            id: None,
            sets: Vec::new(),
            priority: 0,
            capacity: 0,
            subscribers: Vec::new(),
        }
    }

    pub(super) fn suits(&self, target: &Target) -> bool {
        let has_rid = |info: &NfInfo| {
            target
                .routing_indicator
                .as_ref()
                .is_none_or(|rid| info.routing_indicators.is_empty() || info.routing_indicators.contains(rid))
        };
        let has_supi = |info: &NfInfo| {
            target.supi.as_ref().is_none_or(|supi| {
                info.supi_ranges.is_empty() || info.supi_ranges.iter().any(|range| range.holds(supi))
            })
        };
        self.subscribers.is_empty() || self.subscribers.iter().any(|info| has_rid(info) && has_supi(info))
    }
}

impl SupiRange {
    fn holds(&self, supi: &Supi) -> bool {
        let number = |digits: Option<&str>| digits?.parse::<u64>().ok();
        match (&self.pattern, number(supi.as_str().strip_prefix("imsi-"))) {
            (Some(AsText(pattern)), _) => {
                pattern.find(supi.as_str()).is_some_and(|found| found.as_str() == supi.as_str())
            }
            (None, imsi) => {
                imsi.is_some()
                    && (number(self.start.as_deref())..=number(self.end.as_deref())).contains(&imsi)
            }
        }
    }
}
