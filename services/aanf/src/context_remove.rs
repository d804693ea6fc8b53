//! Naanf_AKMA_Context_Remove (TS 29.535 4.2.2.4, TS 33.535 6.6).

use std::{str::FromStr, sync::Arc};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::Supi;
use kedge_sbi::{Answer, Cause, DateTime, Problem, Request, Response, header};
use serde::{Deserialize, Serialize};

use crate::{Aanf, refresh, roaming};

#[derive(Deserialize)]
struct CtxRemove {
    supi: Supi,
}

pub(crate) async fn remove(aanf: Arc<Nf<Aanf>>, request: Request) -> Answer {
    let CtxRemove { supi } = request.json()?;
    let through = request.parse_header(header::AUTHENTICATED_AT, DateTime::from_str)?;
    let ue = aanf.store().name_of(supi.as_str());
    if let Some(redirect) = aanf.to_other_member(&request, Some(ue), aanf.redirects()) {
        return Ok(redirect);
    }
    let removed = aanf.ask(ue, Remove { through }, request.deadline).await;
    let absent = Cause::AkmaContextNotFound.because("this UE has no AKMA context");
    aanf.or_in_other_sets(
        &request,
        removed.and_then(|was_there| was_there.then(Response::no_content).ok_or(absent)),
    )
    .await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Remove {
    /// A Kedge AUSF says which authentication it means, so that a later key is spared.
    pub through: Option<DateTime>,
}

impl Command for Remove {
    type Role = Aanf;
    /// Whether there was a context.
    type Reply = bool;
    const NAME: &'static str = "aanf.remove";

    fn decide(&self, _: &Aanf, turn: &mut Turn<Aanf>) -> Result<bool, Problem> {
        if self
            .through
            .zip(turn.context.anchor_key.as_ref())
            .is_some_and(|(through, key)| key.authenticated > through)
        {
            return Ok(true);
        }
        let was_there = remove_context(turn, self.through.unwrap_or(turn.now));
        // The key may still be on its way.
        if let Some(through) = self.through.filter(|_| !was_there) {
            turn.context.shut_out(through, turn.now);
        }
        Ok(was_there)
    }
}

/// Step 3. Notifications that are on their way go on.
pub(crate) fn remove_context(turn: &mut Turn<Aanf>, through: DateTime) -> bool {
    roaming::stop_watching(turn);
    refresh::cancel(turn);
    turn.context.remove_key(through, turn.now).is_some()
}
