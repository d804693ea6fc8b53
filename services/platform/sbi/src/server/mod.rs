//! The listener: actix-web speaks HTTP, and hands each request to a front-end actor.

mod front_end;

use std::{io, net::TcpListener, sync::Arc, time::Duration};

use actix::{Actor, Addr};
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, dev::ServerHandle, web};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderName, HeaderValue};
use tokio::{sync::Semaphore, task::JoinHandle};

use self::front_end::{Admitted, FrontEnd};
use crate::{Answer, Cause, Deadline, Problem, Request, Response, message::MAX_BODY};

const MAX_STREAMS_PER_CONNECTION: u32 = 1024;
const MAX_CONNECTIONS_PER_WORKER: usize = 4096;
const MAX_HEADER_OCTETS: u32 = 32 * 1024;

/// Also the PING interval, which may not be shorter (TS 29.500 5.2.6).
const KEEP_ALIVE: Duration = Duration::from_secs(60);

/// What answers the requests of a listener; usually a [`Router`](crate::Router).
pub trait Service: Send + Sync {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response>;
}

/// What one listener takes on.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub workers: usize,
    pub max_in_flight: usize,
    pub request_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        // AMFs give up after ten seconds, and should hear why before they do.
        Self { workers: 1, max_in_flight: 4096, request_timeout: Duration::from_secs(8) }
    }
}

/// Serves HTTP/2 by prior knowledge, and HTTP/1.1.
pub struct Server {
    handle: ServerHandle,
    running: JoinHandle<io::Result<()>>,
}

/// What each worker thread has.
struct Worker {
    front_end: Addr<FrontEnd>,
    /// A stream limit does not bound work, because a reset stream's handler runs on.
    in_flight: Arc<Semaphore>,
    request_timeout: Duration,
}

impl Server {
    pub fn start(listener: TcpListener, service: Arc<dyn Service>, limits: Limits) -> io::Result<Self> {
        let in_flight = Arc::new(Semaphore::new(limits.max_in_flight.min(Semaphore::MAX_PERMITS)));
        let app = move || {
            let worker = Worker {
                front_end: FrontEnd::new(service.clone()).start(),
                in_flight: in_flight.clone(),
                request_timeout: limits.request_timeout,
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
            .listen(listener)?
            .run();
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
        let mut request = from_actix(head, Deadline::after(self.request_timeout))?;
        let permit = self.in_flight.clone().try_acquire_owned();
        let permit = permit.map_err(|_| Cause::NfCongestion.because("too many requests are in flight"))?;
        request.body = read_body(&request, payload).await?;
        let response = self.front_end.send(Admitted { request, permit }).await;
        response.map_err(|_| Cause::SystemFailure.because("the front end has stopped"))
    }
}

async fn read_body(request: &Request, payload: web::Payload) -> Result<Bytes, Problem> {
    let too_large = || Cause::ContentTooLarge.because(format!("a body may have at most {MAX_BODY} octets"));
    let announced = request.header(http::header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    if announced.is_some_and(|length: u64| length > MAX_BODY as u64) {
        return Err(too_large());
    }
    let body = request.deadline.bound(payload.to_bytes_limited(MAX_BODY)).await;
    body.map_err(|_| Cause::TimedOutRequest.because("the body did not arrive in time"))?
        .map_err(|_| too_large())?
        .map_err(|_| Cause::InvalidMsgFormat.because("the body broke off"))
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
