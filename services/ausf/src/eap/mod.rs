//! EAP-based authentication (TS 29.509 5.2.2.2.3): the session that all methods share.

pub(crate) mod aka;
mod aka_packet;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod packet;
#[cfg(test)]
mod tests;
pub(crate) mod tls;
mod tls_fragments;

use std::{ops::ControlFlow, sync::Arc};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{EapKeys, KSeaf, Secret, Supi};
use kedge_sbi::{Answer, Cause, Features, Problem, Request, Response, json::Base64};
use serde::{Deserialize, Serialize};

use self::packet::EapResponse;
use crate::{
    Ausf, FEATURES,
    auth_ctx_id::AuthCtxId,
    authenticate::AuthResult,
    conclusion,
    context::{AuthenticationId, Challenge, Method, Purpose},
    links::Links,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct EapSessionRequest {
    /// Null if the UE gave no packet.
    #[serde(deserialize_with = "kedge_sbi::json::nullable")]
    eap_payload: Option<Base64>,
    supported_features: Option<Features>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct EapSessionResponse {
    #[serde(flatten)]
    session: EapSession,
    #[serde(rename = "_links", skip_serializing_if = "Option::is_none")]
    links: Option<Links>,
    #[serde(skip_serializing_if = "Option::is_none")]
    supported_features: Option<Features>,
}

/// The next packet for the UE and, with EAP-Success, the keys.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct EapSession {
    eap_payload: Base64,
    auth_result: AuthResult,
    #[serde(skip_serializing_if = "Option::is_none")]
    supi: Option<Supi>,
    #[serde(skip_serializing_if = "Option::is_none")]
    k_seaf: Option<KSeaf>,
    #[serde(skip_serializing_if = "Option::is_none")]
    msk: Option<Secret<64>>,
}

/// What a method makes of a response.
enum Verdict {
    /// Send this request.
    Continue(Vec<u8>),
    /// The UE is this subscriber.
    Success(Supi, EapKeys),
    Failure,
    /// Only the UDM can take it from here.
    Resynchronise(aka::Resynchronisation),
}

pub(crate) async fn continue_session(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let EapSessionRequest { eap_payload, supported_features } = request.json()?;
    let (ue, id) = match AuthCtxId::locate(&ausf, &request, supported_features).await? {
        ControlFlow::Continue(here) => here,
        ControlFlow::Break(elsewhere) => return Ok(elsewhere),
    };
    let reply = ausf.ask(ue, Respond { id, packet: eap_payload }, request.deadline).await;
    let session = match reply.inspect_err(|problem| conclusion::count("EAP", Err(problem)))? {
        Reply::Session(session) => session,
        Reply::Resynchronise(failure) => aka::resynchronise(&ausf, ue, id, failure, request.deadline).await?,
    };

    let is_ongoing = session.auth_result == AuthResult::Ongoing;
    if !is_ongoing {
        conclusion::count("EAP", Ok(session.auth_result == AuthResult::Success));
    }
    let links = is_ongoing
        .then(|| Links::new(&ausf, &request, "eap-session", ausf.api_root().join(request.bare_path())));
    Ok(Response::ok(&EapSessionResponse {
        session,
        links,
        supported_features: supported_features.map(|theirs| theirs & FEATURES),
    }))
}

/// Takes the UE's next packet.
#[derive(Serialize, Deserialize)]
pub(crate) struct Respond {
    id: AuthenticationId,
    packet: Option<Base64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Session(EapSession),
    Resynchronise(aka::Resynchronisation),
}

impl Command for Respond {
    type Role = Ausf;
    type Reply = Reply;
    const NAME: &'static str = "ausf.eap";
    const AWAITS_WORK: bool = true;

    fn decide(&self, ausf: &Ausf, turn: &mut Turn<Ausf>) -> Result<Reply, Problem> {
        let (supi, mut challenge) = turn.context.take_challenge(self.id)?;
        let identifier = challenge.eap_identifier()?;
        let response = self.packet.as_ref().map(|packet| awaited_response(packet, identifier)).transpose()?;

        let verdict = match (response, &mut challenge.method) {
            (Some(response), Method::EapAka(run)) if response.method_type == packet::TYPE_AKA_PRIME => run
                .respond(
                    ausf,
                    &supi,
                    &response,
                    &challenge.serving_network,
                    challenge.purpose,
                    challenge.routing_indicator.as_ref(),
                ),
            (Some(response), Method::EapTls(run)) if response.method_type == packet::TYPE_TLS => {
                run.respond(ausf, &supi, &response, self.id, challenge.expires, turn.now)?
            }
            // No packet, or a Nak: the UDM has chosen the method, so there is no other to offer.
            _ => Verdict::Failure,
        };
        Ok(match verdict {
            Verdict::Continue(request) => {
                turn.context.challenges.push(challenge);
                Reply::Session(EapSession::new(request, AuthResult::Ongoing))
            }
            Verdict::Resynchronise(failure) => {
                turn.context.challenges.push(challenge);
                Reply::Resynchronise(failure)
            }
            Verdict::Success(supi, keys) => {
                Reply::Session(succeed(ausf, turn, supi, &challenge, keys, identifier))
            }
            Verdict::Failure => Reply::Session(fail(ausf, turn, &supi, &challenge, identifier)),
        })
    }
}

/// RFC 3748 4.1 has any other packet discarded, so the session stays as it is.
fn awaited_response(packet: &Base64, identifier: u8) -> Result<EapResponse<'_>, Problem> {
    let discard = |why: String| Cause::MandatoryIeIncorrect.because(why).at("/eapPayload");
    let response = EapResponse::parse(&packet.0).map_err(|error| discard(error.to_string()))?;
    match response.identifier == identifier {
        true => Ok(response),
        false => Err(discard("not the response to the latest EAP request".into())),
    }
}

fn succeed(
    ausf: &Ausf,
    turn: &mut Turn<Ausf>,
    supi: Supi,
    challenge: &Challenge,
    keys: EapKeys,
    identifier: u8,
) -> EapSession {
    let (k_seaf, msk) = match challenge.purpose {
        Purpose::Registration { .. } => (Some(keys.k_ausf.k_seaf(&challenge.serving_network)), None),
        Purpose::N5gc | Purpose::Nswo => (None, Some(keys.msk)),
    };
    conclusion::succeed(ausf, turn, &supi, challenge, keys.k_ausf);
    EapSession {
        supi: Some(supi),
        k_seaf,
        msk,
        ..EapSession::new(packet::success(identifier), AuthResult::Success)
    }
}

fn fail(
    ausf: &Ausf,
    turn: &mut Turn<Ausf>,
    supi: &Supi,
    challenge: &Challenge,
    identifier: u8,
) -> EapSession {
    conclusion::fail(ausf, turn, supi, challenge);
    EapSession::new(packet::failure(identifier), AuthResult::Failure)
}

impl EapSession {
    fn new(packet: Vec<u8>, auth_result: AuthResult) -> Self {
        Self { eap_payload: Base64(packet), auth_result, supi: None, k_seaf: None, msk: None }
    }
}

impl Challenge {
    /// Of the request that the UE has to answer.
    fn eap_identifier(&self) -> Result<u8, Problem> {
        match &self.method {
            Method::EapAka(run) => Ok(run.identifier),
            Method::EapTls(run) => Ok(run.identifier),
            Method::FiveGAka { .. } => {
                Err(Cause::ContextNotFound.because("this authentication uses 5G AKA, and has no EAP session"))
            }
        }
    }
}
