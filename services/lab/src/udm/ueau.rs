//! Nudm_UEAuthentication (TS 29.503 5.4).

use std::sync::Arc;

use kedge_keys::{Auts, Rand, ServingNetworkName, Supi, SupiOrSuci};
use kedge_sbi::{Answer, Cause, Request, Response, StatusCode, header};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Udm;
use crate::sim::Milenage;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoRequest {
    serving_network_name: ServingNetworkName,
    resynchronization_info: Option<ResynchronizationInfo>,
}

#[derive(Deserialize)]
pub(super) struct ResynchronizationInfo {
    rand: Rand,
    auts: Auts,
}

pub(super) async fn generate_auth_data(udm: Arc<Udm>, request: Request) -> Answer {
    let narrator = &udm.config.narrator;
    narrator.message("AUSF", "UDM", format_args!("POST /nudm-ueau/v1/…/generate-auth-data"));
    let (identity, info): (SupiOrSuci, AuthenticationInfoRequest) =
        (request.variable("supiOrSuci")?, request.json()?);
    let supi = udm.identify(&identity)?;
    let milenage = Milenage::of(&supi);
    let usim_sqn = info.resynchronization_info.map(|ResynchronizationInfo { rand, auts }| {
        milenage
            .verify_auts(&rand, &auts)
            .ok_or(Cause::AuthenticationRejected.because("the AUTS is not from this USIM"))
    });
    let usim_sqn = usim_sqn.transpose()?;

    let (sqn, rid) = udm.with_subscriber(&supi, |subscriber| {
        subscriber.sqn = subscriber.sqn.max(usim_sqn.unwrap_or(0)) + 1;
        if let Some(rid) = identity.routing_indicator() {
            subscriber.routing_indicator = rid.clone();
        }
        (subscriber.sqn, subscriber.routing_indicator.clone())
    });
    let (rand, network) = (Rand::random(), &info.serving_network_name);
    let run = milenage.run(&rand);
    let autn = milenage.autn(&rand, &run, sqn);
    let vector = json!({
        "avType": "5G_HE_AKA",
        "rand": rand,
        "autn": autn,
        "xresStar": run.keys.res_star(network, &rand, &run.res),
        "kausf": run.keys.k_ausf(network, &autn),
    });

    narrator.message(
        "UDM",
        "AUSF",
        format_args!("200: SUPI, vector{}", if udm.config.akma { ", AKMA indication" } else { "" }),
    );
    Ok(Response::ok(&match udm.config.akma {
        true => {
            json!({ "authType": "5G_AKA", "supi": supi, "authenticationVector": vector, "akmaInd": true, "routingId": rid })
        }
        false => json!({ "authType": "5G_AKA", "supi": supi, "authenticationVector": vector }),
    }))
}

pub(super) async fn confirm_auth(udm: Arc<Udm>, request: Request) -> Answer {
    udm.config.narrator.message("AUSF", "UDM", format_args!("POST /nudm-ueau/v1/…/auth-events"));
    let (_, event): (Supi, Value) = (request.variable("supi")?, request.json()?);
    let mut response = Response::ok(&event).with_header(header::LOCATION, format_args!("{}/1", request.path));
    response.status = StatusCode::CREATED;
    Ok(response)
}

pub(super) async fn delete_auth(_: Arc<Udm>, request: Request) -> Answer {
    match request.json::<Value>()?.get("authRemovalInd") {
        Some(Value::Bool(true)) => Ok(Response::no_content()),
        _ => Err(Cause::MandatoryIeIncorrect.because("expected true").at("/authRemovalInd")),
    }
}
