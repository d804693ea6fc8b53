//! A phone.

use std::sync::Arc;

use kedge_keys::{
    AKid, ATidEncoding, AfId, Autn, KAf, KAusf, Plmn, Rand, ResStar, RoutingIndicator, ServingNetworkName,
    Supi,
};
use rustls::ClientConfig;

use crate::{
    Failure,
    sim::{self, Milenage, Rejection, Scheme, Usim},
};

#[derive(Clone)]
pub struct Ue {
    pub supi: Supi,
    pub home: Plmn,
    pub routing_indicator: RoutingIndicator,
    pub scheme: Scheme,
    pub usim: Usim,
    /// Whether it asks for protected result indications in EAP-AKA'.
    pub result_indications: bool,
    /// Its certificate for EAP-TLS.
    pub tls: Option<Arc<ClientConfig>>,
    /// From the latest successful authentication.
    pub k_ausf: Option<KAusf>,
}

impl Ue {
    /// The lab's UDM chooses EAP-AKA' for the next billion numbers from this one on.
    pub const EAP_AKA: u32 = 1_000_000_000;

    pub fn new(supi: Supi) -> Self {
        Self {
            usim: Usim::new(Milenage::of(&supi)),
            supi,
            home: Plmn::test_network(),
            routing_indicator: RoutingIndicator::default(),
            scheme: Scheme::Null,
            result_indications: false,
            tls: None,
            k_ausf: None,
        }
    }

    /// The subscriber of the test network with this MSIN.
    #[expect(clippy::expect_used, reason = "a u32 has at most ten digits")]
    pub fn numbered(msin: u32) -> Self {
        Self::new(format!("imsi-00101{msin:010}").parse().expect("a valid IMSI"))
    }

    /// A fresh SUCI or, for an IMSI that is not of the home network, the SUPI.
    pub fn identity(&self) -> String {
        sim::conceal(&self.supi, &self.home, &self.routing_indicator, self.scheme)
            .unwrap_or_else(|| self.supi.as_str().into())
    }

    /// RES*, and the K_AUSF that holds if the network accepts it.
    pub fn respond(
        &mut self,
        network: &ServingNetworkName,
        rand: &Rand,
        autn: &Autn,
    ) -> Result<(ResStar, KAusf), Rejection> {
        let (res, keys) = self.usim.authenticate(rand, autn)?;
        Ok((keys.res_star(network, rand, &res), keys.k_ausf(network, autn)))
    }

    pub(crate) fn key(&self) -> Result<&KAusf, Failure> {
        self.k_ausf.as_ref().ok_or_else(|| Failure::wrong("the UE has not been authenticated"))
    }

    pub fn a_kid(&self) -> Result<AKid, Failure> {
        Ok(AKid::new(
            &self.routing_indicator,
            &self.key()?.a_tid(&self.supi),
            ATidEncoding::Hex,
            &self.supi,
            &self.home,
        ))
    }

    pub fn k_af(&self, af_id: &AfId) -> Result<KAf, Failure> {
        Ok(self.key()?.k_akma(&self.supi).k_af(af_id))
    }
}
