//! Nudm_UEAuthentication (TS 29.503 5.4).

use std::sync::Arc;

use kedge_keys::{Auts, Rand, ServingNetworkName, Supi, SupiOrSuci};
use kedge_sbi::{Answer, Cause, Request, Response, StatusCode, header};
use serde::Deserialize;
use serde_json::{Value, json};

use super::Udm;
use crate::{rig::merge, sim::Milenage};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AuthenticationInfoRequest {
    serving_network_name: ServingNetworkName,
    resynchronization_info: Option<ResynchronizationInfo>,
    #[serde(default)]
    n5gc_ind: bool,
    #[serde(default)]
    nswo_ind: bool,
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
    let sqn =
        udm.next_sqn(&supi, &milenage, info.resynchronization_info.map(|info| (info.rand, info.auts)))?;
    let rid = udm.with_subscriber(&supi, |subscriber| {
        if let Some(rid) = identity.routing_indicator() {
            subscriber.routing_indicator = rid.clone();
        }
        subscriber.routing_indicator.clone()
    });
    let (rand, network) = (Rand::random(), &info.serving_network_name);
    let run = milenage.run(&rand);
    let autn = milenage.autn(&rand, &run, sqn);

    let mut result = if supi.realm().is_some_and(|realm| realm.starts_with("tls.")) {
        json!({ "authType": "EAP_TLS", "supi": supi, "mskInd": info.n5gc_ind })
    } else if info.nswo_ind || udm.msin(&supi).is_some_and(|msin| msin.starts_with('1')) {
        let primed = run.keys.primed(network.as_str(), &autn);
        let vector = json!({ "avType": "EAP_AKA_PRIME", "rand": rand, "autn": autn, "xres": hex::encode(run.res), "ckPrime": primed.ck, "ikPrime": primed.ik });
        json!({ "authType": "EAP_AKA_PRIME", "supi": supi, "authenticationVector": vector })
    } else {
        let (xres_star, k_ausf) =
            (run.keys.res_star(network, &rand, &run.res), run.keys.k_ausf(network, &autn));
        let vector = json!({ "avType": "5G_HE_AKA", "rand": rand, "autn": autn, "xresStar": xres_star, "kausf": k_ausf });
        json!({ "authType": "5G_AKA", "supi": supi, "authenticationVector": vector })
    };
    if udm.config.akma {
        merge(&mut result, json!({ "akmaInd": true, "routingId": rid }));
    }
    narrator.message(
        "UDM",
        "AUSF",
        format_args!(
            "200: SUPI, method and vector{}",
            if udm.config.akma { ", AKMA indication" } else { "" }
        ),
    );
    Ok(Response::ok(&result))
}

pub(super) async fn rg_auth_data(udm: Arc<Udm>, request: Request) -> Answer {
    udm.config.narrator.message("AUSF", "UDM", format_args!("GET /nudm-ueau/v1/…/security-information-rg"));
    let supi = udm.identify(&request.variable("supiOrSuci")?)?;
    Ok(Response::ok(&json!({ "authInd": request.path.ends_with("?authenticated-ind=true"), "supi": supi })))
}

pub(super) async fn confirm_auth(udm: Arc<Udm>, request: Request) -> Answer {
    udm.config.narrator.message("AUSF", "UDM", format_args!("POST /nudm-ueau/v1/…/auth-events"));
    let (supi, event): (Supi, Value) = (request.variable("supi")?, request.json()?);
    if let Some(network) = event
        .get("servingNetworkName")
        .and_then(Value::as_str)
        .filter(|_| event.get("success") == Some(&json!(true)))
    {
        udm.note_serving_network(&supi, network);
    }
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
