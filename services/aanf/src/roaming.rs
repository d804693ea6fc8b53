//! Knowing whether a UE roams (TS 33.535 6.2.1 steps 5 to 7; Nudm_EventExposure, TS 29.503 5.5).

use std::{sync::Arc, time::Duration};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::Plmn;
use kedge_sbi::{
    Answer, Cause, DateTime, Deadline, Method, NfType, Problem, Request, Response, StatusCode, Target, Uri,
    header, json::NonEmpty, segment,
};
use kedge_store::Name;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{
    Aanf,
    context::{Job, RoamingWatch, ServingNetwork, Subscriber},
    service_disable,
};

pub(crate) const CALLBACK: &str = "/kedge-aanf/v1/roaming-reports";
const RENEWAL_SLOT: &str = "renew";
/// Beyond these, a subscription that is no longer needed is left to expire.
const MAX_ENDINGS: usize = 8;
/// Keeps a UDM that grants no time at all from being asked without pause.
const SOONEST_RENEWAL: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct CreatedEeSubscription {
    ee_subscription: EeSubscription,
    #[serde(default)]
    event_reports: Vec<MonitoringReport>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct EeSubscription {
    reporting_options: Option<ReportingOptions>,
}

#[derive(Deserialize)]
struct ReportingOptions {
    expiry: Option<DateTime>,
}

/// Only roaming status is subscribed to, so no other kind of report comes.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct MonitoringReport {
    time_stamp: DateTime,
    report: RoamingStatusReport,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RoamingStatusReport {
    roaming: bool,
    new_serving_plmn: Plmn,
    access_type: Option<AccessType>,
    purged: Option<bool>,
}

#[derive(PartialEq, Deserialize)]
enum AccessType {
    #[serde(rename = "3GPP_ACCESS")]
    ThreeGpp,
    #[serde(rename = "NON_3GPP_ACCESS")]
    NonThreeGpp,
}

impl From<&MonitoringReport> for ServingNetwork {
    fn from(MonitoringReport { time_stamp, report }: &MonitoringReport) -> Self {
        Self {
            non_3gpp: report.access_type == Some(AccessType::NonThreeGpp),
            visited: (report.roaming && report.purged != Some(true)).then(|| report.new_serving_plmn.clone()),
            reported: *time_stamp,
        }
    }
}

/// A new subscription at the UDM, and what the UDM said at once.
#[derive(Clone, Serialize, Deserialize)]
pub struct Subscribed {
    watch: RoamingWatch,
    reports: Vec<ServingNetwork>,
}

/// Steps 5 and 6. A renewal is a new subscription too: it brings the present status, and the
/// address of a member that is alive.
pub(crate) async fn subscribe(
    aanf: &Nf<Aanf>,
    ue: &Subscriber,
    deadline: Deadline,
) -> Result<Subscribed, Problem> {
    let wanted = DateTime::now() + aanf.config.roaming_watch_lifetime;
    let subscription = json!({
        "callbackReference": aanf.callbacks().link(CALLBACK, &aanf.store().name_of(ue.id.as_str()).0)?,
        "monitoringConfigurations": { "1": { "eventType": "ROAMING_STATUS", "immediateFlag": true } },
        "reportingOptions": { "expiry": wanted },
    });
    let request = Request::post(
        format!("/nudm-ee/v1/{}/ee-subscriptions", segment(ue.id.as_str())),
        &subscription,
        deadline,
    )
    .with_scope("nudm-ee:subscription:create")
    .with_header(header::BINDING, format_args!("bl=nf-set; nfset={}", aanf.identity().set_id));
    let response = aanf.consumer().call(&ue.udm(), request).await?;
    if response.status != StatusCode::CREATED {
        return Err(response.unexpected(NfType::Udm));
    }
    let created: CreatedEeSubscription = response.json(NfType::Udm)?;
    let granted = created.ee_subscription.reporting_options.and_then(|options| options.expiry);
    Ok(Subscribed {
        watch: RoamingWatch { uri: response.location(), expires: granted.unwrap_or(wanted).min(wanted) },
        reports: created.event_reports.iter().map(Into::into).collect(),
    })
}

pub(crate) async fn unsubscribe(aanf: &Nf<Aanf>, uri: &Uri, deadline: Deadline) -> Result<(), Problem> {
    let request =
        Request::new(Method::DELETE, uri.path(), deadline).with_scope("nudm-ee:subscription:modify");
    match aanf.consumer().call(&Target::at(NfType::Udm, uri.root()), request).await? {
        response if response.status == StatusCode::NOT_FOUND => Ok(()),
        response => response.settled(NfType::Udm, "the end of a subscription").map(drop),
    }
}

/// Puts a new subscription in the place of the old, and plans its renewal.
pub(crate) fn note_subscribed(
    aanf: &Aanf,
    turn: &mut Turn<Aanf>,
    Subscribed { watch, reports }: &Subscribed,
) {
    let Some(ue) = turn.context.anchor_key.as_ref().map(|key| key.subscriber()) else {
        return end(turn, watch.clone());
    };
    if let Some(old) = turn.context.watch.replace(watch.clone()).filter(|old| old.uri != watch.uri) {
        end(turn, old);
    }
    let renewal = turn.now + (watch.expires.since(turn.now) / 4 * 3).max(SOONEST_RENEWAL);
    turn.schedule(RENEWAL_SLOT, renewal, Job::RenewWatch(ue));
    // The immediate reports cover every registration, so an access that they leave out has none.
    if let Some(time) = reports.iter().map(|report| report.reported).min() {
        turn.context.serving_networks.retain(|network| network.reported >= time);
    }
    apply(aanf, turn, reports);
}

pub(crate) fn stop_watching(turn: &mut Turn<Aanf>) {
    turn.cancel(RENEWAL_SLOT);
    if let Some(watch) = turn.context.watch.take() {
        end(turn, watch);
    }
}

/// What was reported under a subscription that has run out may have changed unseen.
pub(crate) fn expire(turn: &mut Turn<Aanf>) {
    if turn.context.watch.take_if(|watch| watch.expires <= turn.now).is_some() {
        turn.context.serving_networks.clear();
    }
}

fn end(turn: &mut Turn<Aanf>, watch: RoamingWatch) {
    let endings = turn.jobs().filter(|job| matches!(job, Job::EndWatch(_))).count();
    if let Some(uri) = watch.uri.filter(|_| endings < MAX_ENDINGS) {
        turn.follow_up(uri.to_string(), Job::EndWatch(uri));
    }
}

fn apply(aanf: &Aanf, turn: &mut Turn<Aanf>, reports: &[ServingNetwork]) {
    for report in reports {
        let networks = &mut turn.context.serving_networks;
        match networks.iter_mut().find(|known| known.non_3gpp == report.non_3gpp) {
            Some(known) if known.reported > report.reported => continue,
            Some(known) => *known = report.clone(),
            None => networks.push(report.clone()),
        }
        service_disable::notify_denied_afs(aanf, turn);
    }
}

/// Nudm_EventExposure_Notify (TS 33.535 6.8 step 3). Never redirected, since any member can take it.
pub(crate) async fn take_reports(aanf: Arc<Nf<Aanf>>, request: Request) -> Answer {
    let ue = Name::from_slice(&aanf.callbacks().open(&request)?).ok_or_else(no_context)?;
    let reports: NonEmpty<MonitoringReport> = request.json()?;
    aanf.ask(ue, Report { reports: reports.iter().map(Into::into).collect() }, request.deadline).await?;
    Ok(Response::no_content())
}

fn no_context() -> Problem {
    Cause::ResourceContextNotFound.because("the UE has no AKMA context any more")
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    pub reports: Vec<ServingNetwork>,
}

impl Command for Report {
    type Role = Aanf;
    type Reply = ();
    const NAME: &'static str = "aanf.report";
    const REPEATABLE: bool = true;

    /// A report can overtake the answer to its subscription, so it is kept without one too.
    fn decide(&self, aanf: &Aanf, turn: &mut Turn<Aanf>) -> Result<(), Problem> {
        turn.context.anchor_key.as_ref().ok_or_else(no_context)?;
        apply(aanf, turn, &self.reports);
        Ok(())
    }
}

#[cfg(test)]
impl Subscribed {
    pub(crate) fn until(expires: DateTime, reports: Vec<ServingNetwork>) -> Self {
        Self {
            watch: RoamingWatch { uri: format!("http://udm/{}", expires.micros()).parse().ok(), expires },
            reports,
        }
    }
}
