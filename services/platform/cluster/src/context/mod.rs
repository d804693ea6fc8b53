//! A UE's context: the record and the rules for changing it, and the actor that applies them.

mod actor;
mod custody;
mod record;
mod rehearsal;
mod residents;
mod stored;
mod turn;

pub(crate) use self::{
    actor::Taken,
    record::{Copies, Issue, Record, Work},
    residents::Residents,
};
pub use self::{custody::Custodian, rehearsal::Rehearsal, turn::Turn};
