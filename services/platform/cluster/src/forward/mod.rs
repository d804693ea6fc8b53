//! Forwarding a command to its UE's owner over gRPC, from both ends.
//!
//! Each thread has one stream to each member, and commands that are ready together share a message.

mod link;
mod service;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use kedge_proto::{ForwardedCommand, Sealed};
use kedge_sbi::{DateTime, Deadline, Problem, trace};
use kedge_store::{Keyring, Name, Store};
use prost::Message;
use tonic::Status;

pub use self::link::GrpcEndpoint;
pub(crate) use self::{link::Link, service::serve};
use crate::{
    Command, Nf,
    context::{Copies, Issue},
    membership::Sibling,
    stored,
};

const MAX_BATCH: usize = 32;
/// A batch of the largest commands.
const MAX_MESSAGE: usize = 4 << 20;
const MAX_IN_FLIGHT: usize = 4096;

/// Runs one kind of command that has arrived from another member.
pub(crate) type Receiver<R> = fn(Arc<Nf<R>>, ForwardedCommand) -> Receiving;
pub(crate) type Receiving = BoxFuture<'static, Result<Bytes, String>>;

/// After an error, the owner may or may not have run the command.
pub(crate) async fn forward<C: Command>(
    owner: &Sibling,
    ue: Name,
    command: &C,
    issue: Issue,
    deadline: Deadline,
) -> Result<Result<C::Reply, Problem>, String> {
    // The rest is kept for serving the request here.
    let timeout = deadline.remaining() / 2;
    let command = ForwardedCommand {
        id: issue.id,
        issued: issue.time.micros(),
        name: C::NAME.into(),
        record_name: stored::octets(&ue.0),
        arguments: to_json(command)?,
        timeout: timeout.as_micros() as u64,
        trace: trace::to_fields(),
    };
    let reply = tokio::time::timeout(timeout, owner.link().send(command)).await;
    from_json(&reply.map_err(|_| "the owner did not answer in time")??)
}

pub(crate) fn receiver<C: Command>(nf: Arc<Nf<C::Role>>, forwarded: ForwardedCommand) -> Receiving {
    Box::pin(async move {
        let ue = Name::from_slice(&forwarded.record_name).ok_or("malformed record name")?;
        let command: C = from_json(&forwarded.arguments)?;
        let issue = Issue {
            id: forwarded.id,
            time: DateTime::from_micros(forwarded.issued),
            copies: Copies::AtSender,
        };
        // Never forwarded again, whoever this member takes for the owner.
        let reply =
            nf.ask_here(ue, command, issue, Deadline::after(Duration::from_micros(forwarded.timeout))).await;
        to_json(&reply.map_err(|trouble| trouble.to_string())?)
    })
}

/// Seals what members say to each other, with the keys of the store and bound to its set.
pub(crate) struct Seal {
    keyring: Keyring,
    set: [u8; 32],
}

#[derive(Clone, Copy)]
enum Direction {
    ToOwner,
    Back,
}

impl Seal {
    pub(crate) fn of(store: &Store) -> Self {
        Self { keyring: store.keyring().clone(), set: *store.derive("members", &[]).expose() }
    }

    fn binding(&self, direction: Direction) -> Vec<u8> {
        [&self.set[..], &[direction as u8]].concat()
    }

    fn close(&self, direction: Direction, message: &impl Message) -> Result<Sealed, Status> {
        let sealed = self.keyring.seal(&self.binding(direction), &stored::wiped(message.encode_to_vec()));
        sealed.map(|(_, value)| Sealed { value: value.into() }).map_err(|_| Status::internal("cannot seal"))
    }

    fn open<T: Message + Default>(&self, direction: Direction, sealed: &Sealed) -> Result<T, Status> {
        let opened = self.keyring.open(&self.binding(direction), &sealed.value);
        let opened = opened.map_err(|_| Status::unauthenticated("no proof of membership in this set"))?;
        T::decode(opened.content).map_err(|_| Status::invalid_argument("malformed message"))
    }
}

fn to_json(value: &impl serde::Serialize) -> Result<Bytes, String> {
    serde_json::to_vec(value).map(stored::wiped).map_err(|_| "cannot write JSON".into())
}

fn from_json<T: serde::de::DeserializeOwned>(octets: &[u8]) -> Result<T, String> {
    serde_json::from_slice(octets).map_err(|_| "malformed JSON".into())
}
