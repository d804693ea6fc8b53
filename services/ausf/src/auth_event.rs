//! Keeps the UDM informed of authentication results (TS 33.501 6.1.4.1a, TS 29.503 5.4.2.3).

use kedge_cluster::{Nf, Turn};
use kedge_keys::{ServingNetworkName, Supi};
use kedge_sbi::{DateTime, Deadline, Method, NfType, Problem, Request, Target, Uri, habits, segment};
use serde::Serialize;
use uuid::Uuid;

use crate::{
    Ausf,
    context::{
        AuthEvent, AuthResult, AuthType, AuthenticationId, Challenge, Job, Report, no_such_authentication,
    },
    udm::NUDM_UEAU,
};

/// A UE is registered in two networks at most; the rest are results that no AMF ever removed.
const MAX_RESULTS: usize = 4;

/// Failures have one slot, apart from the results: anyone can cause them, in any number.
const FAILURE_SLOT: &str = "failure";

/// The UDM keeps one event for each serving network, so only the latest news of it matters.
fn slot(event: &AuthEvent) -> &str {
    event.serving_network.as_str()
}

pub(crate) fn record_success(turn: &mut Turn<Ausf>, supi: &Supi, challenge: &Challenge) {
    let event = AuthEvent::new(challenge, turn.now, true);
    let results = &mut turn.context.results;
    results.retain(|result| result.event.serving_network != event.serving_network);
    results.push(AuthResult { event: event.clone(), report: Report::Pending { removed: false } });
    if results.len() > MAX_RESULTS {
        let oldest = results.remove(0);
        turn.cancel(slot(&oldest.event));
    }
    turn.cancel(FAILURE_SLOT);
    turn.follow_up(slot(&event).to_owned(), Job::ReportEvent(supi.clone(), event));
}

pub(crate) fn record_failure(turn: &mut Turn<Ausf>, supi: &Supi, challenge: &Challenge) {
    turn.follow_up(FAILURE_SLOT, Job::ReportEvent(supi.clone(), AuthEvent::new(challenge, turn.now, false)));
}

pub(crate) fn record_removal(turn: &mut Turn<Ausf>, id: AuthenticationId) -> Result<(), Problem> {
    let result = turn.context.results.iter_mut().find(|result| result.event.id == id && stands(result));
    let (result, supi) = result.zip(turn.context.supi.clone()).ok_or_else(no_such_authentication)?;
    match result.report.clone() {
        Report::Pending { .. } => result.report = Report::Pending { removed: true },
        Report::Done(uri) => {
            let event = result.event.clone();
            withdraw(turn, &supi, &event, uri);
        }
    }
    Ok(())
}

/// Whether the AMF has not removed this result.
pub(crate) fn stands(result: &AuthResult) -> bool {
    result.report != Report::Pending { removed: true }
}

/// The UDM has answered an event, and perhaps said where it keeps it.
pub(crate) fn note_reported(
    ausf: &Ausf,
    turn: &mut Turn<Ausf>,
    supi: &Supi,
    event: &AuthEvent,
    uri: Option<Uri>,
) {
    let is_latest = turn.context.results.last().is_some_and(|latest| latest.event == *event);
    if let Some(security) = turn.context.security.as_mut().filter(|_| is_latest) {
        security.reported_by = ausf.instance_id;
    }
    match turn.context.results.iter_mut().find(|result| result.event == *event) {
        Some(result) if stands(result) => result.report = Report::Done(uri),
        Some(_) => withdraw(turn, supi, event, uri),
        None => {}
    }
}

fn withdraw(turn: &mut Turn<Ausf>, supi: &Supi, event: &AuthEvent, uri: Option<Uri>) {
    turn.context.results.retain(|result| result.event != *event);
    // free5GC's UDM gives no Location, and cannot remove an event either.
    if let Some(uri) = uri {
        turn.follow_up(slot(event), Job::RemoveEvent(supi.clone(), event.clone(), uri));
    }
}

impl AuthEvent {
    fn new(challenge: &Challenge, time: DateTime, success: bool) -> Self {
        Self {
            id: challenge.id,
            serving_network: challenge.serving_network.clone(),
            auth_type: challenge.method.auth_type(),
            routing_indicator: challenge.routing_indicator.clone().filter(|rid| !rid.is_default()),
            time,
            success,
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AuthEventBody<'a> {
    nf_instance_id: Uuid,
    nf_set_id: &'a str,
    success: bool,
    time_stamp: DateTime,
    auth_type: AuthType,
    serving_network_name: &'a ServingNetworkName,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    auth_removal_ind: bool,
}

impl<'a> AuthEventBody<'a> {
    fn new(ausf: &'a Nf<Ausf>, event: &'a AuthEvent) -> Self {
        Self {
            nf_instance_id: ausf.identity().instance_id,
            nf_set_id: &ausf.identity().set_id,
            success: event.success,
            time_stamp: event.time,
            auth_type: event.auth_type,
            serving_network_name: &event.serving_network,
            auth_removal_ind: false,
        }
    }
}

pub(crate) async fn report(
    ausf: &Nf<Ausf>,
    supi: &Supi,
    event: &AuthEvent,
    deadline: Deadline,
) -> Result<Option<Uri>, Problem> {
    let path = format!("{NUDM_UEAU}/{}/auth-events", segment(supi.as_str()));
    let request = Request::post(path, &AuthEventBody::new(ausf, event), deadline)
        .with_scope("nudm-ueau:auth-events:create");
    let response =
        ausf.consumer().call(&Target::udm_of(supi, event.routing_indicator.as_ref()), request).await?;
    if !event.success && habits::may_refuse_for_lack_of_success(&response) {
        return Ok(None);
    }
    Ok(response.settled(NfType::Udm, "an auth event")?.and_then(|response| response.location()))
}

/// TS 29.509 speaks of a DELETE, but Nudm_UEAU has only this PUT.
pub(crate) async fn remove(
    ausf: &Nf<Ausf>,
    event: &AuthEvent,
    uri: &Uri,
    deadline: Deadline,
) -> Result<(), Problem> {
    let udm = Target::at(NfType::Udm, uri.root());
    let put = |success| {
        let body = AuthEventBody { success, auth_removal_ind: true, ..AuthEventBody::new(ausf, event) };
        ausf.consumer().call(
            &udm,
            Request::new(Method::PUT, uri.path(), deadline)
                .with_body(&body)
                .with_scope("nudm-ueau:auth-event-id:modify"),
        )
    };
    let mut response = put(false).await?;
    if habits::may_refuse_for_lack_of_success(&response) {
        response = put(true).await?;
    }
    response.settled(NfType::Udm, "the removal of an auth event").map(drop)
}
