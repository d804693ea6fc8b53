//! 5G AKA (TS 29.509 5.2.2.2.2, TS 33.501 6.1.3.2).

use std::{ops::ControlFlow, sync::Arc};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{Autn, KSeaf, Octets, Rand, ResStar, Supi};
use kedge_sbi::{Answer, Cause, Features, Problem, Request, Response};
use serde::{Deserialize, Serialize};

use crate::{
    Ausf,
    auth_ctx_id::AuthCtxId,
    conclusion,
    context::{AuthenticationId, Method},
    udm::Av5gHeAka,
};

/// The serving network's vector.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Av5gAka {
    rand: Rand,
    hxres_star: Octets<16>,
    autn: Autn,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ConfirmationData {
    /// Mandatory, but null if the AMF got no valid response from the UE.
    #[serde(deserialize_with = "kedge_sbi::json::nullable")]
    res_star: Option<ResStar>,
    supported_features: Option<Features>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "authResult")]
pub(crate) enum ConfirmationDataResponse {
    #[serde(rename = "AUTHENTICATION_SUCCESS")]
    Success { supi: Supi, kseaf: KSeaf },
    #[serde(rename = "AUTHENTICATION_FAILURE")]
    Failure,
}

/// Splits the home network's vector into what stays here and what the serving network may see.
pub(crate) fn challenge(Av5gHeAka { rand, autn, xres_star, kausf }: Av5gHeAka) -> (Method, Av5gAka) {
    let serving = Av5gAka { rand, autn, hxres_star: xres_star.hashed(&rand) };
    (Method::FiveGAka { xres_star, k_ausf: kausf }, serving)
}

pub(crate) async fn confirm(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let data: ConfirmationData = request.json()?;
    let (ue, id) = match AuthCtxId::locate(&ausf, &request, data.supported_features).await? {
        ControlFlow::Continue(here) => here,
        ControlFlow::Break(elsewhere) => return Ok(elsewhere),
    };
    let result = ausf.ask(ue, Confirm { id, res_star: data.res_star }, request.deadline).await;
    conclusion::count("5G_AKA", result.as_ref().map(|result| *result != ConfirmationDataResponse::Failure));
    Ok(Response::ok(&result?))
}

/// Compares RES* with XRES*. Either way, the challenge is used up.
#[derive(Serialize, Deserialize)]
pub(crate) struct Confirm {
    pub id: AuthenticationId,
    pub res_star: Option<ResStar>,
}

impl Command for Confirm {
    type Role = Ausf;
    type Reply = ConfirmationDataResponse;
    const NAME: &'static str = "ausf.confirm";
    /// The UE may use AKMA, and the AMF register at the UDM, as soon as they have the answer.
    const AWAITS_WORK: bool = true;

    fn decide(&self, ausf: &Ausf, turn: &mut Turn<Ausf>) -> Result<Self::Reply, Problem> {
        let (supi, challenge) = turn.context.take_challenge(self.id)?;
        let Method::FiveGAka { xres_star, k_ausf } = &challenge.method else {
            return Err(Cause::ContextNotFound
                .because("this authentication uses EAP, and has no 5G AKA confirmation"));
        };

        if self.res_star.as_ref() != Some(xres_star) {
            conclusion::fail(ausf, turn, &supi, &challenge);
            return Ok(ConfirmationDataResponse::Failure);
        }
        conclusion::succeed(ausf, turn, &supi, &challenge, k_ausf.clone());
        Ok(ConfirmationDataResponse::Success { kseaf: k_ausf.k_seaf(&challenge.serving_network), supi })
    }
}
