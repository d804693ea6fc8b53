//! The service-based interface of TS 29.500: JSON over HTTP/2.
//!
//! A producer describes its operations in an [`Api`] and a [`Server`] serves them. A [`Consumer`]
//! calls other network functions, in this process or across the network. Both speak in
//! [`Request`] and [`Response`], and every refusal is a [`Problem`].

mod access;
pub mod audit;
mod certificate;
mod client;
mod consumer;
mod features;
pub mod habits;
pub mod header;
mod id_translation;
mod identity;
pub mod json;
mod message;
pub mod metrics;
mod notifier;
mod overload;
pub mod pem;
mod problem;
mod reloading;
mod router;
mod server;
mod time;
mod tls;
pub mod trace;
mod uri;

pub use access::{Callers, ClientName, Guard, OAuth2Config, Principal};
pub use certificate::CertifiedNames;
pub use client::{CallError, Client, Dialler};
pub use consumer::{Consumer, NfService, Offer, PeerStatus, PeersConfig, Target};
pub use features::{Feature, Features};
pub use http::{Method, StatusCode};
pub use identity::{Identity, NfType, SetId};
pub use message::{Answer, Request, Response};
pub use notifier::{NotifHosts, Notifier, ServiceDisableNotif};
pub use overload::ControlInformation;
pub use problem::{Cause, Problem};
pub use reloading::Reloading;
pub use router::{Api, Router};
pub use server::{HANDFUL, Limits, Server, Service, TlsSession, is_listener_thread};
pub use time::{DateTime, Deadline, Throttle};
pub use tls::{CallerTls, ListenerTls};
pub use uri::{ApiRoot, Uri, segment};
