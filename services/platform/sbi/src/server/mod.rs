//! The listener: actix-web speaks HTTP, and hands each request to a front-end actor.

mod connection;
mod front_end;

use std::{io, net::TcpListener, rc::Rc, sync::Arc, time::Duration};

use actix::ArbiterHandle;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, dev::ServerHandle, web};
use bytes::{Bytes, BytesMut};
use futures_util::{StreamExt, future::BoxFuture};
use http::{HeaderName, HeaderValue};
use rustls::ServerConfig;
use tokio::{sync::Semaphore, task::JoinHandle};

use self::{
    connection::Connection,
    front_end::{Desk, FrontEnds},
};
pub use self::{
    connection::TlsSession,
    front_end::{HANDFUL, is_listener_thread},
};
use crate::{Answer, Cause, DateTime, Deadline, Problem, Request, Response, message::MAX_BODY};

/// More than may be in flight, so that an excess is refused here and does not queue at the client.
const MAX_STREAMS_PER_CONNECTION: u32 = 4096;
/// A body up to this size is read to its end, because curl takes an early 413 for a broken stream.
const MAX_DISCARDED: usize = 1024 * 1024;
const MAX_CONNECTIONS_PER_WORKER: usize = 4096;
const MAX_HEADER_OCTETS: u32 = 32 * 1024;

/// Also the PING interval, which may not be shorter (TS 29.500 5.2.6).
const KEEP_ALIVE: Duration = Duration::from_secs(60);

/// What answers the requests of a listener; usually a [`Router`](crate::Router).
pub trait Service: Send + Sync {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response>;

    /// Whether [`Self::serve`] would refuse the request at once, for overload.
    fn sheds(&self, _request: &Request) -> bool {
        false
    }
}

/// What one listener takes on.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub workers: usize,
    pub max_in_flight: usize,
    pub request_timeout: Duration,
    /// A connection that brings no request for this long is closed.
    pub idle_timeout: Duration,
    /// Whether a request's own deadline counts (TS 29.500 6.11.2), which needs clocks that agree.
    pub client_deadlines: bool,
}

impl Default for Limits {
    fn default() -> Self {
        // AMFs give up after ten seconds, and should hear why before they do.
        Self {
            workers: 1,
            max_in_flight: 1024,
            request_timeout: Duration::from_secs(8),
            idle_timeout: Duration::from_secs(600),
            client_deadlines: true,
        }
    }
}

/// Serves HTTP/2 by prior knowledge, and HTTP/1.1.
pub struct Server {
    handle: ServerHandle,
    running: JoinHandle<io::Result<()>>,
}

/// What each worker thread has.
struct Worker {
    front_ends: FrontEnds,
    /// A stream limit does not bound work, because a reset stream's handler runs on.
    in_flight: Arc<Semaphore>,
    limits: Limits,
}

impl Server {
    pub fn start(listener: TcpListener, service: Arc<dyn Service>, limits: Limits) -> io::Result<Self> {
        Self::start_with(listener, None, service, limits, &[])
    }

    /// A connection stays on one thread, which passes requests on to the `helpers` when it has too many.
    pub fn start_with(
        listener: TcpListener,
        tls: Option<ServerConfig>,
        service: Arc<dyn Service>,
        limits: Limits,
        helpers: &[ArbiterHandle],
    ) -> io::Result<Self> {
        let helpers: Arc<[Desk]> = helpers.iter().map(|thread| Desk::on(thread, &service)).collect();
        let in_flight = Arc::new(Semaphore::new(limits.max_in_flight.min(Semaphore::MAX_PERMITS)));
        let app = move || {
            let worker = Worker {
                front_ends: FrontEnds::on_this_thread(&service, helpers.clone()),
                in_flight: in_flight.clone(),
                limits,
            };
            App::new().app_data(web::Data::new(worker)).default_service(web::to(serve))
        };
        let server = HttpServer::new(app)
            .workers(limits.workers)
            .max_connections(MAX_CONNECTIONS_PER_WORKER)
            .h2_max_concurrent_streams(MAX_STREAMS_PER_CONNECTION)
            .h2_max_header_list_size(MAX_HEADER_OCTETS)
            .keep_alive(KEEP_ALIVE)
            .shutdown_timeout(limits.request_timeout.as_secs() + 2)
            .disable_signals()
            .on_connect(move |stream, data| connection::accept(stream, data, limits.idle_timeout));
        let server = match tls {
            Some(tls) => server.listen_rustls_0_23(listener, tls)?.run(),
            None => server.listen(listener)?.run(),
        };
        Ok(Self { handle: server.handle(), running: tokio::spawn(server) })
    }

    /// Stops accepting, sends GOAWAY, and waits for the requests in flight.
    pub async fn stop(self) {
        self.handle.stop(true).await;
        if let Ok(Err(error)) = self.running.await {
            tracing::warn!(%error, "a listener stopped with an error");
        }
    }

    /// Closes the listener and all its connections at once.
    pub async fn abort(self) {
        self.handle.stop(false).await;
    }
}

async fn serve(worker: web::Data<Worker>, head: HttpRequest, payload: web::Payload) -> HttpResponse {
    let response = worker.serve(&head, payload).await;
    to_actix(response.unwrap_or_else(Response::from))
}

impl Worker {
    async fn serve(&self, head: &HttpRequest, payload: web::Payload) -> Answer {
        let mut request = from_actix(head, Deadline::after(self.limits.request_timeout))?;
        let connection = head
            .conn_data::<Rc<Connection>>()
            .ok_or(Cause::SystemFailure.because("the connection is unknown"))?;
        connection.was_used.set(true);
        request.tls = connection.tls.clone();
        // Only a whole request takes a place, so a client that stalls holds up nobody else.
        request.body = read_body(&request, payload, connection).await?;

        // The router sheds by occupancy, and at 100 it sheds everything.
        let (max, free) = (self.limits.max_in_flight.max(1), self.in_flight.available_permits());
        let permit = self.in_flight.clone().try_acquire_owned().ok();
        request.occupancy =
            permit.as_ref().map_or(100, |_| (max.saturating_sub(free).saturating_mul(100) / max) as u8);
        if let Some(wanted_by) = request.wanted_by().filter(|_| self.limits.client_deadlines) {
            request.deadline = request.deadline.at_most(wanted_by.since(DateTime::now()));
        }
        self.front_ends.serve(request, permit).await
    }
}

async fn read_body(
    request: &Request,
    mut payload: web::Payload,
    connection: &Connection,
) -> Result<Bytes, Problem> {
    let too_large = || Cause::ContentTooLarge.because(format!("a body may have at most {MAX_BODY} octets"));
    let announced = request.header(http::header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    if announced.is_some_and(|length: u64| length > MAX_DISCARDED as u64) {
        return Err(too_large());
    }
    let read = async {
        let (mut body, mut length, mut share) = (BytesMut::new(), 0, connection.share());
        while let Some(chunk) = payload.next().await.filter(|_| length <= MAX_DISCARDED) {
            let chunk = chunk.map_err(|_| Cause::InvalidMsgFormat.because("the body broke off"))?;
            length += chunk.len();
            if length <= MAX_BODY {
                share.grow(chunk.len())?;
                body.extend_from_slice(&chunk);
            }
        }
        if length <= MAX_BODY { Ok(body.freeze()) } else { Err(too_large()) }
    };
    request
        .deadline
        .bound(read)
        .await
        .map_err(|_| Cause::TimedOutRequest.because("the body did not arrive in time"))?
}

// actix-web has its own, older edition of the `http` types.

fn from_actix(head: &HttpRequest, deadline: Deadline) -> Result<Request, Problem> {
    let method =
        head.method().as_str().parse().map_err(|_| Cause::NotImplemented.because("unknown method"))?;
    let path = head.uri().path_and_query().map_or("/", |path| path.as_str());
    let mut request = Request::new(method, path, deadline);
    for (name, value) in head.headers() {
        let header = (HeaderName::from_bytes(name.as_ref()), HeaderValue::from_bytes(value.as_bytes()));
        if let (Ok(name), Ok(value)) = header {
            let appended = request.headers.try_append(name, value);
            appended.map_err(|_| Cause::InvalidMsgFormat.because("too many headers"))?;
        }
    }
    Ok(request)
}

fn to_actix(response: Response) -> HttpResponse {
    let mut builder = HttpResponse::build(response.status.as_u16().try_into().unwrap_or_default());
    for (name, value) in &response.headers {
        builder.append_header((name.as_str(), value.as_bytes()));
    }
    builder.body(response.body)
}
