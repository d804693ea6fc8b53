//! Ports that no other rig on this machine is given.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpStream, UdpSocket},
    ops::Range,
};

use anyhow::Context;
use parking_lot::Mutex;

/// Below those that the kernel gives to outgoing connections.
const PORTS: Range<u16> = 12_000..32_000;
const BLOCK: u16 = 100;

static CLAIMED: Mutex<Claimed> = Mutex::new(Claimed { claims: Vec::new(), unused: 0..0 });

struct Claimed {
    /// A block of TCP ports belongs to the process that holds the UDP port of its first.
    claims: Vec<UdpSocket>,
    unused: Range<u16>,
}

/// A loopback address that is free, and stays free while its process restarts.
pub fn free_address() -> anyhow::Result<SocketAddr> {
    let mut claimed = CLAIMED.lock();
    loop {
        // Connecting, unlike binding, leaves no socket that a child being started could inherit.
        match claimed.unused.next().map(loopback) {
            Some(address) if TcpStream::connect(address).is_err() => return Ok(address),
            Some(_) => {}
            None => claimed.claim_block()?,
        }
    }
}

impl Claimed {
    fn claim_block(&mut self) -> anyhow::Result<()> {
        let claim = |first| Some((first, UdpSocket::bind(loopback(first)).ok()?));
        let (first, claim) = PORTS.step_by(BLOCK.into()).find_map(claim).context("no port is free")?;
        self.claims.push(claim);
        self.unused = first..first + BLOCK;
        Ok(())
    }
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}
