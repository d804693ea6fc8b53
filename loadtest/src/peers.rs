//! The lab's UDM and BSF, on a thread of this process.

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
};

use anyhow::Context;
use futures_util::future::BoxFuture;
use kedge_lab::{Bsf, Udm, UdmConfig, rig::free_address};
use kedge_sbi::{ApiRoot, Limits, Request, Response, Router, Server, Service, header};

pub(crate) struct Peers {
    pub root: ApiRoot,
    address: SocketAddr,
    service: Arc<Located>,
    server: Option<Server>,
}

/// Makes `Location` absolute, as some AUSFs demand.
struct Located {
    router: Router,
    root: ApiRoot,
}

impl Service for Located {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response> {
        Box::pin(async {
            let mut response = self.router.serve(request).await;
            let path = response.header(header::LOCATION).filter(|location| location.starts_with('/'));
            if let Some(Ok(location)) = path.map(|path| self.root.join(path).to_string().try_into()) {
                response.headers.insert(header::LOCATION, location);
            }
            response
        })
    }
}

impl Peers {
    /// On a free loopback port, unless an address is given. `akma` is whether the UDM sets `akmaInd`.
    pub(crate) fn start(address: Option<SocketAddr>, akma: bool) -> anyhow::Result<Self> {
        let address = address.map_or_else(free_address, Ok)?;
        let (udm, root) = (Udm::new(UdmConfig { akma, ..UdmConfig::default() }), ApiRoot::of(address, false));
        let service = Arc::new(Located { router: Bsf::serve(&udm, udm.router()), root: root.clone() });
        let mut peers = Self { root, address, service, server: None };
        peers.listen()?;
        Ok(peers)
    }

    /// Closes all connections. The subscribers are kept for the next `listen`.
    pub(crate) async fn stop(&mut self) {
        if let Some(server) = self.server.take() {
            server.abort().await;
        }
    }

    pub(crate) fn listen(&mut self) -> anyhow::Result<()> {
        let address = self.address;
        let listener = TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
        // They should never be what refuses.
        let limits = Limits { max_in_flight: 1 << 16, ..Limits::default() };
        self.server = Some(Server::start(listener, self.service.clone(), limits)?);
        Ok(())
    }
}
