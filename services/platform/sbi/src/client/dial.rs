//! Opens connections, with TLS where the address asks for it.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, lookup_host},
};

use super::CallError;
use crate::{ApiRoot, CallerTls, tls::Connector};

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

#[derive(Clone, Default)]
pub struct Dialler(Arc<Connector>);

impl Dialler {
    /// `section` names these settings in errors.
    pub fn new(section: &'static str, tls: CallerTls) -> Result<Self, String> {
        Connector::new(section, tls).map(|connector| Self(Arc::new(connector)))
    }

    /// `protocol` is the name for ALPN.
    pub async fn dial(&self, root: &ApiRoot, protocol: &str) -> Result<Box<dyn Stream>, CallError> {
        let failed = |error: io::Error| match error.kind() {
            io::ErrorKind::NetworkUnreachable | io::ErrorKind::HostUnreachable => {
                CallError::NoRoute(format!("no route to {root}"))
            }
            _ => CallError::NotDelivered(format!("cannot connect to {root}: {error}")),
        };
        let stream = TcpStream::connect(resolve(root).await?.as_slice()).await.map_err(failed)?;
        stream.set_nodelay(true).map_err(failed)?;
        Ok(match root.is_tls() {
            true => Box::new(self.0.secure(root.host(), protocol, stream).await.map_err(failed)?),
            false => Box::new(stream),
        })
    }
}

pub(crate) async fn resolve(root: &ApiRoot) -> Result<Vec<SocketAddr>, CallError> {
    match lookup_host((root.host(), root.port())).await {
        Ok(addresses) => Ok(addresses.collect()),
        // As curl and browsers have it, and not every resolver.
        Err(_) if root.host().ends_with(".localhost") => Ok(vec![(Ipv4Addr::LOCALHOST, root.port()).into()]),
        Err(error) => Err(CallError::NoRoute(format!("cannot resolve {root}: {error}"))),
    }
}
