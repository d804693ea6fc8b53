//! Npkmf_PKMFKeyRequest_ProseKey (TS 29.559 5.2.2.2; TS 33.503 6.3.3.2.2 steps 4b to 4d).

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Redirects, Turn};
use kedge_keys::{Auts, Freshness, KNrp, PrukId, Rand, RelayServiceCode, Suci, Supi, UpPruk};
use kedge_sbi::{Answer, Cause, Deadline, NfType, Problem, Request, Response, StatusCode, Target};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    Pkmf, authorisation,
    context::{RemoteUe, unknown_id},
    holder_of, other_plmn,
    push::{self, Gpi},
    resolve_id::Identify,
    resynchronisation,
};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ProseKeyReqData {
    pub relay_serv_code: RelayServiceCode,
    pub knrp_freshness1: Freshness,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resync_info: Option<ResynchronizationInfo>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pruk_id: Option<PrukId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suci: Option<Suci>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ResynchronizationInfo {
    pub rand: Rand,
    pub auts: Auts,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ProseKeyRspData {
    knrp: KNrp,
    knrp_freshness2: Freshness,
    #[serde(skip_serializing_if = "Option::is_none")]
    gpi: Option<Gpi>,
}

pub(crate) async fn request_key(pkmf: Arc<Nf<Pkmf>>, request: Request) -> Answer {
    let (data, deadline): (ProseKeyReqData, _) = (request.json()?, request.deadline);
    let remote_ue = match (data.pruk_id.clone(), data.suci.clone(), &data.resync_info) {
        (Some(id), None, _) => RemoteUe::PrukId(id),
        (None, Some(suci), _) => RemoteUe::Suci(suci),
        (None, None, Some(_)) => resynchronisation::recall(&pkmf, &data, deadline).await?,
        (None, None, None) => {
            return Err(Cause::MandatoryIeMissing.because("missing, and so is suci").at("/prukId"));
        }
        (Some(_), Some(_), _) => {
            return Err(Cause::MandatoryIeIncorrect.because("not allowed beside prukId").at("/suci"));
        }
    };
    // Step 4b.
    if let Some(plmn) = other_plmn::home_of(&pkmf, &remote_ue) {
        return Box::pin(other_plmn::request_key(&pkmf, &request, plmn, data, remote_ue)).await;
    }

    // Step 4c.
    let supi = match remote_ue {
        RemoteUe::Supi(supi) => supi,
        RemoteUe::Suci(suci) => match pkmf.to_other_member(&request, None, Redirects::Followed) {
            Some(redirect) => return Ok(redirect),
            None => deconceal(&pkmf, &suci, deadline).await?,
        },
        RemoteUe::PrukId(id) => {
            let (ue, id) = holder_of(&pkmf, &id).await?;
            if let Some(redirect) = pkmf.to_other_member(&request, ue, Redirects::Followed) {
                return Ok(redirect);
            }
            let ue = ue.ok_or_else(unknown_id)?;
            if data.resync_info.is_none() {
                let (supi, key) = pkmf.ask(ue, UseKey { id }, deadline).await?;
                authorisation::authorise(&pkmf, &supi, data.relay_serv_code, deadline).await?;
                return Ok(data.answer(&key, None));
            }
            pkmf.ask(ue, Identify { id }, deadline).await?.ok_or_else(unknown_id)?
        }
    };
    authorisation::authorise(&pkmf, &supi, data.relay_serv_code, deadline).await?;
    let (key, gpi) = Box::pin(push::push_key(&pkmf, &supi, data.resync_info.as_ref(), deadline)).await?;
    resynchronisation::remember(&pkmf, &data, RemoteUe::Supi(supi), deadline).await?;
    Ok(data.answer(&key, Some(gpi)))
}

impl ProseKeyReqData {
    /// Step 4d.
    fn answer(&self, key: &UpPruk, gpi: Option<Gpi>) -> Response {
        let knrp_freshness2 = Freshness::random();
        Response::ok(&ProseKeyRspData {
            knrp: key.k_nrp(self.relay_serv_code, &self.knrp_freshness1, &knrp_freshness2),
            knrp_freshness2,
            gpi,
        })
    }
}

/// Nudm_UEIdentifier_Deconceal (TS 29.503 5.11.2.2, 6.10.7.3).
async fn deconceal(pkmf: &Nf<Pkmf>, suci: &Suci, deadline: Deadline) -> Result<Supi, Problem> {
    #[derive(Deserialize)]
    struct DeconcealRspData {
        supi: Supi,
    }

    let udm = Target::any(NfType::Udm).serving(Some(suci.routing_indicator()));
    let response = pkmf
        .consumer()
        .call(&udm, Request::post("/nudm-ueid/v1/deconceal", &json!({ "suci": suci }), deadline))
        .await?;
    // Without one of these causes, it may be a UDM that lacks the operation.
    match response.cause() {
        _ if response.status == StatusCode::OK => Ok(response.json::<DeconcealRspData>(NfType::Udm)?.supi),
        Some(
            Cause::UserNotFound
            | Cause::InvalidHnPublicKeyIdentifier
            | Cause::InvalidSchemeOutput
            | Cause::UnsupportedProtectionScheme,
        ) => Err(Cause::UeNotFound.because("the UDM finds no subscriber behind this SUCI")),
        _ => Err(response.unexpected(NfType::Udm)),
    }
}

/// Gets the key with this ID. If that was pushed, the UE has now shown that it arrived.
#[derive(Serialize, Deserialize)]
pub(crate) struct UseKey {
    pub id: PrukId,
}

impl Command for UseKey {
    type Role = Pkmf;
    type Reply = (Supi, UpPruk);
    const NAME: &'static str = "pkmf.use-key";
    const MOSTLY_READS: bool = true;
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<Self::Reply, Problem> {
        let context = &mut *turn.context;
        let (supi, pruk) = context.key(&self.id).ok_or_else(unknown_id)?;
        // The UE holds one key, so it has given up those that are older. A newer one may be on its way.
        if let Some(index) = context.pending.iter().position(|pending| pending.id == self.id) {
            context.current = context.pending.drain(..=index).next_back();
        }
        Ok((supi, pruk.key))
    }
}
