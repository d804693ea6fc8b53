//! What the PKMF keeps.

mod stored;

use kedge_keys::{PrukId, Suci, Supi, UpPruk};
use kedge_sbi::{Cause, DateTime, Problem};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// For a UE, or for one key request that a resynchronisation may follow.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct PkmfContext {
    pub(crate) supi: Option<Supi>,
    pub(crate) current: Option<Pruk>,
    /// Pushed, and perhaps never delivered. Oldest first.
    pub(crate) pending: Vec<Pruk>,
    /// When each of the recent pushes stops counting.
    pub(crate) pushes: Vec<DateTime>,
    pub(crate) request: Option<RecentRequest>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pruk {
    /// Without the realm, if that is this network's.
    pub id: PrukId,
    pub key: UpPruk,
    pub expires: DateTime,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct RecentRequest {
    /// Absent if several UEs made the same request.
    pub ue: Option<RemoteUe>,
    pub expires: DateTime,
}

/// A remote UE, by the name that is known here.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum RemoteUe {
    Supi(Supi),
    Suci(Suci),
    PrukId(PrukId),
}

impl PkmfContext {
    /// Oldest first.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &Pruk> {
        self.current.iter().chain(&self.pending)
    }

    pub(crate) fn key(&self, id: &PrukId) -> Option<(Supi, Pruk)> {
        self.supi.clone().zip(self.keys().find(|pruk| pruk.id == *id).cloned())
    }

    /// When each thing in it expires.
    pub(crate) fn ends(&self) -> impl Iterator<Item = DateTime> {
        self.keys()
            .map(|pruk| pruk.expires)
            .chain(self.pushes.iter().copied())
            .chain(self.request.iter().map(|request| request.expires))
    }

    pub(crate) fn expire(&mut self, now: DateTime) {
        self.current.take_if(|pruk| pruk.expires <= now);
        self.pending.retain(|pruk| pruk.expires > now);
        self.pushes.retain(|end| *end > now);
        self.request.take_if(|request| request.expires <= now);
    }

    pub(crate) fn describe(&self) -> Value {
        let key = |pruk: &Pruk| json!({ "id": pruk.id, "expires": pruk.expires.whole_seconds() });
        json!({ "up_pruk": self.current.as_ref().map(key), "pushed": self.pending.iter().map(key).collect::<Value>(), "recent_pushes": self.pushes.len() })
    }
}

pub(crate) fn unknown_id() -> Problem {
    Cause::UeNotFound
        .because("no UP-PRUK has this ID: it was never issued, or has expired, been replaced or been revoked")
}
