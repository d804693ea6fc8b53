//! What Nausf_SoRProtection and Nausf_UPUProtection share: a MAC under K_AUSF and a counter.

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{Octets, Supi};
use kedge_sbi::{Answer, Cause, Features, Problem, Request, Response, json::Base64};
use serde::{Deserialize, Serialize};

use crate::{Ausf, redirects};

/// Serves a request whose content has been checked, so that no refusal comes after the counter has moved.
pub(crate) async fn protect<T: Serialize>(
    ausf: &Arc<Nf<Ausf>>,
    request: &Request,
    features: Option<Features>,
    command: Protect,
    body: fn(Protection) -> T,
) -> Answer {
    let ue = ausf.store().name_of(request.variable::<Supi>("supi")?.as_str());
    if let Some(redirect) = ausf.to_other_member(request, Some(ue), redirects(features)) {
        return Ok(redirect);
    }
    let protection = ausf.ask(ue, command, request.deadline).await;
    ausf.or_in_other_sets(request, protection.map(|protection| Response::ok(&body(protection)))).await
}

/// Uses up the next value of a counter.
#[derive(Serialize, Deserialize)]
pub(crate) struct Protect {
    pub data: Protected,
    pub wants_acknowledgement: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Protected {
    Sor { header: u8, content: Option<Base64> },
    Upu { list: Base64 },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Protection {
    pub mac: Octets<16>,
    pub counter: Octets<2>,
    /// The MAC that the UE's acknowledgement will have.
    pub acknowledgement: Option<Octets<16>>,
}

impl Command for Protect {
    type Role = Ausf;
    type Reply = Protection;
    const NAME: &'static str = "ausf.protect";
    /// A value that is skipped does no harm.
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Ausf, turn: &mut Turn<Ausf>) -> Result<Protection, Problem> {
        let security = turn.context.security()?;
        let wrap = || Cause::CounterWrap.because("the counter is used up; the UE has to authenticate again");
        let (counter, mac, acknowledgement) = match &self.data {
            Protected::Sor { header, content } => {
                let counter = security.counter_sor.take().ok_or_else(wrap)?;
                let content = content.as_ref().map(|content| &content.0[..]);
                (
                    counter,
                    security.k_ausf.sor_mac(*header, counter, content),
                    security.k_ausf.sor_acknowledgement(counter),
                )
            }
            Protected::Upu { list } => {
                let counter = security.counter_upu.take().ok_or_else(wrap)?;
                (
                    counter,
                    security.k_ausf.upu_mac(&list.0, counter),
                    security.k_ausf.upu_acknowledgement(counter),
                )
            }
        };
        Ok(Protection {
            mac,
            counter: Octets(counter.to_be_bytes()),
            acknowledgement: self.wants_acknowledgement.then_some(acknowledgement),
        })
    }
}

/// Two decimal digits to an octet, the first in the low half; F stands for a missing one.
pub(crate) fn bcd(first: Option<&u8>, second: Option<&u8>) -> u8 {
    let nibble = |digit: Option<&u8>| digit.map_or(0xf, |digit| digit & 0xf);
    nibble(second) << 4 | nibble(first)
}
