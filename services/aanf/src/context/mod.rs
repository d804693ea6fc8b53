//! What the AAnF keeps for a UE.

mod stored;

use std::time::Duration;

use kedge_keys::{AKid, AfId, Fqdn, Gpsi, KAkma, Octets, Plmn, RoutingIndicator, Supi, hmac_sha256};
use kedge_sbi::{DateTime, NfType, Target, Uri};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// A removal is remembered for as long as a Kedge AUSF retries. A replacement needs remembering
/// only for other AUSFs, whose registrations carry no time.
const REMEMBER_REMOVAL: Duration = Duration::from_secs(24 * 3600);
const REMEMBER_REPLACEMENT: Duration = Duration::from_secs(600);
const MAX_FORMER_KEYS: usize = 16;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct AanfContext {
    pub(crate) anchor_key: Option<AnchorKey>,
    /// Oldest first.
    pub(crate) former_keys: Vec<FormerKey>,
    /// Once the UDM has been asked, its answer.
    pub(crate) gpsi: Option<Option<Gpsi>>,
    pub(crate) watch: Option<RoamingWatch>,
    /// At most one for each access type.
    pub(crate) serving_networks: Vec<ServingNetwork>,
    /// Oldest first.
    pub(crate) subscriptions: Vec<AfSubscription>,
    pub(crate) refresh_requested: Option<DateTime>,
}

/// The AAnF's subscription to roaming reports at the UDM.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct RoamingWatch {
    pub uri: Option<Uri>,
    pub expires: DateTime,
}

/// Where the UE is on one access.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct ServingNetwork {
    pub non_3gpp: bool,
    /// Absent at home, and when it is not registered.
    pub visited: Option<Plmn>,
    /// By the UDM's clock.
    pub reported: DateTime,
}

/// An AF's wish to hear when it may no longer serve the UE.
#[derive(Debug, Clone, PartialEq)]
pub struct AfSubscription {
    pub(crate) af: Fqdn,
    /// The one that the AF knows, which a later authentication may have replaced.
    pub(crate) a_kid: AKid,
    pub(crate) notif_uri: Uri,
    pub(crate) through_own_nef: bool,
    pub(crate) expires: DateTime,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Job {
    RenewWatch(Subscriber),
    EndWatch(Uri),
    Notify(AfSubscription),
    Refresh(Subscriber),
}

/// A UE, with what it takes to find its UDM.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Subscriber {
    pub(crate) id: UeId,
    pub(crate) routing_indicator: Option<RoutingIndicator>,
}

impl Subscriber {
    pub(crate) fn udm(&self) -> Target {
        match &self.id {
            UeId::Supi(supi) => Target::udm_of(supi, self.routing_indicator.as_ref()),
            UeId::Gpsi(_) => Target::any(NfType::Udm).serving(self.routing_indicator.as_ref()),
        }
    }
}

impl AnchorKey {
    pub(crate) fn subscriber(&self) -> Subscriber {
        Subscriber { id: self.ue.clone(), routing_indicator: self.a_kid.routing_indicator() }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AnchorKey {
    pub ue: UeId,
    pub a_kid: AKid,
    pub k_akma: KAkma,
    pub authenticated: DateTime,
    pub application_keys: Vec<ApplicationKey>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum UeId {
    Supi(Supi),
    Gpsi(Gpsi),
}

/// K_AF itself is derived when needed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ApplicationKey {
    pub af_id: AfId,
    pub expires: DateTime,
}

/// What is left of a key, so that a late retry cannot bring it back.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FormerKey {
    /// Absent if the key was removed and not replaced.
    pub digest: Option<Octets<8>>,
    pub authenticated: DateTime,
    pub ended: DateTime,
}

impl AanfContext {
    pub(crate) fn describe(&self) -> Value {
        let application_key =
            |key: &ApplicationKey| json!({ "af_id": key.af_id, "expires": key.expires.whole_seconds() });
        let anchor_key = |key: &AnchorKey| {
            json!({
                "a_kid": key.a_kid,
                "authenticated": key.authenticated.whole_seconds(),
                "application_keys": key.application_keys.iter().map(application_key).collect::<Value>(),
            })
        };
        let roaming = |watch: &RoamingWatch| json!({ "watched_until": watch.expires.whole_seconds(), "visited": self.visited().map(Plmn::to_string).collect::<Value>() });
        let subscription = |it: &AfSubscription| json!({ "af": it.af, "host": it.notif_uri.root(), "expires": it.expires.whole_seconds() });
        json!({
            "anchor_key": self.anchor_key.as_ref().map(anchor_key),
            "gpsi": self.gpsi,
            "roaming": self.watch.as_ref().map(roaming),
            "subscriptions": self.subscriptions.iter().map(subscription).collect::<Value>(),
        })
    }

    /// A UE roams if any of its registrations does (TS 33.535 6.2.1 step 7).
    pub(crate) fn visited(&self) -> impl Iterator<Item = &Plmn> {
        self.serving_networks.iter().filter_map(|network| network.visited.as_ref())
    }

    /// Makes way for another key.
    pub(crate) fn replace_key(&mut self, now: DateTime) {
        // A subscriber who had no GPSI may have one by now.
        self.gpsi.take_if(|gpsi| gpsi.is_none());
        if let Some(key) = self.anchor_key.take() {
            self.remember(FormerKey {
                digest: Some(digest(&key.a_kid, &key.k_akma)),
                authenticated: key.authenticated,
                ended: now,
            });
        }
    }

    /// Removes the key, and shuts out every other from an authentication up to `through`.
    pub(crate) fn remove_key(&mut self, through: DateTime, now: DateTime) -> Option<AnchorKey> {
        let key = self.anchor_key.take()?;
        *self = Self { former_keys: std::mem::take(&mut self.former_keys), ..Self::default() };
        self.shut_out(key.authenticated.max(through), now);
        Some(key)
    }

    pub(crate) fn shut_out(&mut self, through: DateTime, now: DateTime) {
        if self.former_keys.iter().all(|former| former.digest.is_some() || former.authenticated < through) {
            self.remember(FormerKey { digest: None, authenticated: through, ended: now });
        }
    }

    fn remember(&mut self, former: FormerKey) {
        self.former_keys.push(former);
        if self.former_keys.len() > MAX_FORMER_KEYS {
            self.former_keys.remove(0);
        }
    }
}

/// Recognises a key without keeping it.
pub(crate) fn digest(a_kid: &AKid, k_akma: &KAkma) -> Octets<8> {
    Octets(
        *hmac_sha256(k_akma.0.as_ref(), &[b"former key", a_kid.as_str().as_bytes()]).part::<0, 8>().expose(),
    )
}

impl FormerKey {
    pub(crate) fn forgotten(&self) -> DateTime {
        self.ended + if self.digest.is_some() { REMEMBER_REPLACEMENT } else { REMEMBER_REMOVAL }
    }
}

impl UeId {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Supi(_) => "supi",
            Self::Gpsi(_) => "gpsi",
        }
    }

    pub(crate) fn as_str(&self) -> &str {
        match self {
            Self::Supi(supi) => supi.as_str(),
            Self::Gpsi(gpsi) => gpsi.as_str(),
        }
    }
}
