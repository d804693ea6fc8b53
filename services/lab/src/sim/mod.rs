//! The cryptography that a USIM and its home network share.

mod milenage;
mod suci;
mod usim;

pub use milenage::Milenage;
pub use suci::{Scheme, conceal};
pub(crate) use suci::{SuciFault, deconceal};
pub use usim::{Rejection, Usim};
