//! The invariants that a drill checks, and how each has fared.

use std::{cell::RefCell, collections::BTreeMap};

use kedge_lab::Failure;

use crate::recording::kind;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Invariant {
    NothingLost,
    RightKey,
    LatestOnly,
    OneUse,
    CountersRise,
    TroubleIs5xx,
}

impl Invariant {
    pub(super) const ALL: [(Self, &str); 6] = [
        (Self::NothingLost, "No answered write is lost"),
        (Self::RightKey, "No key is wrong"),
        (Self::LatestOnly, "No replaced key is served"),
        (Self::OneUse, "A challenge yields its key once"),
        (Self::CountersRise, "Counters never repeat"),
        (Self::TroubleIs5xx, "Trouble is only 5xx"),
    ];
}

#[derive(Default, Clone)]
pub(super) struct Tally {
    pub checks: u64,
    pub breaches: u64,
    pub first_breach: Option<String>,
}

#[derive(Default)]
pub(super) struct Findings(RefCell<BTreeMap<Invariant, Tally>>);

impl Findings {
    /// `otherwise` says what has happened if the invariant does not hold.
    pub(super) fn expect(&self, invariant: Invariant, holds: bool, otherwise: &str) -> Result<(), Failure> {
        let mut tallies = self.0.borrow_mut();
        let tally = tallies.entry(invariant).or_default();
        tally.checks += 1;
        if holds {
            return Ok(());
        }
        tally.breaches += 1;
        tally.first_breach.get_or_insert_with(|| otherwise.into());
        Err(Failure::Wrong(otherwise.into()))
    }

    /// For a request that has to succeed unless the network is in trouble.
    pub(super) fn screen<T>(&self, result: Result<T, Failure>) -> Result<T, Failure> {
        match &result {
            Ok(_) => self.expect(Invariant::RightKey, true, "")?,
            Err(failure @ Failure::Wrong(_)) => self.expect(Invariant::RightKey, false, &kind(failure))?,
            Err(failure) => self.expect(Invariant::TroubleIs5xx, failure.is_trouble(), &kind(failure))?,
        }
        result
    }

    pub(super) fn tally(&self, invariant: Invariant) -> Tally {
        self.0.borrow().get(&invariant).cloned().unwrap_or_default()
    }
}
