//! Naanf_AKMA_ApplicationKey_Get and its anonymous form (TS 29.535 4.2.2.3, TS 33.535 6.2).

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{AKid, AfId, KAf};
use kedge_sbi::{Answer, Cause, DateTime, Features, Problem, Request, Response};
use serde::{Deserialize, Serialize};

use crate::{
    Aanf, FEATURES,
    config::{AfPolicy, ExpiredKey, IdentityPolicy},
    context::{AnchorKey, ApplicationKey, UeId},
};

/// One AF may have several AF_IDs, one for each Ua* protocol, but cannot crowd out the others.
const MAX_KEYS_PER_UE: usize = 64;
const MAX_KEYS_PER_AF: usize = 8;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AkmaAfKeyRequest {
    af_id: AfId,
    #[serde(rename = "aKId")]
    a_kid: AKid,
    anon_ind: Option<bool>,
    supp_feat: Option<Features>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AkmaAfKeyData {
    kaf: KAf,
    expiry: DateTime,
    #[serde(flatten)]
    ue: Option<UeId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    supp_feat: Option<Features>,
}

pub(crate) async fn retrieve(aanf: Arc<Nf<Aanf>>, request: Request) -> Answer {
    let AkmaAfKeyRequest { af_id, a_kid, anon_ind, supp_feat } = request.json()?;
    if let Some(response) =
        aanf.to_other_set(&request, a_kid.routing_indicator().as_ref(), "/aKId", aanf.redirects()).await?
    {
        return Ok(response);
    }
    let policy = aanf.config.policy_for(&af_id.fqdn)?;
    let ue = aanf.resolve(a_kid.as_str()).await?;
    if let Some(redirect) = aanf.to_other_member(&request, ue, aanf.redirects()) {
        return Ok(redirect);
    }

    let derived = aanf.ask(ue.ok_or_else(not_present)?, Derive { a_kid, af_id }, request.deadline).await?;
    let is_identified = policy.identity == IdentityPolicy::Supi
        && anon_ind != Some(true)
        && matches!(derived.ue, UeId::Supi(_));
    Ok(Response::ok(&AkmaAfKeyData {
        kaf: derived.k_af,
        expiry: derived.expires,
        ue: is_identified.then_some(derived.ue),
        supp_feat: supp_feat.map(|theirs| theirs & FEATURES),
    }))
}

fn not_present() -> Problem {
    Cause::KAkmaNotPresent
        .because("no K_AKMA has this A-KID: it was never registered, or has been replaced or removed")
}

/// Derives K_AF, and fixes its expiry the first time.
#[derive(Serialize, Deserialize)]
pub(crate) struct Derive {
    pub a_kid: AKid,
    pub af_id: AfId,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Derived {
    pub k_af: KAf,
    pub expires: DateTime,
    pub ue: UeId,
}

impl Command for Derive {
    type Role = Aanf;
    type Reply = Derived;
    const NAME: &'static str = "aanf.derive";
    const REPEATABLE: bool = true;

    fn decide(&self, aanf: &Aanf, turn: &mut Turn<Aanf>) -> Result<Derived, Problem> {
        let policy = aanf.config.policy_for(&self.af_id.fqdn)?;
        let key =
            turn.context.anchor_key.as_mut().filter(|key| key.a_kid == self.a_kid).ok_or_else(not_present)?;
        let expires = key.expiry_for(&self.af_id, policy, turn.now)?;
        Ok(Derived { k_af: key.k_akma.k_af(&self.af_id), expires, ue: key.ue.clone() })
    }
}

impl AnchorKey {
    fn expiry_for(&mut self, af_id: &AfId, policy: &AfPolicy, now: DateTime) -> Result<DateTime, Problem> {
        let keys = &mut self.application_keys;
        match keys.iter().find(|key| key.af_id == *af_id) {
            Some(key) if key.expires > now => return Ok(key.expires),
            Some(_) if policy.expired_key == ExpiredKey::Refuse => {
                return Err(Cause::Forbidden
                    .because("this K_AF has expired; the UE gets a new one by authenticating again"));
            }
            _ => keys.retain(|key| key.af_id != *af_id),
        }

        let fqdn = af_id.fqdn.canonical();
        if keys.len() >= MAX_KEYS_PER_UE
            || keys.iter().filter(|key| key.af_id.fqdn.canonical() == fqdn).count() >= MAX_KEYS_PER_AF
        {
            let bounds =
                format!("a K_AKMA serves at most {MAX_KEYS_PER_UE} AF_IDs, and {MAX_KEYS_PER_AF} of one AF");
            return Err(Cause::InsufficientResources.because(bounds));
        }
        let expires = now + policy.key_lifetime;
        keys.push(ApplicationKey { af_id: af_id.clone(), expires });
        Ok(expires)
    }
}
