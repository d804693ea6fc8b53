//! Notifications to application functions, which choose the URI and so are not believed.

use kedge_keys::{AKid, Fqdn, FqdnPattern};
use serde::{Deserialize, Serialize};

use crate::{Cause, Client, Deadline, Dialler, Identity, NfType, Problem, Request, Uri, header};

#[derive(Serialize, Deserialize)]
pub struct ServiceDisableNotif {
    #[serde(rename = "aKId")]
    pub a_kid: AKid,
}

impl ServiceDisableNotif {
    pub fn request(&self, path: &str, deadline: Deadline) -> Request {
        Request::post(path, self, deadline)
            .with_header(header::CALLBACK, "Naanf_AKMA_ServiceDisablementNotification")
    }
}

pub struct Notifier {
    client: Client,
    listens_only_on_loopback: bool,
}

/// Where one AF may be notified: at its own name, and at the hosts listed for it.
#[derive(Clone, Copy)]
pub struct NotifHosts<'a> {
    pub own: &'a Fqdn,
    pub listed: &'a [FqdnPattern],
}

impl Notifier {
    pub fn new(dialler: Dialler, listens_only_on_loopback: bool) -> Self {
        Self { client: Client::new(dialler).or_http1(), listens_only_on_loopback }
    }

    /// Checks the `notifUri` of a key request.
    pub fn check(&self, uri: &Uri, hosts: NotifHosts) -> Result<(), Problem> {
        let why = || format!("must point at {}, or at a host that is listed for it", hosts.own.as_str());
        if self.may_call(uri, hosts) {
            Ok(())
        } else {
            Err(Cause::OptionalIeIncorrect.because(why()).at("/notifUri"))
        }
    }

    fn may_call(&self, uri: &Uri, NotifHosts { own, listed }: NotifHosts) -> bool {
        let root = uri.root();
        let is_named = |host: Fqdn| {
            host.canonical() == own.canonical() || listed.iter().any(|pattern| pattern.matches(&host))
        };
        root.host().parse().is_ok_and(is_named) || root.is_loopback() && self.listens_only_on_loopback
    }

    /// After an error, another try might succeed.
    pub async fn notify(
        &self,
        sender: &Identity,
        uri: &Uri,
        hosts: NotifHosts<'_>,
        notification: &ServiceDisableNotif,
        deadline: Deadline,
    ) -> Result<(), Problem> {
        if !self.may_call(uri, hosts) {
            tracing::warn!(
                af = hosts.own.as_str(),
                "a notification is dropped, because its host is no longer allowed"
            );
            return Ok(());
        }
        let request = notification.request(uri.path(), deadline).with_header(header::USER_AGENT, sender);
        let response =
            self.client.send_within(uri.root(), &request, |next| self.may_call(next, hosts)).await?;
        response.settled(NfType::Af, "a notification").map(drop)
    }
}
