//! Naanf_AKMA_AnchorKey_Register (TS 29.535 4.2.2.2, TS 33.535 6.1).

use std::{str::FromStr, sync::Arc, time::Duration};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{AKid, Gpsi, KAkma, Supi};
use kedge_sbi::{Answer, Cause, DateTime, Features, Problem, Request, Response, header};
use serde::{Deserialize, Serialize};

use crate::{
    Aanf, FEATURES,
    context::{AanfContext, AnchorKey, UeId, digest},
    refresh,
};

/// A time further ahead comes from a broken clock, and would shut out the UE's later keys.
const MAX_CLOCK_LEAD: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct AkmaKeyInfo {
    #[serde(skip_serializing_if = "Option::is_none")]
    supi: Option<Supi>,
    #[serde(skip_serializing_if = "Option::is_none")]
    gpsi: Option<Gpsi>,
    #[serde(rename = "aKId")]
    a_kid: AKid,
    k_akma: KAkma,
    #[serde(skip_serializing_if = "Option::is_none")]
    supp_feat: Option<Features>,
}

pub(crate) async fn register(aanf: Arc<Nf<Aanf>>, request: Request) -> Answer {
    let info: AkmaKeyInfo = request.json()?;
    let command = Register {
        ue: info.ue()?,
        a_kid: info.a_kid.clone(),
        k_akma: info.k_akma.clone(),
        authenticated: request.parse_header(header::AUTHENTICATED_AT, DateTime::from_str)?,
    };
    if let Some(response) = aanf
        .to_other_set(&request, info.a_kid.routing_indicator().as_ref(), "/aKId", aanf.redirects())
        .await?
    {
        return Ok(response);
    }
    let ue = aanf.store().name_of(command.ue.as_str());
    if let Some(redirect) = aanf.to_other_member(&request, Some(ue), aanf.redirects()) {
        return Ok(redirect);
    }

    aanf.ask(ue, command, request.deadline).await?;
    Ok(Response::ok(&AkmaKeyInfo { supp_feat: info.supp_feat.map(|theirs| theirs & FEATURES), ..info }))
}

impl AkmaKeyInfo {
    fn ue(&self) -> Result<UeId, Problem> {
        match (&self.supi, &self.gpsi) {
            (Some(supi), None) => Ok(UeId::Supi(supi.clone())),
            (None, Some(gpsi)) => Ok(UeId::Gpsi(gpsi.clone())),
            (None, None) => Err(Cause::MandatoryIeMissing.because("missing, and so is gpsi").at("/supi")),
            (Some(_), Some(_)) => {
                Err(Cause::MandatoryIeIncorrect.because("not allowed beside supi").at("/gpsi"))
            }
        }
    }
}

/// Replaces the UE's A-KID and K_AKMA.
#[derive(Serialize, Deserialize)]
pub(crate) struct Register {
    pub ue: UeId,
    pub a_kid: AKid,
    pub k_akma: KAkma,
    /// Only a Kedge AUSF says when.
    pub authenticated: Option<DateTime>,
}

impl Command for Register {
    type Role = Aanf;
    type Reply = ();
    const NAME: &'static str = "aanf.register";

    fn decide(&self, aanf: &Aanf, turn: &mut Turn<Aanf>) -> Result<(), Problem> {
        if self.authenticated.is_some_and(|time| time > turn.now + MAX_CLOCK_LEAD) {
            return Err(Cause::SystemFailure.because("the AUSF's clock is ahead of the AAnF's"));
        }
        turn.publish(self.a_kid.as_str());
        // A repeat keeps the expiry of the application keys.
        if turn
            .context
            .anchor_key
            .as_ref()
            .is_some_and(|key| key.a_kid == self.a_kid && key.k_akma == self.k_akma)
        {
            return Ok(());
        }
        if self.is_late(turn.context) {
            return Err(Cause::Conflict.because("this key has already been replaced or removed"));
        }
        turn.context.replace_key(turn.now);
        turn.context.anchor_key = Some(AnchorKey {
            ue: self.ue.clone(),
            a_kid: self.a_kid.clone(),
            k_akma: self.k_akma.clone(),
            authenticated: self.authenticated.unwrap_or(turn.now),
            application_keys: Vec::new(),
        });
        refresh::plan(aanf, turn);
        Ok(())
    }
}

impl Register {
    fn is_late(&self, context: &AanfContext) -> bool {
        let former = context.former_keys.iter();
        let newest = former
            .clone()
            .map(|key| key.authenticated)
            .chain(context.anchor_key.iter().map(|key| key.authenticated))
            .max();
        let is_older = self.authenticated.zip(newest).is_some_and(|(ours, newest)| ours <= newest);
        let was_replaced =
            former.filter_map(|key| key.digest).any(|former| former == digest(&self.a_kid, &self.k_akma));
        is_older || was_replaced
    }
}
