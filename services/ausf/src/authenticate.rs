//! Authenticate (TS 29.509 5.2.2.2): how an authentication starts, whatever its method.

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{Octets, RoutingIndicator, ServingNetworkName, Supi, SupiOrSuci};
use kedge_sbi::{
    Answer, Cause, DateTime, Features, Problem, Request, Response, StatusCode, header,
    json::{Base64, NonEmpty},
};
use kedge_store::Name;
use serde::{Deserialize, Serialize};

use crate::{
    Ausf, NAUSF_AUTH,
    auth_ctx_id::AuthCtxId,
    conclusion,
    config::AkmaPolicy,
    context::{AuthType, Challenge, Method, Purpose},
    eap::{aka::EapAka, tls::EapTls},
    five_g_aka::{self, Av5gAka},
    links::Links,
    redirects,
    udm::{self, CagId, ResynchronizationInfo, Subscriber, Vector, VectorRequest},
};

/// Anyone can make new SUCIs for a SUPI, and each starts a challenge of its own.
const MAX_CHALLENGES: usize = 16;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfo {
    supi_or_suci: SupiOrSuci,
    serving_network_name: ServingNetworkName,
    resynchronization_info: Option<ResynchronizationInfo>,
    routing_indicator: Option<RoutingIndicator>,
    cell_cag_info: Option<NonEmpty<CagId>>,
    n5gc_ind: Option<bool>,
    nswo_ind: Option<bool>,
    disaster_roaming_ind: Option<bool>,
    supported_features: Option<Features>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct UeAuthenticationCtx<'a> {
    auth_type: AuthType,
    #[serde(rename = "5gAuthData")]
    auth_data: AuthData,
    #[serde(rename = "_links")]
    links: Links,
    serving_network_name: &'a ServingNetworkName,
}

#[derive(Serialize)]
#[serde(untagged)]
enum AuthData {
    FiveGAka(Av5gAka),
    Eap(Base64),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum AuthResult {
    #[serde(rename = "AUTHENTICATION_SUCCESS")]
    Success,
    #[serde(rename = "AUTHENTICATION_FAILURE")]
    Failure,
    #[serde(rename = "AUTHENTICATION_ONGOING")]
    Ongoing,
}

pub(crate) async fn authenticate(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    start(ausf, request).await.inspect_err(|problem| conclusion::count("none", Err(problem)))
}

async fn start(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let info: AuthenticationInfo = request.json()?;
    // Another set would see only this one's credentials, so this comes first.
    check_origin(&request, &info)?;
    let (redirects, (rid, rid_attribute)) = (redirects(info.supported_features), info.routing_indicator());
    if let Some(response) = ausf.to_other_set(&request, rid, rid_attribute, redirects).await? {
        return Ok(response);
    }
    // Behind a SUCI, the owner is not known until the UDM has spent a vector; it is then forwarded to.
    let requested_as = ausf.store().name_of(info.supi_or_suci.as_str());
    if let Some(redirect) =
        ausf.to_other_member(&request, info.supi_or_suci.supi().map(|_| requested_as), redirects)
    {
        return Ok(redirect);
    }

    if !ausf.config.allows(&info.serving_network_name, &ausf.home) {
        return Err(not_authorised(&info.serving_network_name, "is not among the allowed serving networks"));
    }
    let subscriber = udm::generate_auth_data(&ausf, &info.vector_request(&ausf), request.deadline).await?;
    let purpose = purpose(&ausf, &info, &subscriber)?;
    let Subscriber { supi, vector, routing_id, origin, .. } = subscriber;
    let (method, auth_data) = first_request(&ausf, &supi, &info.serving_network_name, vector)?;

    // Many devices share one anonymous SUPI, so each of their sessions gets a record of its own.
    let ue = if supi.is_anonymous() { Name(Octets::random().0) } else { ausf.store().name_of(supi.as_str()) };
    let (id, auth_type) = (AuthCtxId::new(ausf.store(), ue, redirects, rid.cloned()), method.auth_type());
    let challenge = Challenge {
        id: id.authentication,
        requested_as: Octets(requested_as.0),
        serving_network: info.serving_network_name.clone(),
        expires: DateTime::now() + ausf.config.challenge_lifetime,
        routing_indicator: routing_id.or_else(|| rid.cloned()),
        purpose,
        method,
        origin,
    };
    ausf.ask(ue, Await { supi, challenge }, request.deadline).await?;

    let resource = format!("{NAUSF_AUTH}/ue-authentications/{id}");
    let (relation, sub_resource) = auth_type.sub_resource();
    let links =
        Links::new(&ausf, &request, relation, ausf.api_root().join(format!("{resource}/{sub_resource}")));
    let body =
        UeAuthenticationCtx { auth_type, auth_data, links, serving_network_name: &info.serving_network_name };
    Ok(Response::new(StatusCode::CREATED)
        .with_header(header::LOCATION, ausf.api_root().join(resource))
        .with_body_as("application/3gppHal+json", &body))
}

impl AuthenticationInfo {
    /// The UE's Routing Indicator, and the attribute that it comes from.
    fn routing_indicator(&self) -> (Option<&RoutingIndicator>, &'static str) {
        match &self.routing_indicator {
            Some(rid) => (Some(rid), "/routingIndicator"),
            None => (self.supi_or_suci.routing_indicator(), "/supiOrSuci"),
        }
    }

    fn vector_request<'a>(&'a self, ausf: &Ausf) -> VectorRequest<'a> {
        VectorRequest {
            resynchronization_info: self.resynchronization_info.as_ref(),
            cell_cag_info: self.cell_cag_info.as_ref(),
            routing_indicator: self.routing_indicator().0,
            n5gc_ind: self.n5gc_ind == Some(true),
            nswo_ind: self.nswo_ind == Some(true),
            disaster_roaming_ind: self.disaster_roaming_ind == Some(true),
            ..VectorRequest::new(ausf, &self.supi_or_suci, &self.serving_network_name)
        }
    }
}

/// TS 33.501 6.1.2: the serving network must be the one that the request came from.
fn check_origin(request: &Request, info: &AuthenticationInfo) -> Result<(), Problem> {
    let network = &info.serving_network_name;
    let is_nswo = *network == ServingNetworkName::nswo();
    if is_nswo != (info.nswo_ind == Some(true)) {
        return Err(Cause::MandatoryIeIncorrect
            .because("5G:NSWO and nswoInd go together")
            .at("/servingNetworkName"));
    }
    let origin = request.parse_header(header::ORIGINATING_NETWORK_ID, |value| {
        ServingNetworkName::from_network_id(value.split(';').next().unwrap_or_default().trim())
    })?;
    let is_another =
        origin.is_some_and(|origin| origin != *network) || !request.principal().may_be_of(network);
    match is_another && !is_nswo {
        true => Err(not_authorised(network, "is not the network that the request came from")),
        false => Ok(()),
    }
}

fn not_authorised(network: &ServingNetworkName, why: &str) -> Problem {
    Cause::ServingNetworkNotAuthorized.because(format!("{} {why}", network.as_str()))
}

fn purpose(ausf: &Ausf, info: &AuthenticationInfo, subscriber: &Subscriber) -> Result<Purpose, Problem> {
    let purpose = match ausf.config.akma {
        _ if info.nswo_ind == Some(true) => Purpose::Nswo,
        _ if info.n5gc_ind == Some(true) || subscriber.msk_ind => Purpose::N5gc,
        AkmaPolicy::Udm => Purpose::Registration { akma: subscriber.akma_ind },
        policy => Purpose::Registration { akma: policy == AkmaPolicy::Always },
    };
    match (purpose, &subscriber.vector) {
        (Purpose::N5gc, Vector::EapTls) => Ok(purpose),
        _ if subscriber.supi.is_anonymous() => {
            Err(Cause::AuthenticationRejected.because("only an N5GC device with EAP-TLS can be anonymous"))
        }
        (Purpose::N5gc | Purpose::Nswo, Vector::FiveGAka(_)) => {
            Err(Cause::AuthenticationRejected.because("the UDM chose 5G AKA, which yields no MSK"))
        }
        _ => Ok(purpose),
    }
}

/// What stays here, and what goes to the UE.
fn first_request(
    ausf: &Ausf,
    supi: &Supi,
    network: &ServingNetworkName,
    vector: Vector,
) -> Result<(Method, AuthData), Problem> {
    let Octets([identifier]) = Octets::random();
    Ok(match vector {
        Vector::FiveGAka(vector) => {
            let (method, serving) = five_g_aka::challenge(vector);
            (method, AuthData::FiveGAka(serving))
        }
        Vector::EapAka(vector) => {
            let (run, request) = EapAka::challenge(ausf, supi, network, vector, identifier);
            (Method::EapAka(Box::new(run)), AuthData::Eap(Base64(request)))
        }
        Vector::EapTls => {
            let (run, request) = EapTls::start(ausf, identifier)?;
            (Method::EapTls(run), AuthData::Eap(Base64(request)))
        }
    })
}

/// Keeps a challenge until the UE responds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Await {
    pub supi: Supi,
    pub challenge: Challenge,
}

impl Command for Await {
    type Role = Ausf;
    type Reply = ();
    const NAME: &'static str = "ausf.await";

    fn decide(&self, _: &Ausf, turn: &mut Turn<Ausf>) -> Result<(), Problem> {
        let (new, challenges) = (&self.challenge, &mut turn.context.challenges);
        // One for each identity and serving network (TS 29.509 5.2.2.2.2).
        challenges.retain(|old| {
            (old.requested_as, &old.serving_network) != (new.requested_as, &new.serving_network)
        });
        if challenges.len() >= MAX_CHALLENGES {
            return Err(Cause::InsufficientResources
                .because(format!("{MAX_CHALLENGES} challenges are pending for this UE")));
        }
        challenges.push(new.clone());
        turn.context.supi = Some(self.supi.clone());
        new.origin.iter().for_each(|origin| turn.publish(&origin.rand));
        Ok(())
    }
}
