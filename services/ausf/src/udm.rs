//! Nudm_UEAuthentication_Get (TS 29.503 5.4.2.2), and what the UDM's refusals mean to the AMF.

use kedge_cluster::Nf;
use kedge_keys::{Autn, KAusf, Rand, ResStar, RoutingIndicator, ServingNetworkName, Supi};
use kedge_sbi::{
    CallError, Cause, Deadline, NfType, Problem, Request, Response, StatusCode, Target, header, segment,
};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{
    Ausf,
    authenticate::{AuthenticationInfo, ResynchronizationInfo},
};

pub(crate) const NUDM_UEAU: &str = "/nudm-ueau/v1";

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoRequest<'a> {
    serving_network_name: &'a ServingNetworkName,
    ausf_instance_id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    resynchronization_info: Option<&'a ResynchronizationInfo>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoResult {
    auth_type: String,
    supi: Option<Supi>,
    akma_ind: Option<bool>,
    routing_id: Option<RoutingIndicator>,
}

/// Read apart from the rest, because `authType` says which kind of vector to expect.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WithVector<T> {
    authentication_vector: T,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Av5gHeAka {
    pub rand: Rand,
    pub autn: Autn,
    pub xres_star: ResStar,
    pub kausf: KAusf,
}

/// Who the UE claims to be, and the means to find out.
pub(crate) struct Subscriber {
    pub supi: Supi,
    pub vector: Av5gHeAka,
    pub akma_ind: bool,
    pub routing_id: Option<RoutingIndicator>,
}

pub(crate) async fn generate_auth_data(
    ausf: &Nf<Ausf>,
    info: &AuthenticationInfo,
    deadline: Deadline,
) -> Result<Subscriber, Problem> {
    let path = format!(
        "{NUDM_UEAU}/{}/security-information/generate-auth-data",
        segment(info.supi_or_suci.as_str())
    );
    let body = AuthenticationInfoRequest {
        serving_network_name: &info.serving_network_name,
        ausf_instance_id: ausf.identity().instance_id,
        resynchronization_info: info.resynchronization_info.as_ref(),
    };
    let response = ausf
        .consumer()
        .call(&Target::any(NfType::Udm), Request::post(path, &body, deadline))
        .await
        .map_err(no_answer)?;
    if response.status != StatusCode::OK {
        return Err(refusal(&response, body.resynchronization_info.is_some()));
    }

    let result: AuthenticationInfoResult = response.json(NfType::Udm)?;
    let supi = match (info.supi_or_suci.supi(), result.supi) {
        (Some(asked), Some(given)) if *asked != given => {
            return Err(malformed("/supi: not the one that was asked for"));
        }
        (asked, given) => given.or(asked.cloned()).ok_or_else(|| malformed("/supi: missing"))?,
    };
    let vector = match result.auth_type.as_str() {
        "5G_AKA" => response.json::<WithVector<_>>(NfType::Udm)?.authentication_vector,
        _ => {
            return Err(
                Cause::NotImplemented.because("the UDM chose an authentication method that this AUSF lacks")
            );
        }
    };
    Ok(Subscriber { supi, vector, akma_ind: result.akma_ind == Some(true), routing_id: result.routing_id })
}

fn malformed(fault: &str) -> Problem {
    Cause::InboundServerError.because(format!("the UDM's reply is malformed: {fault}"))
}

fn no_answer(error: CallError) -> Problem {
    match error {
        CallError::NoRoute(why) => Cause::NetworkFailure.because(why),
        CallError::NotDelivered(why) | CallError::NoResponse(why) => {
            Cause::UpstreamServerError.because(format!("no answer from the UDM: {why}"))
        }
        CallError::BadResponse(_) => error.into(),
    }
}

/// TS 29.509 table 6.1.7.3-1. The open UDMs give no cause, or free text, so the status decides.
fn refusal(response: &Response, is_resynchronisation: bool) -> Problem {
    use Cause::*;
    let concerns_our_token = response.headers.contains_key(header::WWW_AUTHENTICATE);
    match (response.status.as_u16(), response.cause()) {
        _ if concerns_our_token => response.unexpected(NfType::Udm),
        (403, Some(InvalidHnPublicKeyIdentifier)) => {
            InvalidHnPublicKeyIdentifier.because("the UDM has no such home network key")
        }
        (403, Some(InvalidSchemeOutput)) => InvalidSchemeOutput.because("the UDM cannot de-conceal the SUCI"),
        (403, Some(ServingNetworkNotAuthorized)) => {
            ServingNetworkNotAuthorized.because("the UDM does not allow this serving network")
        }
        (403, _) => AuthenticationRejected.because("the UDM refuses to authenticate this subscriber"),
        // How Open5GS answers a wrong AUTS.
        (401, _) if is_resynchronisation => {
            AuthenticationRejected.because("the UDM refuses the resynchronisation")
        }
        (404, _) if response.is_about_the_resource() => {
            UserNotFound.because("the UDM does not know this subscriber")
        }
        (500, _) => AvGenerationProblem.because("the UDM could not generate a vector"),
        (501, _) => UnsupportedProtectionScheme.because("the UDM does not support this protection scheme"),
        (504, _) => UpstreamServerError.because("the UDM, or a proxy before it, got no answer"),
        _ => response.unexpected(NfType::Udm),
    }
}
