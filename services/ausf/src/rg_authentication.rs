//! Authentication for an FN-RG (TS 29.509 5.2.2.2.4). The W-AGF has done it; the UDM says whether that is enough.

use std::sync::Arc;

use kedge_cluster::Nf;
use kedge_keys::{Octets, Suci, Supi};
use kedge_sbi::{Answer, Features, Request, Response};
use serde::{Deserialize, Serialize};

use crate::{Ausf, NAUSF_AUTH, authenticate::AuthResult, redirects, udm};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RgAuthenticationInfo {
    suci: Suci,
    authenticated_ind: bool,
    supported_features: Option<Features>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct RgAuthCtx {
    auth_result: AuthResult,
    #[serde(skip_serializing_if = "Option::is_none")]
    supi: Option<Supi>,
    auth_ind: bool,
}

pub(crate) async fn authenticate_rg(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let RgAuthenticationInfo { suci, authenticated_ind, supported_features } = request.json()?;
    if let Some(response) = ausf
        .to_other_set(&request, Some(suci.routing_indicator()), "/suci", redirects(supported_features))
        .await?
    {
        return Ok(response);
    }
    let supi = udm::rg_auth_data(&ausf, &suci, authenticated_ind, request.deadline)
        .await?
        .filter(|_| authenticated_ind);
    let auth_result = if supi.is_some() { AuthResult::Success } else { AuthResult::Failure };
    // The API has no operation on this resource, so nothing is stored for it.
    let location =
        ausf.api_root().join(format!("{NAUSF_AUTH}/rg-authentications/{}", Octets::<16>::random()));
    Ok(Response::created(&location, &RgAuthCtx { auth_result, auth_ind: supi.is_some(), supi }))
}
