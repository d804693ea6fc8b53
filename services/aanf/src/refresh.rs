//! K_AKMA refresh (TS 33.535 6.4.4): the UDM is asked to have the UE authenticate again.

use kedge_cluster::{Nf, Turn};

use kedge_sbi::{DateTime, Deadline, NfType, Problem, Request, segment};
use serde_json::json;

use crate::{
    Aanf,
    context::{Job, Subscriber, UeId},
};

const SLOT: &str = "refresh";

/// For a new K_AKMA: one request when it comes of age. After that, only its use causes more.
pub(crate) fn plan(aanf: &Aanf, turn: &mut Turn<Aanf>) {
    cancel(turn);
    if let Some((age, key)) = aanf.config.refresh.key_age.zip(turn.context.anchor_key.as_ref()) {
        request_at(aanf, turn, key.authenticated + age);
    }
}

/// An AF has asked for a key, which `has_expired` or not.
pub(crate) fn consider(aanf: &Aanf, turn: &mut Turn<Aanf>, has_expired: bool) {
    let policy = &aanf.config.refresh;
    let is_old = policy
        .key_age
        .zip(turn.context.anchor_key.as_ref())
        .is_some_and(|(age, key)| key.authenticated + age <= turn.now);
    // The request that was planned for this age is noted only once the UDM has answered.
    let is_under_way = is_old && turn.jobs().any(|job| matches!(job, Job::Refresh(_)))
        || turn.context.refresh_requested.is_some_and(|last| turn.now < last + policy.min_interval);
    if (is_old || has_expired && policy.expired_key) && !is_under_way {
        turn.context.refresh_requested = Some(turn.now);
        request_at(aanf, turn, turn.now);
    }
}

pub(crate) fn cancel(turn: &mut Turn<Aanf>) {
    turn.cancel(SLOT);
}

pub(crate) fn note_requested(turn: &mut Turn<Aanf>) {
    turn.context.refresh_requested = turn.context.anchor_key.as_ref().map(|_| turn.now);
}

fn request_at(aanf: &Aanf, turn: &mut Turn<Aanf>, time: DateTime) {
    let last = turn.context.refresh_requested.filter(|last| *last != time);
    let time = last.map_or(time, |last| time.max(last + aanf.config.refresh.min_interval));
    // The operation takes no GPSI.
    if let Some(key) = turn.context.anchor_key.as_ref().filter(|key| matches!(key.ue, UeId::Supi(_))) {
        turn.schedule(SLOT, time, Job::Refresh(key.subscriber()));
    }
}

/// Nudm_UECM_AuthTrigger (TS 29.503 5.3.2.16). Its text says POST, and its OpenAPI file GET with a body.
pub(crate) async fn trigger_authentication(
    aanf: &Nf<Aanf>,
    ue: &Subscriber,
    deadline: Deadline,
) -> Result<(), Problem> {
    let supi = ue.id.as_str();
    let path = format!("/nudm-uecm/v1/{}/registrations/trigger-auth", segment(supi));
    let response =
        aanf.consumer().call(&ue.udm(), Request::post(path, &json!({ "supi": supi }), deadline)).await?;
    response.settled(NfType::Udm, "a new authentication").map(drop)
}
