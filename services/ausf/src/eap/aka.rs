//! EAP-AKA' (TS 29.509 5.2.2.2.3.2, TS 33.501 6.1.3.1, RFC 4187 section 6).

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{
    CkIk, EapKeys, KAut, Rand, RoutingIndicator, Secret, ServingNetworkName, Supi, SupiOrSuci, hmac_sha256,
};
use kedge_sbi::{Cause, Deadline, Problem};
use kedge_store::Name;
use serde::{Deserialize, Serialize};

use super::{
    EapSession, Verdict,
    aka_packet::{self, AkaResponse},
    packet::EapResponse,
};
use crate::{
    Ausf,
    authenticate::AuthResult,
    context::{AuthenticationId, Method, Purpose},
    udm::{self, AvEapAkaPrime, ResynchronizationInfo, Vector, VectorRequest},
};

/// One is enough for a working USIM, and each costs the UDM a vector.
const MAX_RESYNCHRONISATIONS: u8 = 2;

/// One run. All of it is stored, so any member can continue it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct EapAka {
    /// Of the latest request.
    pub identifier: u8,
    pub awaits: Awaits,
    /// A Synchronization-Failure does not repeat it, and the UDM needs it.
    pub rand: Rand,
    /// XRES has no fixed length, so it is kept and compared as a digest.
    pub xres_digest: Secret<32>,
    pub k_aut: KAut,
    pub keys: EapKeys,
    pub resynchronisations: u8,
}

/// The request to which a response is awaited.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Awaits {
    Challenge,
    SuccessNotification,
    FailureNotification,
}

/// A UE's synchronisation failure, with all that the UDM needs to know of it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Resynchronisation {
    supi: Supi,
    serving_network: ServingNetworkName,
    purpose: Purpose,
    info: ResynchronizationInfo,
    routing_indicator: Option<RoutingIndicator>,
    identifier: u8,
}

impl EapAka {
    /// A new run, and its EAP-Request/AKA'-Challenge.
    pub(crate) fn challenge(
        ausf: &Ausf,
        supi: &Supi,
        network: &ServingNetworkName,
        vector: AvEapAkaPrime,
        identifier: u8,
    ) -> (Self, Vec<u8>) {
        let AvEapAkaPrime { rand, autn, xres, ck_prime, ik_prime } = vector;
        let (k_aut, keys) = CkIk { ck: ck_prime, ik: ik_prime }.eap_aka_keys(&supi.bare());
        let request = aka_packet::challenge(
            identifier,
            &rand,
            &autn,
            network.as_str(),
            ausf.config.result_indications,
            &k_aut,
        );
        let xres_digest = digest(&rand, &xres.0);
        (
            Self {
                identifier,
                awaits: Awaits::Challenge,
                rand,
                xres_digest,
                k_aut,
                keys,
                resynchronisations: 0,
            },
            request,
        )
    }

    pub(super) fn respond(
        &mut self,
        ausf: &Ausf,
        supi: &Supi,
        response: &EapResponse,
        network: &ServingNetworkName,
        purpose: Purpose,
        rid: Option<&RoutingIndicator>,
    ) -> Verdict {
        let success = || Verdict::Success(supi.clone(), self.keys.clone());
        match AkaResponse::parse(response, &self.k_aut) {
            Some(AkaResponse::Refusal) => Verdict::Failure,
            // The UE has been told the result, and nothing but a refusal changes it (RFC 4187 6.1, 6.2).
            _ if self.awaits == Awaits::SuccessNotification => success(),
            _ if self.awaits == Awaits::FailureNotification => Verdict::Failure,
            Some(AkaResponse::Challenge { res, wants_result_indication })
                if digest(&self.rand, res) == self.xres_digest =>
            {
                if !(wants_result_indication && ausf.config.result_indications) {
                    return success();
                }
                Verdict::Continue(aka_packet::success_notification(
                    self.next(Awaits::SuccessNotification),
                    &self.k_aut,
                ))
            }
            Some(AkaResponse::SynchronizationFailure(auts))
                if self.resynchronisations < MAX_RESYNCHRONISATIONS =>
            {
                Verdict::Resynchronise(Resynchronisation {
                    supi: supi.clone(),
                    serving_network: network.clone(),
                    purpose,
                    routing_indicator: rid.cloned(),
                    info: ResynchronizationInfo { rand: self.rand, auts },
                    identifier: self.identifier,
                })
            }
            // An error that the server finds is notified before EAP-Failure (RFC 4187 6.3.2).
            _ => Verdict::Continue(aka_packet::failure_notification(self.next(Awaits::FailureNotification))),
        }
    }

    fn next(&mut self, awaits: Awaits) -> u8 {
        self.awaits = awaits;
        self.identifier = self.identifier.wrapping_add(1);
        self.identifier
    }
}

fn digest(rand: &Rand, res: &[u8]) -> Secret<32> {
    hmac_sha256(&rand.0, &[res])
}

/// TS 33.501 6.1.3.3.2. If the UDM is in trouble, the session stays as it is and the AMF may try again.
pub(super) async fn resynchronise(
    ausf: &Arc<Nf<Ausf>>,
    ue: Name,
    id: AuthenticationId,
    failure: Resynchronisation,
    deadline: Deadline,
) -> Result<EapSession, Problem> {
    let Resynchronisation { supi, serving_network, purpose, info, routing_indicator, identifier } = failure;
    let identity = SupiOrSuci::Supi(supi.clone());
    let request = VectorRequest {
        resynchronization_info: Some(&info),
        routing_indicator: routing_indicator.as_ref(),
        n5gc_ind: purpose == Purpose::N5gc,
        nswo_ind: purpose == Purpose::Nswo,
        ..VectorRequest::new(ausf, &identity, &serving_network)
    };
    let next =
        match udm::generate_auth_data(ausf, &request, deadline).await.map(|subscriber| subscriber.vector) {
            Ok(Vector::EapAka(vector)) => {
                Some(EapAka::challenge(ausf, &supi, &serving_network, vector, identifier.wrapping_add(1)))
            }
            Err(trouble) if trouble.cause().status().is_server_error() => return Err(trouble),
            Ok(_) | Err(_) => None,
        };
    ausf.ask(ue, Rechallenge { id, identifier, next }, deadline).await
}

/// Goes on with a new vector or, if the UDM gave none, towards failure.
#[derive(Serialize, Deserialize)]
pub(crate) struct Rechallenge {
    id: AuthenticationId,
    /// Of the challenge that failed.
    identifier: u8,
    next: Option<(EapAka, Vec<u8>)>,
}

impl Command for Rechallenge {
    type Role = Ausf;
    type Reply = EapSession;
    const NAME: &'static str = "ausf.rechallenge";

    fn decide(&self, ausf: &Ausf, turn: &mut Turn<Ausf>) -> Result<EapSession, Problem> {
        let (_, mut challenge) = turn.context.take_challenge(self.id)?;
        let request = match (&mut challenge.method, self.next.clone()) {
            (Method::EapAka(run), Some((next, request))) if run.identifier == self.identifier => {
                **run = EapAka { resynchronisations: run.resynchronisations + 1, ..next };
                request
            }
            (Method::EapAka(run), None) if run.identifier == self.identifier => {
                aka_packet::failure_notification(run.next(Awaits::FailureNotification))
            }
            _ => {
                return Err(Cause::MandatoryIeIncorrect
                    .because("the session has moved on meanwhile")
                    .at("/eapPayload"));
            }
        };
        challenge.expires = turn.now + ausf.config.challenge_lifetime;
        turn.context.challenges.push(challenge);
        Ok(EapSession::new(request, AuthResult::Ongoing))
    }
}
