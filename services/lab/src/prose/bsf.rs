//! A GBA server with Nbsp_GBA's push operation (TS 29.309 5.2.2.3). It takes its vectors from the lab's UDM.

use std::sync::Arc;

use kedge_keys::{AfId, Auts, Fqdn, Octets, PrukId, Rand, Supi};
use kedge_sbi::{Answer, Api, Cause, DateTime, Method, Request, Response, Router};
use serde::Deserialize;
use serde_json::json;

use super::Gpi;
use crate::{Udm, sim::Milenage};

pub struct Bsf;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PushInfoRequest {
    ue_id: String,
    naf_id: NafId,
    pt_id: PrukId,
    requested_life_time: DateTime,
    rand: Option<Rand>,
    auts: Option<Auts>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NafId {
    naf_fqdn: Fqdn,
    ua_sec_prot_id: Octets<5>,
}

impl Bsf {
    pub fn serve(udm: &Arc<Udm>, router: Router) -> Router {
        router.with(Api::new("/nbsp-gba/v1", udm).on(Method::POST, "/push-info-retrieval", push))
    }
}

async fn push(udm: Arc<Udm>, request: Request) -> Answer {
    udm.narrator().message("PKMF", "BSF", format_args!("POST /nbsp-gba/v1/push-info-retrieval"));
    let asked: PushInfoRequest = request.json()?;
    let supi = format!("imsi-{}", asked.ue_id.split('@').next().unwrap_or_default()).parse::<Supi>();
    let supi = supi.map_err(|_| Cause::UserNotFound.because("no IMSI is behind this IMPI"))?;
    let (milenage, rand) = (Milenage::of(&supi), Rand::random());
    let (sqn, run) = (udm.next_sqn(&supi, &milenage, asked.rand.zip(asked.auts))?, milenage.run(&rand));
    let naf_id = AfId { fqdn: asked.naf_id.naf_fqdn, protocol: asked.naf_id.ua_sec_prot_id };
    let gpi = Gpi { rand, autn: milenage.autn(&rand, &run, sqn), naf_id, pruk_id: asked.pt_id };
    udm.narrator().message(
        "BSF",
        "PKMF",
        format_args!("200: a UP-PRUK, and the GPI from which the UE can derive it"),
    );
    Ok(Response::ok(
        &json!({ "meKeyMaterial": gpi.ks_naf(&run.keys, &asked.ue_id), "gbaPushInfo": gpi.to_string(), "keyExpiryTime": asked.requested_life_time }),
    ))
}
