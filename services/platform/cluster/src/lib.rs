//! Makes any number of members act as one network function.
//!
//! A network function describes itself as a [`Role`] and its procedures as [`Command`]s, both
//! free of I/O. The [`Set`] turns that into an [`Nf`], which routes requests, runs each command in
//! its UE's actor, stores the result before it is answered, and sees follow-up work through.
//!
//! The store is the truth. Ownership of a UE only saves conflicts, so members that disagree about
//! it are slow and never wrong.

mod callbacks;
mod config;
mod context;
mod follow_up;
mod forward;
mod membership;
mod nf;
mod role;
mod routing;
mod set;
pub mod stored;
mod telemetry;

pub use callbacks::Callbacks;
pub use config::{ActorsConfig, Route, SetConfig};
pub use context::{Custodian, Rehearsal, Turn};
pub use forward::GrpcEndpoint;
pub use membership::{MemberStatus, Standing};
pub use nf::Nf;
pub use role::{Command, Commands, Role};
pub use routing::{Redirects, was_relayed};
pub use set::{Local, Set, SetStatus};
