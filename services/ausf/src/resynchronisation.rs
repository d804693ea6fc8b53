//! Finds the UDM that made a challenge: Open5GS's takes an AUTS only for a RAND of its own.

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::Rand;
use kedge_sbi::{Deadline, Problem};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::Ausf;

/// Kept with a challenge only if there was a choice of UDMs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// An alias of the UE, because a resynchronisation may name no more than a new SUCI.
    pub rand: String,
    pub udm: Uuid,
}

pub(crate) async fn udm_behind(
    ausf: &Arc<Nf<Ausf>>,
    rand: &Rand,
    deadline: Deadline,
) -> Result<Option<Uuid>, Problem> {
    let rand = rand.to_string();
    match ausf.resolve(&rand).await? {
        Some(ue) => ausf.ask(ue, FindOrigin { rand }, deadline).await,
        None => Ok(None),
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FindOrigin {
    rand: String,
}

impl Command for FindOrigin {
    type Role = Ausf;
    type Reply = Option<Uuid>;
    const NAME: &'static str = "ausf.find-origin";
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Ausf, turn: &mut Turn<Ausf>) -> Result<Option<Uuid>, Problem> {
        let mut origins = turn.context.challenges.iter().filter_map(|challenge| challenge.origin.as_ref());
        Ok(origins.find(|origin| origin.rand == self.rand).map(|origin| origin.udm))
    }
}
