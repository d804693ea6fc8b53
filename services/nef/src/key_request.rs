//! AKMA Application Key Request (TS 29.522 4.4.23.2, TS 33.535 6.3).

use std::sync::Arc;

use kedge_keys::{AKid, AfId, Gpsi, KAf, Supi};
use kedge_sbi::{
    Answer, Cause, DateTime, Deadline, Feature, Features, NfType, NotifHosts, Problem, Request, Response,
    StatusCode, Uri, audit,
};
use serde::{Deserialize, Serialize};

use crate::{Nef, config::IdentityPolicy, service_disable};

pub(crate) const GPSI_ACCESS: &str = "nnef-akma:gpsi-access";

/// The first feature here, and the second on Naanf_AKMA.
const ROAMING_RESTRICTION: Feature = Feature(1);
const NAANF_GPSI_SUPPORT: Feature = Feature(1);
const NAANF_ROAMING_RESTRICTION: Feature = Feature(2);

/// The same on both interfaces.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct AkmaAfKeyRequest {
    af_id: AfId,
    #[serde(rename = "aKId")]
    a_kid: AKid,
    #[serde(skip_serializing_if = "Option::is_none")]
    anon_ind: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    notif_uri: Option<Uri>,
    supp_feat: Option<Features>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct AkmaAfKeyData {
    kaf: KAf,
    expiry: DateTime,
    /// Read from the AAnF, and never written.
    #[serde(skip_serializing)]
    supi: Option<Supi>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gpsi: Option<Gpsi>,
    #[serde(skip_serializing_if = "Option::is_none")]
    supp_feat: Option<Features>,
}

pub(crate) async fn retrieve(nef: Arc<Nef>, request: Request) -> Answer {
    let AkmaAfKeyRequest { af_id, a_kid, anon_ind, notif_uri, supp_feat } = request.json()?;
    // Step 2.
    let (af, client) = (&af_id.fqdn, request.principal());
    let policy = nef.config.policy_for(af)?;
    client.speaks_for(af, &policy.clients)?;

    // A `notifUri` shows the feature that it belongs to, even if none is named.
    let knows_roaming = supp_feat.map_or(notif_uri.is_some(), |features| features.has(ROAMING_RESTRICTION));
    let callback = notif_uri.filter(|_| knows_roaming).map(|uri| {
        nef.notifier.check(&uri, NotifHosts { own: af, listed: &policy.notif_hosts })?;
        service_disable::callback(&nef, af, uri)
    });
    let is_identified =
        policy.identity == IdentityPolicy::Gpsi && anon_ind != Some(true) && client.is_granted(GPSI_ACCESS);
    let features = Features::NONE.with(NAANF_GPSI_SUPPORT);
    let onward = AkmaAfKeyRequest {
        af_id: af_id.clone(),
        a_kid,
        anon_ind: (!is_identified).then_some(true),
        notif_uri: callback.transpose()?,
        supp_feat: Some(if knows_roaming { features.with(NAANF_ROAMING_RESTRICTION) } else { features }),
    };
    let data = ask_aanf(&nef, &onward, request.deadline).await?;

    // Step 5.
    let gpsi = match &data.supi {
        Some(supi) if is_identified => {
            nef.consumer
                .gpsi_of(supi, onward.a_kid.routing_indicator().as_ref(), Some(af), request.deadline)
                .await?
        }
        _ => data.gpsi.clone(),
    };
    let gpsi = gpsi.filter(|gpsi| is_identified && gpsi.is_external_id());
    // The NEF does not learn the name of the UE's record.
    audit::key_given(
        NfType::Nef,
        &request,
        &af_id,
        "-",
        if gpsi.is_some() { "gpsi" } else { "none" },
        data.expiry,
    )
    .await;
    let supp_feat = supp_feat.map(|theirs| theirs & Features::NONE.with(ROAMING_RESTRICTION));
    Ok(Response::ok(&AkmaAfKeyData { gpsi, supp_feat, ..data }))
}

/// Steps 3 and 4. Of a refusal only the cause is passed on, since its text may speak of the core.
async fn ask_aanf(nef: &Nef, asked: &AkmaAfKeyRequest, deadline: Deadline) -> Result<AkmaAfKeyData, Problem> {
    let aanf = nef.set.target_for(NfType::Aanf, asked.a_kid.routing_indicator().as_ref());
    let request = Request::post("/naanf-akma/v1/retrieve-applicationkey", asked, deadline)
        .with_scope("naanf-akma:applicationkeyget naanf-akma:applicationkeyget:supi-access");
    let response = nef
        .consumer
        .call(&aanf, request)
        .await
        .map_err(|_| Cause::TargetNfNotReachable.because("the AAnF does not answer"))?;
    match (response.status, response.cause()) {
        (StatusCode::OK, _) => response.json(NfType::Aanf),
        // The second is for a Routing Indicator that nobody serves.
        (StatusCode::NO_CONTENT, _) | (_, Some(Cause::KAkmaNotPresent | Cause::MandatoryIeIncorrect)) => {
            Err(Cause::KAkmaNotPresent.because("no K_AKMA has this A-KID"))
        }
        (_, Some(cause @ Cause::RoamingAkmaServiceDenied)) => {
            Err(cause.because("this AF may not serve the UE in the network that it is visiting"))
        }
        (_, Some(cause @ Cause::InsufficientResources)) => {
            Err(cause.because("this K_AKMA serves no more AF_IDs"))
        }
        (StatusCode::FORBIDDEN, _) if !response.challenges_our_token() => Err(Cause::Forbidden
            .because("the AAnF gives this AF no key: its K_AF has expired, or policy forbids it")),
        _ => Err(response.unexpected(NfType::Aanf)),
    }
}
