//! Nudm_UEAuthentication_Get (TS 29.503 5.4.2.2), and what the UDM's refusals mean to the AMF.

use std::{str::FromStr, sync::Arc};

use kedge_cluster::Nf;
use kedge_keys::{
    Autn, Auts, KAusf, Malformed, Octets, Rand, ResStar, RoutingIndicator, Secret, ServingNetworkName, Suci,
    Supi, SupiOrSuci, checked_text, deserialize_text,
};
use kedge_sbi::{
    CallError, Cause, Deadline, Method, NfType, Problem, Request, Response, StatusCode, Target, habits,
    json::NonEmpty, segment,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use uuid::Uuid;
use zeroize::Zeroizing;

use crate::{
    Ausf,
    resynchronisation::{Origin, udm_behind},
};

pub(crate) const NUDM_UEAU: &str = "/nudm-ueau/v1";

/// An `AuthenticationInfoRequest`, and whom it is about.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct VectorRequest<'a> {
    #[serde(skip)]
    pub identity: &'a SupiOrSuci,
    #[serde(skip)]
    pub routing_indicator: Option<&'a RoutingIndicator>,
    pub serving_network_name: &'a ServingNetworkName,
    pub ausf_instance_id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resynchronization_info: Option<&'a ResynchronizationInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cell_cag_info: Option<&'a NonEmpty<CagId>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub n5gc_ind: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub nswo_ind: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub disaster_roaming_ind: bool,
}

impl<'a> VectorRequest<'a> {
    pub(crate) fn new(
        ausf: &Ausf,
        identity: &'a SupiOrSuci,
        serving_network_name: &'a ServingNetworkName,
    ) -> Self {
        Self {
            identity,
            serving_network_name,
            ausf_instance_id: ausf.instance_id,
            routing_indicator: None,
            resynchronization_info: None,
            cell_cag_info: None,
            n5gc_ind: false,
            nswo_ind: false,
            disaster_roaming_ind: false,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ResynchronizationInfo {
    pub rand: Rand,
    pub auts: Auts,
}

checked_text! {
    /// A closed access group of the UE's cell.
    pub(crate) CagId,
    expected: "8 hex digits",
    valid: |text| text.parse::<Octets<4>>().is_ok(),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoResult {
    auth_type: String,
    supi: Option<Supi>,
    akma_ind: Option<bool>,
    msk_ind: Option<bool>,
    auth_aaa: Option<bool>,
    routing_id: Option<RoutingIndicator>,
}

/// Who the UE claims to be, and the means to find out.
pub(crate) struct Subscriber {
    pub supi: Supi,
    pub vector: Vector,
    pub akma_ind: bool,
    pub msk_ind: bool,
    pub routing_id: Option<RoutingIndicator>,
    pub origin: Option<Origin>,
}

pub(crate) enum Vector {
    FiveGAka(Av5gHeAka),
    EapAka(AvEapAkaPrime),
    /// The UDM only chooses the method.
    EapTls,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Av5gHeAka {
    pub rand: Rand,
    pub autn: Autn,
    pub xres_star: ResStar,
    pub kausf: KAusf,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct AvEapAkaPrime {
    pub rand: Rand,
    pub autn: Autn,
    #[serde(deserialize_with = "deserialize_text")]
    pub xres: Xres,
    pub ck_prime: Secret<16>,
    pub ik_prime: Secret<16>,
}

pub(crate) struct Xres(pub Zeroizing<Vec<u8>>);

impl FromStr for Xres {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let octets = hex::decode(text).ok().filter(|octets| (4..=16).contains(&octets.len()));
        octets.map(|octets| Self(octets.into())).ok_or(Malformed::expected("8 to 32 hex digits"))
    }
}

pub(crate) async fn generate_auth_data(
    ausf: &Arc<Nf<Ausf>>,
    request: &VectorRequest<'_>,
    deadline: Deadline,
) -> Result<Subscriber, Problem> {
    let path =
        format!("{NUDM_UEAU}/{}/security-information/generate-auth-data", segment(request.identity.as_str()));
    let mut udm = match request.identity.supi() {
        Some(supi) => Target::udm_of(supi, request.routing_indicator),
        None => Target::any(NfType::Udm).serving(request.routing_indicator),
    };
    if let Some(failure) = request.resynchronization_info {
        udm = udm.preferring(Box::pin(udm_behind(ausf, &failure.rand, deadline)).await?);
    }
    let post = Request::post(path, request, deadline)
        .with_scope("nudm-ueau:security-information:generate-auth-data:invoke");
    let response = call(ausf, &udm, post, request.resynchronization_info.is_some()).await?;

    let result: AuthenticationInfoResult = response.json(NfType::Udm)?;
    let supi = match (request.identity.supi(), result.supi) {
        (Some(asked), Some(given)) if *asked != given => {
            return Err(malformed("/supi: not the one that was asked for"));
        }
        (asked, given) => given.or(asked.cloned()).ok_or_else(|| malformed("/supi: missing"))?,
    };
    let vector = match result.auth_type.as_str() {
        _ if result.auth_aaa == Some(true) => {
            return Err(Cause::NotImplemented.because("the UDM refers to an external AAA server"));
        }
        "5G_AKA" => Vector::FiveGAka(vector(&response)?),
        "EAP_AKA_PRIME" => Vector::EapAka(vector(&response)?),
        "EAP_TLS" => Vector::EapTls,
        _ => {
            return Err(
                Cause::NotImplemented.because("the UDM chose an authentication method that this AUSF lacks")
            );
        }
    };
    let origin = response.chosen_instance().and_then(|udm| match &vector {
        Vector::FiveGAka(Av5gHeAka { rand, .. }) | Vector::EapAka(AvEapAkaPrime { rand, .. }) => {
            Some(Origin { rand: rand.to_string(), udm })
        }
        Vector::EapTls => None,
    });
    Ok(Subscriber {
        supi,
        vector,
        origin,
        akma_ind: result.akma_ind == Some(true),
        msk_ind: result.msk_ind == Some(true),
        routing_id: result.routing_id,
    })
}

/// Read apart from the rest, because `authType` says which kind to expect.
fn vector<T: DeserializeOwned>(response: &Response) -> Result<T, Problem> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct WithVector<T> {
        authentication_vector: T,
    }
    Ok(response.json::<WithVector<T>>(NfType::Udm)?.authentication_vector)
}

/// The SUPI of an FN-RG, if the UDM finds that it needs no further authentication.
pub(crate) async fn rg_auth_data(
    ausf: &Nf<Ausf>,
    suci: &Suci,
    is_authenticated: bool,
    deadline: Deadline,
) -> Result<Option<Supi>, Problem> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct RgAuthCtx {
        auth_ind: bool,
        supi: Option<Supi>,
    }
    let path = format!(
        "{NUDM_UEAU}/{}/security-information-rg?authenticated-ind={is_authenticated}",
        segment(suci.as_str())
    );
    let udm = Target::any(NfType::Udm).serving(Some(suci.routing_indicator()));
    let get = Request::new(Method::GET, path, deadline).with_scope("nudm-ueau:security-information-rg:read");
    let RgAuthCtx { auth_ind, supi } = call(ausf, &udm, get, false).await?.json(NfType::Udm)?;
    auth_ind.then(|| supi.ok_or_else(|| malformed("/supi: missing"))).transpose()
}

async fn call(
    ausf: &Nf<Ausf>,
    udm: &Target,
    request: Request,
    is_resynchronisation: bool,
) -> Result<Response, Problem> {
    let response = ausf.consumer().call(udm, request).await.map_err(no_answer)?;
    match response.status {
        StatusCode::OK => Ok(response),
        _ => Err(refusal(&response, is_resynchronisation)),
    }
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
        CallError::BadResponse(_) | CallError::Withheld(_) => error.into(),
    }
}

/// TS 29.509 table 6.1.7.3-1. The open UDMs give no cause, or free text, so the status decides.
fn refusal(response: &Response, is_resynchronisation: bool) -> Problem {
    use Cause::*;
    match (response.status.as_u16(), response.cause()) {
        _ if response.challenges_our_token() => response.unexpected(NfType::Udm),
        (403, Some(InvalidHnPublicKeyIdentifier)) => {
            InvalidHnPublicKeyIdentifier.because("the UDM has no such home network key")
        }
        (403, Some(InvalidSchemeOutput)) => InvalidSchemeOutput.because("the UDM cannot de-conceal the SUCI"),
        (403, Some(ServingNetworkNotAuthorized)) => {
            ServingNetworkNotAuthorized.because("the UDM does not allow this serving network")
        }
        (403, _) => AuthenticationRejected.because("the UDM refuses to authenticate this subscriber"),
        _ if is_resynchronisation && habits::may_refuse_an_auts(response) => {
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
