//! Real processes on loopback: Kedge members and Redis servers that end when they are dropped.

mod certificates;
mod member;
mod process;
mod proxy;
mod redis;

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener},
    sync::{
        Arc, LazyLock,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::Context;
use kedge_sbi::{ApiRoot, Deadline, Limits, Server, Service};

pub use self::{
    certificates::{Authority, Credentials},
    member::{Member, Program, merge},
    process::{Process, Signal},
    proxy::{Fault, Proxy},
    redis::{Redis, RedisNode, Topology},
};

/// How long anything that should happen soon is waited for.
const PATIENCE: Duration = Duration::from_secs(60);

/// A loopback address that is free, and stays free while its process restarts: the port lies
/// below those that the kernel gives to outgoing connections.
pub fn free_address() -> anyhow::Result<SocketAddr> {
    const PORTS: u32 = 20_000;
    static NEXT: LazyLock<AtomicU32> = LazyLock::new(|| rand::random_range(0..PORTS).into());
    let candidates = (0..PORTS).map(|_| {
        SocketAddr::from((Ipv4Addr::LOCALHOST, 12_000 + (NEXT.fetch_add(1, Relaxed) % PORTS) as u16))
    });
    // Connecting, unlike binding, leaves no socket that a child being started could inherit.
    let mut free = candidates.filter(|address| std::net::TcpStream::connect(address).is_err());
    free.next().context("no port is free")
}

/// Serves a simulated peer on a free port.
pub fn serve(service: Arc<dyn Service>) -> anyhow::Result<(Server, ApiRoot)> {
    let address = free_address()?;
    Ok((Server::start(TcpListener::bind(address)?, service, Limits::default())?, ApiRoot::of(address, false)))
}

/// Waits, generously, until `check` gives something.
pub async fn eventually<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> anyhow::Result<T> {
    let deadline = Deadline::after(PATIENCE);
    loop {
        if let Some(found) = check().await {
            return Ok(found);
        }
        anyhow::ensure!(!deadline.has_passed(), "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}
