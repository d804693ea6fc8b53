//! The USIM's side of AKA (TS 33.102 6.3.3).

use kedge_keys::{Autn, Auts, CkIk, Rand};

use super::Milenage;

#[derive(Clone)]
pub struct Usim {
    milenage: Milenage,
    /// The highest sequence number accepted so far.
    pub sqn: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("the USIM finds that the AUTN is not from its home network")]
    Mac,
    #[error("the USIM has seen a higher sequence number")]
    Synchronisation(Auts),
}

impl Usim {
    pub fn new(milenage: Milenage) -> Self {
        Self { milenage, sqn: 0 }
    }

    /// Checks the network's challenge, and gives RES, CK and IK.
    pub fn authenticate(&mut self, rand: &Rand, autn: &Autn) -> Result<([u8; 8], CkIk), Rejection> {
        let run = self.milenage.run(rand);
        let sqn = self.milenage.verify_autn(rand, &run, autn).ok_or(Rejection::Mac)?;
        if sqn <= self.sqn {
            return Err(Rejection::Synchronisation(self.milenage.auts(rand, self.sqn)));
        }
        self.sqn = sqn;
        Ok((run.res, run.keys))
    }
}
