//! Deregister (TS 29.509 5.2.2.3): the UDM has an AUSF instance clear a security context.

use std::{sync::Arc, time::Duration};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::Supi;
use kedge_sbi::{Answer, Problem, Request, Response};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Ausf, akma, conclusion};

/// How long after an authentication the UDM may still be telling the previous instance of it.
const AFTERMATH: Duration = Duration::from_secs(300);

#[derive(Deserialize)]
struct DeregistrationInfo {
    supi: Supi,
}

/// Never redirected to another member, because it matters which instance was asked.
pub(crate) async fn deregister(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let DeregistrationInfo { supi } = request.json()?;
    let ue = ausf.store().name_of(supi.as_str());
    let cleared = ausf.ask(ue, Deregister { supi, asked: ausf.instance_id }, request.deadline).await;
    ausf.or_in_other_sets(&request, cleared.map(|()| Response::no_content())).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Deregister {
    pub supi: Supi,
    pub asked: Uuid,
}

impl Command for Deregister {
    type Role = Ausf;
    type Reply = ();
    const NAME: &'static str = "ausf.deregister";
    const AWAITS_WORK: bool = true;

    fn decide(&self, ausf: &Ausf, turn: &mut Turn<Ausf>) -> Result<(), Problem> {
        let security = turn.context.security()?.clone();
        // The UDM takes the members for AUSFs with a key each. Having heard of a new authentication
        // from one, it has the other drop the old key, which that authentication has already replaced.
        if security.reported_by != self.asked && turn.now < security.established + AFTERMATH {
            return Ok(());
        }
        conclusion::clear_security_context(ausf, turn);
        if ausf.config.deregister_removes_akma {
            akma::remove_anchor_key(turn, &self.supi, &security);
        }
        Ok(())
    }
}
