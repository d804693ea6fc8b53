//! Authenticate (TS 29.509 5.2.2.2): how an authentication starts and ends, whatever its method.

use std::{sync::Arc, time::Duration};

use kedge_cluster::{Command, Nf, Redirects, Turn};
use kedge_keys::{Auts, KAusf, Octets, Rand, RoutingIndicator, ServingNetworkName, Supi, SupiOrSuci};
use kedge_sbi::{Answer, Cause, DateTime, Features, Problem, Request, Response, StatusCode, Uri, header};
use serde::{Deserialize, Serialize};

use crate::{
    Ausf, ES3XX, NAUSF_AUTH, akma,
    auth_ctx_id::AuthCtxId,
    auth_event,
    config::AkmaPolicy,
    context::{AuthType, Challenge, SecurityContext},
    five_g_aka, udm,
};

/// Anyone can make new SUCIs for a SUPI, and each starts a challenge of its own.
const MAX_CHALLENGES: usize = 16;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct AuthenticationInfo {
    pub supi_or_suci: SupiOrSuci,
    pub serving_network_name: ServingNetworkName,
    pub resynchronization_info: Option<ResynchronizationInfo>,
    routing_indicator: Option<RoutingIndicator>,
    supported_features: Option<Features>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ResynchronizationInfo {
    rand: Rand,
    auts: Auts,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct UeAuthenticationCtx<'a> {
    auth_type: AuthType,
    #[serde(rename = "5gAuthData")]
    auth_data: five_g_aka::Av5gAka,
    #[serde(rename = "_links")]
    links: Links,
    serving_network_name: &'a ServingNetworkName,
}

#[derive(Serialize)]
enum Links {
    #[serde(rename = "5g-aka")]
    FiveGAka { href: Uri },
}

pub(crate) async fn authenticate(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let info: AuthenticationInfo = request.json()?;
    let redirects =
        Redirects::followed_if(info.supported_features.is_some_and(|features| features.has(ES3XX)));
    let (rid, rid_attribute) = info.routing_indicator();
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

    authorise_serving_network(&ausf, &request, &info.serving_network_name)?;
    let subscriber = udm::generate_auth_data(&ausf, &info, request.deadline).await?;
    let (method, auth_data) = five_g_aka::challenge(subscriber.vector);

    let ue = ausf.store().name_of(subscriber.supi.as_str());
    let id = AuthCtxId::new(ausf.store(), ue, redirects, rid.cloned());
    let auth_type = method.auth_type();
    let challenge = Challenge {
        id: id.authentication,
        requested_as: Octets(requested_as.0),
        serving_network: info.serving_network_name.clone(),
        expires: DateTime::now() + ausf.config.challenge_lifetime,
        routing_indicator: subscriber.routing_id.or_else(|| rid.cloned()),
        akma: ausf.config.akma == AkmaPolicy::Always
            || ausf.config.akma == AkmaPolicy::Udm && subscriber.akma_ind,
        method,
    };
    ausf.ask(ue, Await { supi: subscriber.supi, challenge }, request.deadline).await?;

    let resource = format!("{NAUSF_AUTH}/ue-authentications/{id}");
    let links = Links::FiveGAka { href: ausf.api_root().join(format!("{resource}/5g-aka-confirmation")) };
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
}

/// TS 33.501 6.1.2: the network must be allowed, and be the one that the request came from.
fn authorise_serving_network(
    ausf: &Ausf,
    request: &Request,
    network: &ServingNetworkName,
) -> Result<(), Problem> {
    let origin = request.parse_header(header::ORIGINATING_NETWORK_ID, |value| {
        ServingNetworkName::from_network_id(value.split(';').next().unwrap_or_default().trim())
    })?;
    let refuse = |why| Err(Cause::ServingNetworkNotAuthorized.because(format!("{} {why}", network.as_str())));
    if origin.is_some_and(|origin| origin != *network) {
        return refuse("is not the network that the request came from");
    }
    if !ausf.config.allows(network, &ausf.home) {
        return refuse("is not among the allowed serving networks");
    }
    Ok(())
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
        Ok(())
    }
}

/// The UE has proved who it is: its key replaces the old one, and the UDM and the AAnF are told.
pub(crate) fn succeed(ausf: &Ausf, turn: &mut Turn<Ausf>, supi: &Supi, challenge: &Challenge, k_ausf: KAusf) {
    let previous = turn.context.security.take();
    // The AAnF orders keys by this time, so it must rise even if a member's clock is behind.
    let established = turn
        .now
        .max(previous.as_ref().map(|old| old.established + Duration::from_micros(1)).unwrap_or_default());
    let routing_indicator =
        challenge.routing_indicator.clone().or(previous.and_then(|old| old.routing_indicator));
    let security = SecurityContext { k_ausf, established, routing_indicator };

    match challenge.akma {
        true => akma::derive_anchor_key(ausf, turn, supi, &security),
        false => akma::withdraw_anchor_key(turn),
    }
    turn.context.security = Some(security);
    auth_event::record_success(turn, supi, challenge);
}

/// The UE has not. No stored key changes.
pub(crate) fn fail(ausf: &Ausf, turn: &mut Turn<Ausf>, supi: &Supi, challenge: &Challenge) {
    if ausf.config.report_failures {
        auth_event::record_failure(turn, supi, challenge);
    }
}
