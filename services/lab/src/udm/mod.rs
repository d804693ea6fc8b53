//! A UDM. It knows every NAI, and every IMSI of its network whose MSIN does not start with 9.
//!
//! It chooses EAP-AKA' for an MSIN that starts with 1, EAP-TLS for a realm that starts with `tls.`,
//! and otherwise 5G AKA. A UE roams once it has authenticated in another network.

mod ee;
mod sdm;
mod ueau;

use std::{collections::HashMap, sync::Arc};

use kedge_keys::{Auts, Plmn, Rand, RoutingIndicator, Supi, SupiOrSuci};
use kedge_sbi::{Api, Cause, Client, DateTime, Method, Problem, Router, Uri};
use parking_lot::Mutex;

use crate::{
    Narrator,
    sim::{self, Milenage, SuciFault},
};

pub struct UdmConfig {
    pub home: Plmn,
    /// Whether it sets `akmaInd`, which the UDMs of Open5GS and free5GC never do.
    pub akma: bool,
    pub narrator: Narrator,
    /// For its notifications.
    pub client: Client,
}

impl Default for UdmConfig {
    fn default() -> Self {
        Self {
            home: Plmn::test_network(),
            akma: true,
            narrator: Narrator::default(),
            client: Client::default(),
        }
    }
}

pub struct Udm {
    config: UdmConfig,
    subscribers: Mutex<HashMap<Supi, Subscriber>>,
}

#[derive(Default)]
struct Subscriber {
    sqn: u64,
    /// The lab provisions no USIMs, so it takes their word for this.
    routing_indicator: RoutingIndicator,
    /// Absent at home.
    visited: Option<Plmn>,
    /// Each subscription's id, callback and expiry.
    subscriptions: Vec<(u32, Uri, DateTime)>,
}

impl Udm {
    pub fn new(config: UdmConfig) -> Arc<Self> {
        Arc::new(Self { config, subscribers: Mutex::default() })
    }

    pub fn router(self: &Arc<Self>) -> Router {
        Router::default()
            .with(
                Api::new("/nudm-ueau/v1", self)
                    .on(
                        Method::POST,
                        "/{supiOrSuci}/security-information/generate-auth-data",
                        ueau::generate_auth_data,
                    )
                    .on(Method::GET, "/{supiOrSuci}/security-information-rg", ueau::rg_auth_data)
                    .on(Method::POST, "/{supi}/auth-events", ueau::confirm_auth)
                    .on(Method::PUT, "/{supi}/auth-events/{authEventId}", ueau::delete_auth),
            )
            .with(
                Api::new("/nudm-ee/v1", self).on(Method::POST, "/{supi}/ee-subscriptions", ee::subscribe).on(
                    Method::DELETE,
                    "/{supi}/ee-subscriptions/{id}",
                    ee::unsubscribe,
                ),
            )
            .with(
                Api::new("/nudm-sdm/v2", self)
                    .on(Method::GET, "/{supi}/id-translation-result", sdm::translate_id)
                    .on(Method::GET, "/{supi}/prose-data", sdm::prose_data),
            )
            .with(Api::new("/nudm-uecm/v1", self).on(
                Method::POST,
                "/{supi}/registrations/trigger-auth",
                sdm::trigger_auth,
            ))
            .with(Api::new("/nudm-ueid/v1", self).on(Method::POST, "/deconceal", sdm::deconceal))
    }

    pub(crate) fn narrator(&self) -> &Narrator {
        &self.config.narrator
    }

    /// For a new vector, after the USIM's own if that has reported a synchronisation failure.
    pub(crate) fn next_sqn(
        &self,
        supi: &Supi,
        milenage: &Milenage,
        failure: Option<(Rand, Auts)>,
    ) -> Result<u64, Problem> {
        let verify = |(rand, auts)| {
            milenage
                .verify_auts(&rand, &auts)
                .ok_or(Cause::AuthenticationRejected.because("the AUTS is not from this USIM"))
        };
        let usim_sqn = failure.map(verify).transpose()?.unwrap_or(0);
        Ok(self.with_subscriber(supi, |subscriber| {
            subscriber.sqn = subscriber.sqn.max(usim_sqn) + 1;
            subscriber.sqn
        }))
    }

    /// The SIDF.
    fn identify(&self, identity: &SupiOrSuci) -> Result<Supi, Problem> {
        let supi = match identity {
            SupiOrSuci::Supi(supi) => supi.clone(),
            SupiOrSuci::Suci(suci) => sim::deconceal(suci.as_str()).map_err(|fault| match fault {
                SuciFault::UnsupportedScheme => {
                    Cause::UnsupportedProtectionScheme.because("the lab has schemes 0, 1 and 2")
                }
                SuciFault::UnknownKey => {
                    Cause::InvalidHnPublicKeyIdentifier.because("the lab's key id is the scheme's number")
                }
                SuciFault::InvalidOutput => Cause::InvalidSchemeOutput.because("the SUCI does not decrypt"),
            })?,
        };
        match supi.realm().is_some() || self.msin(&supi).is_some_and(|msin| !msin.starts_with('9')) {
            true => Ok(supi),
            false => Err(Cause::UserNotFound.because("no such subscriber")),
        }
    }

    fn msin<'a>(&self, supi: &'a Supi) -> Option<&'a str> {
        let Plmn { mcc, mnc } = &self.config.home;
        supi.as_str().strip_prefix("imsi-")?.strip_prefix(mcc.as_str())?.strip_prefix(mnc.as_str())
    }

    fn with_subscriber<T>(&self, supi: &Supi, change: impl FnOnce(&mut Subscriber) -> T) -> T {
        change(self.subscribers.lock().entry(supi.clone()).or_default())
    }
}
