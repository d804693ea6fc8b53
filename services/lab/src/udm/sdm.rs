//! The small operations: identifiers, ProSe data and the authentication trigger (TS 29.503).

use std::sync::Arc;

use kedge_keys::{Octets, SupiOrSuci, hmac_sha256};
use kedge_sbi::{Answer, Request, Response};
use serde::Deserialize;
use serde_json::json;

use super::Udm;

/// Everyone has an external identifier, which does not show the SUPI.
pub(super) async fn translate_id(udm: Arc<Udm>, request: Request) -> Answer {
    udm.config.narrator.note("UDM", format_args!("translates the SUPI to a GPSI"));
    let supi = udm.identify(&request.variable("supi")?)?;
    let local_id = Octets(*hmac_sha256(b"kedge-lab", &[supi.as_str().as_bytes()]).part::<0, 4>().expose());
    Ok(Response::ok(&json!({ "supi": supi, "gpsi": format!("extid-{local_id}@lab.example.org") })))
}

/// Everyone may use a layer-3 relay, and nobody one of layer 2.
pub(super) async fn prose_data(udm: Arc<Udm>, request: Request) -> Answer {
    udm.identify(&request.variable("supi")?)?;
    Ok(Response::ok(&json!({ "proseServiceAuth": { "proseL3RemoteAuth": "AUTHORIZED" } })))
}

/// The lab's AMF has no listener, so nothing follows.
pub(super) async fn trigger_auth(udm: Arc<Udm>, request: Request) -> Answer {
    udm.config.narrator.message("AAnF", "UDM", format_args!("POST /nudm-uecm/v1/…/trigger-auth"));
    udm.identify(&request.variable("supi")?).map(|_| Response::no_content())
}

pub(super) async fn deconceal(udm: Arc<Udm>, request: Request) -> Answer {
    #[derive(Deserialize)]
    struct DeconcealReqData {
        suci: SupiOrSuci,
    }

    udm.config.narrator.message("PKMF", "UDM", format_args!("POST /nudm-ueid/v1/deconceal"));
    Ok(Response::ok(&json!({ "supi": udm.identify(&request.json::<DeconcealReqData>()?.suci)? })))
}
