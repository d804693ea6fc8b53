//! Nudm_EventExposure, for the roaming status (TS 29.503 5.5).

use std::{sync::Arc, time::Duration};

use kedge_keys::{Plmn, Supi};
use kedge_sbi::{Answer, Cause, DateTime, Deadline, Request, Response, StatusCode, Uri, header};
use serde_json::{Value, json};

use super::Udm;
use crate::caller::attribute;

const MAX_SUBSCRIPTIONS: usize = 8;

pub(super) async fn subscribe(udm: Arc<Udm>, request: Request) -> Answer {
    udm.config.narrator.message(
        "AAnF",
        "UDM",
        format_args!("POST /nudm-ee/v1/…/ee-subscriptions: is the UE roaming?"),
    );
    let (supi, subscription, id): (Supi, Value, u32) =
        (request.variable("supi")?, request.json()?, rand::random());
    let callback: Uri = attribute(&subscription, "/callbackReference")
        .map_err(|fault| Cause::MandatoryIeIncorrect.because(fault.to_string()))?;
    let expiry = attribute(&subscription, "/reportingOptions/expiry")
        .unwrap_or(DateTime::now() + Duration::from_secs(3600));
    let visited = udm.with_subscriber(&supi, |subscriber| {
        subscriber.subscriptions.insert(0, (id, callback, expiry));
        subscriber.subscriptions.truncate(MAX_SUBSCRIPTIONS);
        subscriber.visited.clone()
    });
    let created = json!({ "eeSubscription": subscription, "eventReports": udm.reports(visited) });
    let mut response =
        Response::ok(&created).with_header(header::LOCATION, format_args!("{}/{id}", request.path));
    response.status = StatusCode::CREATED;
    Ok(response)
}

pub(super) async fn unsubscribe(udm: Arc<Udm>, request: Request) -> Answer {
    let id: u32 = request.variable("id")?;
    udm.with_subscriber(&request.variable("supi")?, |subscriber| {
        subscriber.subscriptions.retain(|(known, ..)| *known != id)
    });
    Ok(Response::no_content())
}

impl Udm {
    /// Tells the subscribers if the UE has moved to another network.
    pub(super) fn note_serving_network(self: &Arc<Self>, supi: &Supi, name: &str) {
        // The name pads the MNC, and the lab's networks have two digits.
        let plmn =
            name.get(7..9).zip(name.get(13..16)).and_then(|(mnc, mcc)| format!("{mcc}-{mnc}").parse().ok());
        let visited = plmn.filter(|_| name != self.config.home.serving_network_name().as_str());
        let subscriptions = self.with_subscriber(supi, |subscriber| {
            let has_moved = std::mem::replace(&mut subscriber.visited, visited.clone()) != visited;
            if has_moved { subscriber.subscriptions.clone() } else { Vec::new() }
        });
        for (_, callback, _) in subscriptions.into_iter().filter(|(.., expiry)| *expiry > DateTime::now()) {
            tokio::spawn(self.clone().notify(callback, self.reports(visited.clone())));
        }
    }

    async fn notify(self: Arc<Self>, callback: Uri, reports: Value) {
        self.config.narrator.message("UDM", "AAnF", format_args!("POST …/roaming-reports: the UE has moved"));
        for _ in 0..10 {
            let request = Request::post(callback.path(), &reports, Deadline::after(Duration::from_secs(3)));
            if self
                .config
                .client
                .send(callback.root(), &request)
                .await
                .is_ok_and(|response| !response.status.is_server_error())
            {
                return;
            }
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
    }

    fn reports(&self, visited: Option<Plmn>) -> Value {
        let report = json!({ "roaming": visited.is_some(), "newServingPlmn": visited.unwrap_or(self.config.home.clone()) });
        json!([{ "referenceId": 1, "eventType": "ROAMING_STATUS", "timeStamp": DateTime::now(), "report": report }])
    }
}
