//! How each peer has been doing, and so which one to call (TS 29.500 6.3.3, 6.4.3.5).

use std::{num::NonZeroUsize, time::Duration};

use lru::LruCache;
use parking_lot::Mutex;
use serde::Serialize;

use super::{Target, discovery::Instance};
use crate::{ApiRoot, ControlInformation, DateTime, Deadline, NfType, Response, StatusCode, header};

const MAX_PEERS: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// How long a peer that failed is called only as the last resort.
const SHUNNED: Duration = Duration::from_secs(5);

#[derive(Debug, Serialize)]
pub struct PeerStatus {
    pub nf_type: &'static str,
    pub api_root: ApiRoot,
    /// Whether it answered the latest call.
    pub up: bool,
}

pub(super) struct Conditions {
    peers: Mutex<LruCache<(NfType, ApiRoot), Condition>>,
    sets: Mutex<LruCache<String, Overload>>,
}

#[derive(Clone, Copy, Default)]
struct Condition {
    is_silent: bool,
    shunned: Option<Deadline>,
    load: u8,
    overload: Overload,
}

#[derive(Clone, Copy, Default)]
struct Overload {
    timestamp: DateTime,
    reduction: u8,
    until: Option<Deadline>,
}

impl Default for Conditions {
    fn default() -> Self {
        Self { peers: Mutex::new(LruCache::new(MAX_PEERS)), sets: Mutex::new(LruCache::new(MAX_PEERS)) }
    }
}

impl Conditions {
    pub(super) fn note(&self, nf_type: NfType, instance: &Instance, response: Option<&Response>) {
        let mut peers = self.peers.lock();
        let peer = peers.get_or_insert_mut((nf_type, instance.root.clone()), Condition::default);
        peer.is_silent = response.is_none_or(|response| response.status == StatusCode::GATEWAY_TIMEOUT);
        peer.shunned = peer.is_silent.then(|| Deadline::after(SHUNNED));
        let Some(response) = response else { return };

        let elements = |name| {
            response
                .headers
                .get_all(name)
                .into_iter()
                .flat_map(|value| value.to_str())
                .flat_map(ControlInformation::parse)
        };
        peer.load = elements(header::LCI).next().map_or(peer.load, |lci| lci.percent);
        for oci in elements(header::OCI) {
            if let Some(set) = oci.set {
                self.sets.lock().get_or_insert_mut(set.to_ascii_lowercase(), Overload::default).update(&oci);
            }
            peer.overload.update(&oci);
        }
    }

    /// The loss algorithm: true for as many calls as the peer has asked to be spared.
    pub(super) fn holds_back(&self, nf_type: NfType, instance: &Instance) -> bool {
        let of_set =
            instance.sets.iter().filter_map(|set| self.sets.lock().peek(set).map(Overload::reduction)).max();
        let reduction = self.of(nf_type, instance).overload.reduction().max(of_set.unwrap_or(0));
        reduction > 0 && rand::random_range(0..100) < reduction
    }

    /// The preferred instance; or else a healthy one of the best priority, drawn by its spare capacity.
    pub(super) fn choose<'a>(
        &self,
        target: &Target,
        candidates: impl Iterator<Item = &'a Instance>,
    ) -> Option<&'a Instance> {
        candidates.min_by_key(|instance| {
            let condition = self.of(target.nf_type, instance);
            let weight = (f64::from(instance.capacity) + 1.0) * f64::from(101 - condition.load);
            // The least of such draws falls to each in proportion to its weight.
            let draw = -(1.0 - rand::random::<f64>()).ln() / weight;
            let is_shunned = condition.shunned.is_some_and(|end| !end.has_passed());
            (instance.id != target.preferred, is_shunned, instance.priority, draw.abs().to_bits())
        })
    }

    pub(super) fn all(&self) -> Vec<PeerStatus> {
        let status = |((nf_type, root), peer): (&(NfType, ApiRoot), &Condition)| PeerStatus {
            nf_type: nf_type.as_str(),
            api_root: root.clone(),
            up: !peer.is_silent,
        };
        self.peers.lock().iter().map(status).collect()
    }

    fn of(&self, nf_type: NfType, instance: &Instance) -> Condition {
        self.peers.lock().peek(&(nf_type, instance.root.clone())).copied().unwrap_or_default()
    }
}

impl Overload {
    /// Only newer information counts (TS 29.500 6.4.3.4.2).
    fn update(&mut self, oci: &ControlInformation) {
        if oci.timestamp > self.timestamp {
            *self = Self {
                timestamp: oci.timestamp,
                reduction: oci.percent,
                until: Some(Deadline::after(oci.validity)),
            };
        }
    }

    fn reduction(&self) -> u8 {
        if self.until.is_some_and(|end| !end.has_passed()) { self.reduction } else { 0 }
    }
}
