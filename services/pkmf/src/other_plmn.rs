//! The relay's side: a remote UE of another network is served by that network's PKMF
//! (TS 33.503 6.3.3.2.2 step 4b).

use std::sync::Arc;

use kedge_cluster::{Nf, was_relayed};
use kedge_keys::Plmn;
use kedge_sbi::{Answer, Cause, NfType, Request, StatusCode, Target};

use crate::{Pkmf, context::RemoteUe, key_request::ProseKeyReqData, resynchronisation};

/// A realm pads the MNC, so networks are compared in that form.
pub(crate) fn is_foreign(pkmf: &Pkmf, plmn: &Plmn) -> bool {
    plmn.labels() != pkmf.home.labels()
}

/// The UE's network, if that is not this one.
pub(crate) fn home_of(pkmf: &Pkmf, ue: &RemoteUe) -> Option<Plmn> {
    let plmn = match ue {
        RemoteUe::Supi(_) => None,
        RemoteUe::Suci(suci) => suci.plmn(),
        RemoteUe::PrukId(id) => id.plmn(),
    };
    plmn.filter(|plmn| is_foreign(pkmf, plmn))
}

/// The request always names the UE, even if it came without.
pub(crate) async fn request_key(
    pkmf: &Arc<Nf<Pkmf>>,
    request: &Request,
    plmn: Plmn,
    mut data: ProseKeyReqData,
    ue: RemoteUe,
) -> Answer {
    match ue.clone() {
        RemoteUe::Suci(suci) => data.suci = Some(suci),
        RemoteUe::PrukId(id) => data.pruk_id = Some(id),
        RemoteUe::Supi(_) => {}
    }
    let response = pass_on(pkmf, &request.clone().with_body(&data), plmn, Cause::UeNotFound).await?;
    if response.status == StatusCode::OK
        && response.json::<serde_json::Value>(NfType::Pkmf)?.get("gpi").is_some()
    {
        resynchronisation::remember(pkmf, &data, ue, request.deadline).await?;
    }
    Ok(response)
}

/// One hop only, so that no network reaches a third with this one's credentials.
pub(crate) async fn pass_on(pkmf: &Nf<Pkmf>, request: &Request, plmn: Plmn, unknown: Cause) -> Answer {
    let no_way = || unknown.because(format!("the UE is of {plmn}, whose PKMF is not reached from here"));
    if was_relayed(request) || !request.principal().may_be_of(&pkmf.home.serving_network_name()) {
        return Err(no_way());
    }
    let target = match pkmf.config.plmns.iter().find(|other| other.plmn.0.labels() == plmn.labels()) {
        Some(other) => Target::at(NfType::Pkmf, &other.api_root).in_plmn(other.plmn.0.clone()),
        None => {
            let target = Target::any(NfType::Pkmf).in_plmn(plmn.clone());
            pkmf.consumer().can_find(&target, request).await?.then_some(target).ok_or_else(no_way)?
        }
    };
    pkmf.relay(request, &target).await
}
