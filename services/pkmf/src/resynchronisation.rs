//! Finds the UE behind a resynchronisation that names none (TS 29.559 5.2.2.2.1 step 3).
//!
//! All that it shares with the first request is the Relay Service Code and freshness parameter 1.
//! So each push leaves a short-lived record under those two, which any member can find.

use std::{sync::Arc, time::Duration};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::Octets;
use kedge_sbi::{Cause, Deadline, Problem};
use kedge_store::Name;
use serde::{Deserialize, Serialize};

use crate::{
    Pkmf,
    context::{RecentRequest, RemoteUe},
    key_request::ProseKeyReqData,
};

const REMEMBERED: Duration = Duration::from_secs(120);

fn name(pkmf: &Nf<Pkmf>, data: &ProseKeyReqData) -> Name {
    pkmf.store().name_of(&format!(
        "request {} {}",
        Octets(data.relay_serv_code.octets()),
        data.knrp_freshness1
    ))
}

pub(crate) async fn remember(
    pkmf: &Arc<Nf<Pkmf>>,
    data: &ProseKeyReqData,
    ue: RemoteUe,
    deadline: Deadline,
) -> Result<(), Problem> {
    pkmf.ask(name(pkmf, data), Remember { ue }, deadline).await
}

pub(crate) async fn recall(
    pkmf: &Arc<Nf<Pkmf>>,
    data: &ProseKeyReqData,
    deadline: Deadline,
) -> Result<RemoteUe, Problem> {
    pkmf.ask(name(pkmf, data), Recall, deadline).await
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Remember {
    pub ue: RemoteUe,
}

impl Command for Remember {
    type Role = Pkmf;
    type Reply = ();
    const NAME: &'static str = "pkmf.remember";
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<(), Problem> {
        let is_alone =
            turn.context.request.as_ref().is_none_or(|earlier| earlier.ue.as_ref() == Some(&self.ue));
        turn.context.request =
            Some(RecentRequest { ue: is_alone.then(|| self.ue.clone()), expires: turn.now + REMEMBERED });
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Recall;

impl Command for Recall {
    type Role = Pkmf;
    type Reply = RemoteUe;
    const NAME: &'static str = "pkmf.recall";
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<RemoteUe, Problem> {
        let ue = turn.context.request.as_ref().and_then(|request| request.ue.clone());
        ue.ok_or(
            Cause::UeNotFound
                .because("no single UE has lately been pushed a key for this code and freshness parameter"),
        )
    }
}
