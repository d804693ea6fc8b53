//! UP-PRUKs from the operator, in the place of PC8 (TS 33.503 6.3.3.2.2 steps 1a and 1b).

use std::{sync::Arc, time::Duration};

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{PrukId, Secret, Supi, UpPruk};
use kedge_sbi::{Cause, DateTime, Deadline, Problem};
use serde::{Deserialize, Serialize};

use crate::{Pkmf, context::Pruk, holder_of, other_plmn, resolve_id::Identify};

/// One UE's key.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Provision {
    pub supi: Supi,
    pub pruk_id: PrukId,
    pub pruk: UpPruk,
    pub expires: DateTime,
}

pub struct Provisioner(pub Arc<Nf<Pkmf>>);

impl Provisioner {
    /// Makes a key, which replaces those that the UE has.
    pub async fn issue(
        &self,
        supi: Supi,
        lifetime: Option<Duration>,
        deadline: Deadline,
    ) -> Result<Provision, Problem> {
        let expires = (DateTime::now() + lifetime.unwrap_or(self.0.config.key_lifetime)).whole_seconds();
        let provision = Provision {
            supi,
            pruk_id: PrukId::random(&self.0.home),
            pruk: UpPruk(Secret::random()),
            expires,
        };
        self.import(provision.clone(), deadline).await.map(|()| provision)
    }

    /// Why [`Self::import`] would refuse it.
    pub async fn objection(
        &self,
        provision: &Provision,
        deadline: Deadline,
    ) -> Result<Option<&'static str>, Problem> {
        let pkmf = &self.0;
        let holder = match holder_of(pkmf, &provision.pruk_id).await? {
            (Some(ue), id) => pkmf.ask(ue, Identify { id }, deadline).await?,
            (None, _) => None,
        };
        let objections = [
            (provision.expires <= DateTime::now(), "expires: that time has passed"),
            (
                provision.pruk_id.plmn().is_some_and(|plmn| other_plmn::is_foreign(pkmf, &plmn)),
                "pruk_id: its realm is that of another network",
            ),
            (
                holder.is_some_and(|holder| holder != provision.supi),
                "pruk_id: another subscriber has this ID",
            ),
        ];
        Ok(objections.into_iter().find_map(|(holds, objection)| holds.then_some(objection)))
    }

    pub async fn import(&self, provision: Provision, deadline: Deadline) -> Result<(), Problem> {
        if let Some(objection) = self.objection(&provision, deadline).await? {
            return Err(Cause::Conflict.because(objection));
        }
        let (pkmf, Provision { supi, pruk_id, pruk, expires }) = (&self.0, provision);
        let pruk = Pruk { id: pruk_id.within(&pkmf.home), key: pruk, expires };
        pkmf.ask(pkmf.store().name_of(supi.as_str()), Install { supi, pruk }, deadline).await
    }

    /// Returns how many keys there were.
    pub async fn revoke_all(&self, supi: &Supi, deadline: Deadline) -> Result<usize, Problem> {
        self.0.ask(self.0.store().name_of(supi.as_str()), Revoke { id: None }, deadline).await
    }

    pub async fn revoke(&self, id: &PrukId, deadline: Deadline) -> Result<usize, Problem> {
        match holder_of(&self.0, id).await? {
            (Some(ue), id) => self.0.ask(ue, Revoke { id: Some(id) }, deadline).await,
            (None, _) => Ok(0),
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Install {
    supi: Supi,
    pruk: Pruk,
}

impl Command for Install {
    type Role = Pkmf;
    type Reply = ();
    const NAME: &'static str = "pkmf.install";

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<(), Problem> {
        turn.publish(self.pruk.id.as_str());
        turn.context.supi = Some(self.supi.clone());
        turn.context.current = Some(self.pruk.clone());
        turn.context.pending.clear();
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Revoke {
    /// Absent for all of the UE's keys.
    pub id: Option<PrukId>,
}

impl Command for Revoke {
    type Role = Pkmf;
    type Reply = usize;
    const NAME: &'static str = "pkmf.revoke";

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<usize, Problem> {
        let (context, is_meant) =
            (&mut *turn.context, |pruk: &mut Pruk| self.id.as_ref().is_none_or(|id| pruk.id == *id));
        Ok(context
            .current
            .take_if(is_meant)
            .into_iter()
            .chain(context.pending.extract_if(.., is_meant))
            .count())
    }
}
