//! The connection to one server.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use h2::{Ping, Reason, client::SendRequest};
use tokio::sync::{Mutex, Semaphore};

use super::{CallError, Dialler};
use crate::{ApiRoot, Request, Response, Uri, message::MAX_BODY, trace};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Calls to one server from one thread. A server that hangs cannot hold more than this.
const MAX_IN_FLIGHT: usize = 2048;

/// `h2` closes a connection on which many small frames wait to be read, and judges that by the
/// window. This one has room for a small reply to every call at once.
const CONNECTION_WINDOW: u32 = 1024 * MAX_IN_FLIGHT as u32;

/// A server that drains refuses streams until its GOAWAY has been seen.
const MAX_ATTEMPTS: usize = 3;

pub(super) struct Origin {
    dialler: Dialler,
    connection: Mutex<Option<SendRequest<Bytes>>>,
    in_flight: Semaphore,
    responses: AtomicU64,
}

impl Origin {
    pub(super) fn new(dialler: Dialler) -> Self {
        Self {
            dialler,
            connection: Mutex::default(),
            in_flight: Semaphore::new(MAX_IN_FLIGHT),
            responses: 0.into(),
        }
    }

    pub(super) async fn exchange(&self, uri: &Uri, request: &Request) -> Result<Response, CallError> {
        let root = uri.root();
        let permit = self.in_flight.try_acquire();
        let _permit =
            permit.map_err(|_| CallError::NotDelivered(format!("too many calls to {root} are waiting")))?;

        let responses_before = self.responses.load(Relaxed);
        if let Ok(result) = request.deadline.bound(self.attempts(uri, request)).await {
            return result;
        }
        // Nothing at all came back meanwhile: the connection may be dead without having been closed.
        if self.responses.load(Relaxed) == responses_before
            && let Ok(mut connection) = self.connection.try_lock()
        {
            *connection = None;
        }
        Err(CallError::NoResponse(format!("{root} did not answer in time")))
    }

    async fn attempts(&self, uri: &Uri, request: &Request) -> Result<Response, CallError> {
        let root = uri.root();
        for _ in 0..MAX_ATTEMPTS {
            let mut connection = self.connection(root).await?;
            let Ok((response, mut body)) =
                connection.send_request(head(uri, request)?, request.body.is_empty())
            else {
                // Closed just now, or out of stream ids.
                *self.connection.lock().await = None;
                continue;
            };
            if !request.body.is_empty() {
                // If this fails, the response says why.
                body.send_data(request.body.clone(), true).ok();
            }
            match response.await {
                Ok(response) => {
                    self.responses.fetch_add(1, Relaxed);
                    return read(uri, response).await;
                }
                Err(error) if was_not_processed(&error) => {}
                Err(error) => return Err(broken(root, &error)),
            }
        }
        Err(CallError::NotDelivered(format!("{root} takes no new requests")))
    }

    async fn connection(&self, root: &ApiRoot) -> Result<SendRequest<Bytes>, CallError> {
        let mut slot = self.connection.lock().await;
        if let Some(connection) = slot.clone()
            && let Ok(connection) = connection.ready().await
        {
            return Ok(connection);
        }
        let connection = tokio::time::timeout(CONNECT_TIMEOUT, Box::pin(connect(&self.dialler, root))).await;
        let connection = connection
            .map_err(|_| CallError::NotDelivered(format!("{root} did not accept a connection in time")))??;
        Ok(slot.insert(connection).clone())
    }
}

async fn connect(dialler: &Dialler, root: &ApiRoot) -> Result<SendRequest<Bytes>, CallError> {
    let failed =
        |error: &dyn std::error::Error| CallError::NotDelivered(format!("cannot connect to {root}: {error}"));
    let stream = dialler.dial(root, "h2").await?;

    let handshake = h2::client::Builder::new()
        .enable_push(false)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .max_header_list_size(MAX_BODY as u32)
        .handshake(stream);
    let (sender, mut connection) = handshake.await.map_err(|error| failed(&error))?;
    // A listener that is closing can still complete the TCP handshake. Hearing from the server
    // first keeps a request from being lost there, where nobody could tell whether it was served.
    if let Some(mut ping) = connection.ping_pong() {
        tokio::select! {
            pong = ping.ping(Ping::opaque()) => pong.map(drop).map_err(|error| failed(&error))?,
            _ = &mut connection => return Err(CallError::NotDelivered(format!("{root} closed the connection, or does not speak HTTP/2"))),
        }
    }
    tokio::spawn(connection);
    Ok(sender)
}

pub(super) fn head(uri: &Uri, request: &Request) -> Result<http::Request<()>, CallError> {
    let head = http::Request::builder()
        .method(&request.method)
        .uri([uri.root().as_str(), uri.path()].concat())
        .body(());
    let mut head =
        head.map_err(|error| CallError::NoRoute(format!("no valid URI at {}: {error}", uri.root())))?;
    let headers = head.headers_mut();
    headers.clone_from(&request.headers);
    if !request.body.is_empty() {
        headers.insert(http::header::CONTENT_LENGTH, request.body.len().into());
    }
    trace::inject(headers);
    Ok(head)
}

async fn read(uri: &Uri, response: http::Response<h2::RecvStream>) -> Result<Response, CallError> {
    let (head, mut stream) = response.into_parts();
    let mut body = BytesMut::new();
    while let Some(chunk) = stream.data().await {
        let chunk = chunk.map_err(|error| broken(uri.root(), &error))?;
        if body.len() + chunk.len() > MAX_BODY {
            return Err(CallError::BadResponse(format!("{} sent more than {MAX_BODY} octets", uri.root())));
        }
        stream.flow_control().release_capacity(chunk.len()).map_err(|error| broken(uri.root(), &error))?;
        body.extend_from_slice(&chunk);
    }
    Ok(Response {
        headers: head.headers,
        body: body.freeze(),
        source: Some(uri.clone()),
        ..Response::new(head.status)
    })
}

/// RFC 9113 8.7.
fn was_not_processed(error: &h2::Error) -> bool {
    error.is_remote() && (error.is_go_away() || error.reason() == Some(Reason::REFUSED_STREAM))
}

fn broken(root: &ApiRoot, error: &h2::Error) -> CallError {
    let why = error.reason().map_or("the connection was lost".into(), |reason| reason.to_string());
    CallError::NoResponse(format!("the call to {root} broke off: {why}"))
}
