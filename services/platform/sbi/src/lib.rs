//! The service-based interface of TS 29.500: JSON over HTTP/2.
//!
//! A producer describes its operations in an [`Api`] and a [`Server`] serves them. A [`Consumer`]
//! calls other network functions, in this process or across the network. Both speak in
//! [`Request`] and [`Response`], and every refusal is a [`Problem`].

mod certificate;
mod client;
mod consumer;
mod features;
pub mod habits;
pub mod header;
mod identity;
pub mod json;
mod message;
pub mod pem;
mod problem;
mod reloading;
mod router;
mod server;
mod time;
pub mod trace;
mod uri;

pub use certificate::CertifiedNames;
pub use client::{CallError, Client};
pub use consumer::{Consumer, PeersConfig, Target};
pub use features::{Feature, Features};
pub use http::{Method, StatusCode};
pub use identity::{Identity, NfType, SetId};
pub use message::{Answer, Request, Response};
pub use problem::{Cause, Problem};
pub use reloading::Reloading;
pub use router::{Api, Router};
pub use server::{Limits, Server, Service};
pub use time::{DateTime, Deadline, Throttle};
pub use uri::{ApiRoot, Uri, segment};
