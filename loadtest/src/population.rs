//! The UEs of a run, kept small enough for millions.

use std::{cell::RefCell, collections::VecDeque};

use kedge_keys::{KAusf, PrukId, UpPruk};
use kedge_lab::{RemoteUe, Ue};

/// Beyond it, 5G AKA subscribers would run into the numbers of other uses.
pub(crate) const MAX_UES: i64 = 100_000_000;

/// UEs take turns, which is the worst case for a cache, and each is in one procedure at a time.
pub(crate) struct Population {
    idle: RefCell<VecDeque<Resting>>,
    size: usize,
}

#[derive(Default)]
struct Resting {
    msin: u32,
    sqn: u64,
    k_ausf: Option<KAusf>,
    pruk: Option<Box<(PrukId, UpPruk)>>,
    counters: Counters,
}

/// The highest that the UE has seen under its K_AUSF.
#[derive(Default, Clone, Copy)]
pub(crate) struct Counters {
    pub sor: u16,
    pub upu: u16,
}

pub(crate) struct Phone {
    msin: u32,
    pub remote: RemoteUe,
    pub counters: Counters,
}

impl Population {
    pub(crate) fn new(msins: impl IntoIterator<Item = u32>) -> Self {
        let idle: VecDeque<_> =
            msins.into_iter().map(|msin| Resting { msin, ..Resting::default() }).collect();
        Self { size: idle.len(), idle: idle.into() }
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn take(&self) -> Option<Phone> {
        let Resting { msin, sqn, k_ausf, pruk, counters } = self.idle.borrow_mut().pop_front()?;
        let mut ue = Ue { k_ausf, ..Ue::numbered(msin) };
        ue.usim.sqn = sqn;
        Some(Phone { msin, remote: RemoteUe { ue, pruk: pruk.map(|pruk| *pruk) }, counters })
    }

    pub(crate) fn give_back(&self, Phone { msin, remote: RemoteUe { ue, pruk }, counters }: Phone) {
        let resting =
            Resting { msin, sqn: ue.usim.sqn, k_ausf: ue.k_ausf, pruk: pruk.map(Box::new), counters };
        self.idle.borrow_mut().push_back(resting);
    }
}
