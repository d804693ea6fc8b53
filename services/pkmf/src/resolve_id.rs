//! Npkmf_ResolveRemoteUserId (TS 29.559 V18.3.0 6.2; TS 33.503 6.3.3.2.2 step 8).

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Redirects, Turn};
use kedge_keys::{Plmn, PrukId, Supi};
use kedge_sbi::{Answer, Cause, Problem, Request, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Pkmf, holder_of, other_plmn};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ResolveRequest {
    up_pruk_id: PrukId,
    /// For an ID that has no realm.
    plmn_id: Option<Plmn>,
}

pub(crate) async fn resolve_id(pkmf: Arc<Nf<Pkmf>>, request: Request) -> Answer {
    let ResolveRequest { up_pruk_id, plmn_id } = request.json()?;
    if let Some(plmn) = up_pruk_id.plmn().or(plmn_id).filter(|plmn| other_plmn::is_foreign(&pkmf, plmn)) {
        return other_plmn::pass_on(&pkmf, &request, plmn, Cause::UserNotFound).await;
    }
    let (ue, id) = holder_of(&pkmf, &up_pruk_id).await?;
    if let Some(redirect) = pkmf.to_other_member(&request, ue, Redirects::Followed) {
        return Ok(redirect);
    }
    let unknown = || Cause::UserNotFound.because("no UP-PRUK has this ID");
    let supi =
        pkmf.ask(ue.ok_or_else(unknown)?, Identify { id }, request.deadline).await?.ok_or_else(unknown)?;
    Ok(Response::ok(&json!({ "supi": supi })))
}

/// The SUPI, if the UE still has a key with this ID.
#[derive(Serialize, Deserialize)]
pub(crate) struct Identify {
    pub id: PrukId,
}

impl Command for Identify {
    type Role = Pkmf;
    type Reply = Option<Supi>;
    const NAME: &'static str = "pkmf.identify";
    const MOSTLY_READS: bool = true;
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<Option<Supi>, Problem> {
        Ok(turn.context.key(&self.id).map(|(supi, _)| supi))
    }
}
