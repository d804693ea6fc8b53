//! Authentication result removal (TS 29.509 5.2.2.2.5, 5.2.2.2.6).

use std::{ops::ControlFlow, sync::Arc};

use kedge_cluster::{Command, Nf, Turn};
use kedge_sbi::{Answer, Problem, Request, Response};
use serde::{Deserialize, Serialize};

use crate::{Ausf, auth_ctx_id::AuthCtxId, auth_event, conclusion, context::AuthenticationId};

pub(crate) async fn remove_result(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let (ue, id) = match AuthCtxId::locate(&ausf, &request, None).await? {
        ControlFlow::Continue(here) => here,
        ControlFlow::Break(elsewhere) => return Ok(elsewhere),
    };
    ausf.ask(ue, RemoveResult { id }, request.deadline).await?;
    Ok(Response::no_content())
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RemoveResult {
    pub id: AuthenticationId,
}

impl Command for RemoveResult {
    type Role = Ausf;
    type Reply = ();
    const NAME: &'static str = "ausf.remove-result";
    /// So that the removal does not overtake the event of the UE's next authentication.
    const AWAITS_WORK: bool = true;

    fn decide(&self, ausf: &Ausf, turn: &mut Turn<Ausf>) -> Result<(), Problem> {
        // Before its confirmation there is no result, and the AMF is just abandoning the challenge.
        if turn.context.take_challenge(self.id).is_ok() {
            return Ok(());
        }
        auth_event::record_removal(turn, self.id)?;
        // With no result left, the UDM forgets this AUSF: nobody would use the key, or ever remove it.
        if !turn.context.results.iter().any(auth_event::stands) {
            conclusion::clear_security_context(ausf, turn);
        }
        Ok(())
    }
}
