//! What a listener knows of one connection, and how it ends one that is not used.

use std::{
    any::Any,
    cell::Cell,
    net::{self, Shutdown},
    os::fd::AsFd,
    rc::{Rc, Weak},
    sync::Arc,
    time::Duration,
};

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::dev::Extensions;
use tokio::net::TcpStream;

use crate::{Cause, CertifiedNames, Problem};

const MAX_BUFFERED: usize = 2 << 20;

/// What the TLS handshake established.
#[derive(Debug)]
pub struct TlsSession {
    /// As IANA numbers it.
    pub cipher_suite: u16,
    pub(crate) client: Option<CertifiedNames>,
}

pub(super) struct Connection {
    pub tls: Option<Arc<TlsSession>>,
    pub was_used: Cell<bool>,
    /// The octets of bodies that have not ended yet.
    buffered: Cell<usize>,
    /// actix-web has no idle limit for HTTP/2, so the socket is shut down from outside.
    socket: Option<net::TcpStream>,
}

/// One body's part of what its connection may buffer.
pub(super) struct Share<'a>(&'a Cell<usize>, usize);

impl Connection {
    pub(super) fn share(&self) -> Share<'_> {
        Share(&self.buffered, 0)
    }
}

impl Share<'_> {
    pub(super) fn grow(&mut self, octets: usize) -> Result<(), Problem> {
        self.1 += octets;
        self.0.update(|buffered| buffered + octets);
        (self.0.get() <= MAX_BUFFERED)
            .then_some(())
            .ok_or(Cause::NfCongestion.because("too many bodies on this connection are unfinished"))
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.0.update(|buffered| buffered - self.1);
    }
}

pub(super) fn accept(stream: &dyn Any, data: &mut Extensions, idle_timeout: Duration) {
    let (socket, tls) = match stream.downcast_ref::<TlsStream<TcpStream>>().map(|stream| stream.get_ref()) {
        Some((socket, tls)) => {
            let session = TlsSession {
                cipher_suite: tls.negotiated_cipher_suite().map_or(0, |suite| suite.suite().into()),
                client: tls.peer_certificates().and_then(<[_]>::first).map(|leaf| CertifiedNames::of(leaf)),
            };
            (Some(socket), Some(Arc::new(session)))
        }
        None => (stream.downcast_ref::<TcpStream>(), None),
    };
    let socket = socket.and_then(|socket| socket.as_fd().try_clone_to_owned().ok()).map(Into::into);
    let connection = Rc::new(Connection { tls, was_used: Cell::new(false), buffered: Cell::new(0), socket });
    tokio::task::spawn_local(close_when_idle(Rc::downgrade(&connection), idle_timeout));
    data.insert(connection);
}

async fn close_when_idle(connection: Weak<Connection>, idle_timeout: Duration) {
    // Short steps, so that this ends soon after its connection.
    let (step, mut idle) = (idle_timeout.min(Duration::from_secs(5)), Duration::ZERO);
    loop {
        tokio::time::sleep(step).await;
        let Some(connection) = connection.upgrade() else { return };
        idle = if connection.was_used.take() { Duration::ZERO } else { idle + step };
        if let Some(socket) = connection.socket.as_ref().filter(|_| idle >= idle_timeout) {
            socket.shutdown(Shutdown::Both).ok();
            return;
        }
    }
}
