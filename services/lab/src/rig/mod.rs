//! Real processes on loopback: Kedge members and Redis servers that end when they are dropped.

mod certificates;
mod member;
mod ports;
mod process;
mod proxy;
mod redis;

use std::{net::TcpListener, sync::Arc, time::Duration};

use kedge_sbi::{ApiRoot, Deadline, Limits, Server, Service};

pub use self::{
    certificates::{Authority, Credentials},
    member::{Member, Program, merge},
    ports::free_address,
    process::{Process, Signal},
    proxy::{Fault, Proxy},
    redis::{Redis, RedisNode, Topology},
};

/// How long anything that should happen soon is waited for.
const PATIENCE: Duration = Duration::from_secs(60);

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
