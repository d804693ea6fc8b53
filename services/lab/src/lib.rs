//! A simulated phone and 5G core around Kedge, for the demo, the tests and the load generator.
//!
//! The peers write and read their messages themselves and share no message type with Kedge. Every
//! key of a lab subscriber follows from its SUPI, so none of this protects anything.

mod af;
mod amf;
mod application;
mod caller;
mod cli;
mod demo;
mod eap;
mod narrator;
mod nrf;
mod prose;
mod race;
pub mod rig;
pub mod sim;
mod steering;
mod udm;
mod ue;

pub use af::{Af, ApplicationKey};
pub use amf::{Amf, Challenge, Registration};
pub use application::{Application, Visitor, password};
pub use caller::{Caller, Failure};
pub use cli::main;
pub use eap::{Supplicant, tls_identity};
pub use narrator::Narrator;
pub use nrf::Nrf;
pub use prose::{Bsf, Relay, RemoteUe};
pub use race::Race;
pub use steering::Steering;
pub use udm::{Udm, UdmConfig};
pub use ue::Ue;
