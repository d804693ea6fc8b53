//! A TCP proxy that fails on demand.

use std::{net::SocketAddr, sync::Arc};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};

use super::free_address;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    None,
    /// Requests arrive, and replies are held back.
    HoldReplies,
    /// Nothing passes, and nothing is closed: a network partition.
    HoldAll,
    /// Connections are closed.
    Cut,
}

/// Sees, and may change, each chunk on its way to the server.
type Filter = Arc<dyn Fn(&mut [u8]) -> Option<Fault> + Send + Sync>;

pub struct Proxy {
    pub address: SocketAddr,
    fault: watch::Sender<Fault>,
    _task: JoinSet<()>,
}

impl Proxy {
    pub async fn to(server: SocketAddr) -> anyhow::Result<Self> {
        Self::filtering(server, |_| None).await
    }

    /// If `filter` returns a fault, that one sets in before the chunk is passed on.
    pub async fn filtering(
        server: SocketAddr,
        filter: impl Fn(&mut [u8]) -> Option<Fault> + Send + Sync + 'static,
    ) -> anyhow::Result<Self> {
        let (address, fault) = (free_address()?, watch::Sender::new(Fault::None));
        let mut task = JoinSet::new();
        task.spawn(accept(TcpListener::bind(address).await?, server, fault.clone(), Arc::new(filter)));
        Ok(Self { address, fault, _task: task })
    }

    pub fn set(&self, fault: Fault) {
        self.fault.send_replace(fault);
    }

    pub fn fault(&self) -> Fault {
        *self.fault.borrow()
    }
}

async fn accept(listener: TcpListener, server: SocketAddr, fault: watch::Sender<Fault>, filter: Filter) {
    let mut connections = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        connections.spawn(relay(client, server, fault.clone(), filter.clone()));
    }
}

async fn relay(
    mut client: TcpStream,
    server: SocketAddr,
    fault: watch::Sender<Fault>,
    filter: Filter,
) -> std::io::Result<()> {
    let mut server = TcpStream::connect(server).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    let inspect = |chunk: &mut [u8]| {
        filter(chunk).map(|new| fault.send_replace(new));
    };
    let mut cut = fault.subscribe();
    tokio::select! {
        ended = pump(from_client, to_server, fault.subscribe(), &[Fault::None, Fault::HoldReplies], inspect) => ended,
        ended = pump(from_server, to_client, fault.subscribe(), &[Fault::None], |_| {}) => ended,
        _ = cut.wait_for(|fault| *fault == Fault::Cut) => Ok(()),
    }
}

async fn pump(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut fault: watch::Receiver<Fault>,
    passes: &[Fault],
    inspect: impl Fn(&mut [u8]),
) -> std::io::Result<()> {
    let mut chunk = Vec::with_capacity(64 * 1024);
    while from.read_buf(&mut chunk).await? > 0 {
        inspect(&mut chunk);
        fault.wait_for(|fault| passes.contains(fault)).await.map(drop).map_err(std::io::Error::other)?;
        to.write_all(&chunk).await?;
        chunk.clear();
    }
    Ok(())
}
