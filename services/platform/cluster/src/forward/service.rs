//! The owner's end: the gRPC listener.

use std::{io, net, sync::Arc, time::Duration};

use futures_util::{
    FutureExt as _, Stream, StreamExt, TryStreamExt,
    future::{BoxFuture, ready},
    stream::{self, BoxStream},
};
use kedge_proto::{
    Commands, ForwardedCommand, ForwardedReply, Replies, Sealed,
    forwarded_reply::Outcome,
    member_server::{Member, MemberServer},
};
use kedge_sbi::trace::{self, SpanKind};
use opentelemetry::context::FutureExt;
use tokio::{
    net::{TcpListener, TcpStream},
    time::{sleep, timeout},
};
use tokio_rustls::{TlsAcceptor, rustls::ServerConfig};
use tonic::{
    Request, Response, Status, Streaming,
    transport::{self, Server, server::TcpIncoming},
};
use tonic_health::{
    pb::health_server::HealthServer,
    server::{HealthReporter, HealthService},
};

use super::{Direction, MAX_BATCH, MAX_IN_FLIGHT, MAX_MESSAGE};
use crate::Set;

/// For a TLS handshake, and for the first proof of membership.
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_HANDSHAKES: usize = 256;
const MAX_STREAMS: u32 = 16;

pub(crate) fn serve(
    set: Arc<Set>,
    listener: net::TcpListener,
    tls: Option<ServerConfig>,
    health: HealthReporter,
) -> io::Result<BoxFuture<'static, Result<(), transport::Error>>> {
    listener.set_nonblocking(true)?;
    let incoming = TcpIncoming::from(TcpListener::from_std(listener)?).with_nodelay(Some(true));
    let incoming = incoming.filter_map(|stream| ready(stream.ok()));
    let server = Server::builder()
        .max_concurrent_streams(MAX_STREAMS)
        .http2_keepalive_interval(Some(Duration::from_secs(30)))
        .add_service(HealthServer::new(HealthService::from_health_reporter(health)))
        .add_service(MemberServer::new(Owner(set)).max_decoding_message_size(MAX_MESSAGE));
    let Some(mut tls) = tls else {
        return Ok(server.serve_with_incoming(opened(incoming.map(preface))).boxed());
    };

    tls.alpn_protocols = vec![b"h2".into()];
    let acceptor = TlsAcceptor::from(Arc::new(tls));
    Ok(server.serve_with_incoming(opened(incoming.map(move |stream| acceptor.accept(stream)))).boxed())
}

/// The connections whose opening succeeds in time. After that, PINGs find the silent ones.
fn opened<T>(
    openings: impl Stream<Item: Future<Output = io::Result<T>>>,
) -> impl Stream<Item = io::Result<T>> {
    openings
        .map(|opening| timeout(PATIENCE, opening))
        .buffer_unordered(MAX_HANDSHAKES)
        .filter_map(|ended| ready(ended.ok().filter(Result::is_ok)))
}

/// Waits for as many octets as HTTP/2 opens with.
async fn preface(stream: TcpStream) -> io::Result<TcpStream> {
    while (1..24).contains(&stream.peek(&mut [0; 24]).await?) {
        sleep(Duration::from_millis(10)).await;
    }
    Ok(stream)
}

struct Owner(Arc<Set>);

#[tonic::async_trait]
impl Member for Owner {
    type ForwardStream = BoxStream<'static, Result<Sealed, Status>>;

    async fn forward(
        &self,
        request: Request<Streaming<Sealed>>,
    ) -> Result<Response<Self::ForwardStream>, Status> {
        let (set, opening, closing) = (self.0.clone(), self.0.seal.clone(), self.0.seal.clone());
        let mut batches =
            request.into_inner().map(move |sealed| opening.open::<Commands>(Direction::ToOwner, &sealed?));
        let first = timeout(PATIENCE, batches.next()).await.ok().flatten();
        let first = first.ok_or_else(|| Status::unauthenticated("no proof of membership in this set"))??;

        let commands = stream::iter([Ok(first)])
            .chain(batches)
            .map_ok(|batch| stream::iter(batch.commands).map(Ok::<_, Status>))
            .try_flatten();
        let replies = commands
            .map_ok(move |command| run(set.clone(), command).map(Ok))
            .try_buffer_unordered(MAX_IN_FLIGHT);
        let responses = replies.ready_chunks(MAX_BATCH).map(move |replies| {
            closing.close(
                Direction::Back,
                &Replies { replies: replies.into_iter().collect::<Result<_, Status>>()? },
            )
        });
        Ok(Response::new(responses.boxed()))
    }
}

async fn run(set: Arc<Set>, command: ForwardedCommand) -> ForwardedReply {
    let (id, trace) = (command.id, trace::from_fields(&command.trace));
    let outcome = match set.receive(command) {
        Some(receiving) => {
            // A step takes its parent when it is made, so it must be made within the sender's trace.
            let step = async { trace::step(SpanKind::Server, "kedge.v1.Member/Forward", receiving).await };
            step.with_context(trace).await
        }
        None => Err("this member has no such command".into()),
    };
    ForwardedReply { id, outcome: Some(outcome.map_or_else(Outcome::Trouble, Outcome::Reply)) }
}
