//! The sender's end.

use std::{collections::HashMap, sync::Arc};

use bytes::Bytes;
use hyper_util::rt::TokioIo;
use kedge_proto::{
    Commands, ForwardedCommand, Replies, forwarded_reply::Outcome, member_client::MemberClient,
};
use kedge_sbi::{ApiRoot, Dialler};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::task::AbortOnDropHandle;
use tonic::{
    Status,
    transport::{Channel, Endpoint},
};

use super::{Direction, MAX_BATCH, MAX_IN_FLIGHT, MAX_MESSAGE, Seal};

type Queued = (ForwardedCommand, oneshot::Sender<Outcome>);

/// A gRPC server, which is reached with the TLS of a [`Dialler`].
pub struct GrpcEndpoint {
    endpoint: Endpoint,
    root: ApiRoot,
    dialler: Dialler,
}

impl GrpcEndpoint {
    pub fn new(root: &ApiRoot, dialler: &Dialler, tune: impl FnOnce(Endpoint) -> Endpoint) -> Option<Self> {
        // tonic would want to do the TLS itself.
        let endpoint = Endpoint::from_shared(root.on_port(root.port(), false).to_string()).ok()?;
        let endpoint = tune(endpoint.origin(root.as_str().parse().ok()?));
        Some(Self { endpoint, root: root.clone(), dialler: dialler.clone() })
    }

    /// It connects when it is first used, and is driven by the current thread.
    pub fn channel(&self) -> Channel {
        let (root, dialler) = (self.root.clone(), self.dialler.clone());
        self.endpoint.connect_with_connector_lazy(tower::service_fn(move |_| {
            let (root, dialler) = (root.clone(), dialler.clone());
            async move { dialler.dial(&root, "h2").await.map(TokioIo::new) }
        }))
    }
}

pub(crate) struct Link {
    queue: mpsc::Sender<Queued>,
    _carrier: AbortOnDropHandle<()>,
}

impl Link {
    pub(crate) fn over(channel: Channel, seal: Arc<Seal>) -> Self {
        let (queue, queued) = mpsc::channel(MAX_IN_FLIGHT);
        Self { queue, _carrier: AbortOnDropHandle::new(tokio::spawn(carry(channel, seal, queued))) }
    }

    pub(super) async fn send(&self, command: ForwardedCommand) -> Result<Bytes, String> {
        let (reply, outcome) = oneshot::channel();
        self.queue.try_send((command, reply)).map_err(|_| "too many commands are waiting for the owner")?;
        match outcome.await.map_err(|_| "the stream to the owner has broken")? {
            Outcome::Reply(reply) => Ok(reply),
            Outcome::Trouble(why) => Err(why),
        }
    }
}

/// Opens a stream whenever there is something to send and the last one has ended.
async fn carry(channel: Channel, seal: Arc<Seal>, mut queued: mpsc::Receiver<Queued>) {
    let mut batch = Vec::new();
    while queued.recv_many(&mut batch, MAX_BATCH).await > 0 {
        if let Err(status) = converse(channel.clone(), &seal, std::mem::take(&mut batch), &mut queued).await {
            tracing::debug!(why = status.message(), "a stream to a member has ended");
        }
    }
}

/// When it ends, whoever still waits for a reply learns that none will come.
async fn converse(
    channel: Channel,
    seal: &Seal,
    mut batch: Vec<Queued>,
    queued: &mut mpsc::Receiver<Queued>,
) -> Result<(), Status> {
    let (waiting, (stream, messages)) = (Mutex::new(HashMap::new()), mpsc::channel(1));
    let send = async {
        loop {
            let commands = batch.drain(..).filter(|(_, reply)| !reply.is_closed()).map(|(command, reply)| {
                waiting.lock().insert(command.id, reply);
                command
            });
            let sealed = seal.close(Direction::ToOwner, &Commands { commands: commands.collect() })?;
            if stream.send(sealed).await.is_err() || queued.recv_many(&mut batch, MAX_BATCH).await == 0 {
                return Ok(());
            }
        }
    };
    let receive = async {
        let mut owner = MemberClient::new(channel).max_decoding_message_size(MAX_MESSAGE);
        let mut responses = owner.forward(ReceiverStream::new(messages)).await?.into_inner();
        while let Some(sealed) = responses.message().await? {
            for reply in seal.open::<Replies>(Direction::Back, &sealed)?.replies {
                waiting
                    .lock()
                    .remove(&reply.id)
                    .zip(reply.outcome)
                    .map(|(waiter, outcome)| waiter.send(outcome));
            }
        }
        Ok(())
    };
    tokio::select! {
        ended = send => ended,
        ended = receive => ended,
    }
}
