//! AKMA Service Disablement Notification (TS 29.522 4.4.23.3).

use std::sync::Arc;

use kedge_keys::Fqdn;
use kedge_sbi::{Answer, Cause, NotifHosts, Problem, Request, Response, ServiceDisableNotif, Uri, json};

use crate::Nef;

/// Leaves room to wrap it in another URI.
const MAX_NOTIF_URI: usize = 1024;

/// The notification does not name its AF, so each subscription has a URI of its own.
pub(crate) fn callback(nef: &Nef, af: &Fqdn, notif_uri: Uri) -> Result<Uri, Problem> {
    if notif_uri.to_string().len() > MAX_NOTIF_URI {
        return Err(Cause::OptionalIeIncorrect
            .because(format!("expected at most {MAX_NOTIF_URI} octets"))
            .at("/notifUri"));
    }
    nef.set
        .callbacks()
        .link("/kedge-nef/v1/disablements", serde_json::json!([af, notif_uri]).to_string().as_bytes())
}

/// The AAnF is answered only when the AF has been, so its retries serve for both hops.
pub(crate) async fn pass_on(nef: Arc<Nef>, request: Request) -> Answer {
    let (af, notif_uri): (Fqdn, Uri) = json::parse(&nef.set.callbacks().open(&request)?)?;
    let notification: ServiceDisableNotif = request.json()?;
    let hosts =
        NotifHosts { own: &af, listed: nef.config.policy_for(&af).map_or(&[], |policy| &policy.notif_hosts) };
    nef.notifier.notify(nef.consumer.identity(), &notif_uri, hosts, &notification, request.deadline).await?;
    Ok(Response::no_content())
}
