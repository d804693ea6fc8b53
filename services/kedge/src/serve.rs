//! `kedge serve`: one member, from start to exit.

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, bail};
use futures_util::future::join_all;
use kedge_cluster::{Local, Set, Standing};
use kedge_sbi::{ApiRoot, Consumer, Deadline, Limits, NfType, Server};
use kedge_store::{Store, StoreError};
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::mpsc,
};

use crate::{
    admin::{Admin, Operations},
    config::Config,
    log,
    roles::{Roles, Running},
    telemetry::Telemetry,
};

/// Redis often starts at the same time as its members.
const WAIT_FOR_STORE: Duration = Duration::from_secs(60);

pub(crate) async fn serve(config: Config) -> anyhow::Result<()> {
    log::start(&config.log);
    config.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    let (roles, dialler) = (Roles::new(&config)?, config.dialler()?);
    let telemetry = Telemetry::start(&config, &dialler)?;
    let (mut signals, orders) = Signals::new()?;
    let admin = Arc::new(Admin::new(telemetry.clone(), &config));
    let admin_listener = bind("admin.listen", config.admin.listen)?;
    let admin_root = ApiRoot::of(admin_listener.local_addr()?, false);
    let admin_server = Server::start(admin_listener, Arc::new(admin.router()), Limits::default())?;

    let store = tokio::select! {
        store = open_store(&config) => store?,
        _ = signals.next() => return Ok(()),
    };
    let listener = bind("sbi.listen", config.sbi.listen)?;
    let api_root = config.sbi.api_root(listener.local_addr()?);
    let consumer =
        Consumer::new(config.set.identity(NfType::Ausf, &config.plmn()), config.peers(), dialler.clone());
    let local = Local {
        plmn: config.plmn(),
        roles: config.roles(),
        api_root: api_root.clone(),
        grpc: store.is_shared().then(|| bind_grpc(&config, &api_root)).transpose()?,
        grpc_tls: roles.sbi_tls(),
        dialler,
        consumer: consumer.clone(),
    };
    let set = Set::start(config.set.clone(), config.actors.clone(), store, local)?;

    let Running { sbi, nef, provisioner } = roles.run(&config, &set);
    let (router, limits) = (Arc::new(sbi.router), config.sbi.limits());
    tracing::debug!(sbi = ?router.operations().collect::<Vec<_>>(), nef = ?nef.iter().flat_map(|nef| nef.router.operations()).collect::<Vec<_>>(), "routes");
    consumer.reach_in_process(&router);
    let mut servers = vec![Server::start_with(listener, sbi.tls, router.clone(), limits, set.helpers())?];
    if let Some(nef) = nef {
        servers.push(Server::start_with(
            bind("nef.listen", config.nef.listen)?,
            nef.tls,
            Arc::new(nef.router),
            limits,
            set.helpers(),
        )?);
    }
    set.join().await?;
    admin.started(Operations::new(&config, set.clone(), provisioner, orders));
    tracing::info!(member = config.set.member.as_str(), roles = ?config.roles(), sbi = %api_root, admin = %admin_root, "ready");

    loop {
        let standing = tokio::select! {
            standing = signals.next() => standing,
            error = set.store_lost() => bail!(error),
        };
        tracing::info!(?standing, "handing over");
        set.hand_over(standing).await;
        if standing == Standing::Draining {
            break;
        }
    }
    join_all(servers.into_iter().map(Server::stop)).await;
    set.leave().await;
    telemetry.stop().await;
    admin_server.abort().await;
    tracing::info!("stopped");
    Ok(())
}

async fn open_store(config: &Config) -> anyhow::Result<Store> {
    let deadline = Deadline::after(WAIT_FOR_STORE);
    loop {
        match Store::open(&config.store, config.set.id.as_str()).await {
            Err(StoreError::Unavailable(why)) if !deadline.has_passed() => {
                tracing::warn!(why, "waiting for the store")
            }
            opened => return Ok(opened?),
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

fn bind(key: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("{key}: cannot listen on {address}"))
}

/// The gRPC listener, and where the other members reach it.
fn bind_grpc(config: &Config, sbi: &ApiRoot) -> anyhow::Result<(TcpListener, ApiRoot)> {
    let listener = bind("set.listen", config.set.listen)?;
    let address = listener.local_addr()?;
    let tls = config.sbi.tls.is_some();
    let root = match &config.set.grpc_advertise {
        Some(root) => root.clone(),
        // With TLS, the host must be the one in the SBI's certificate.
        None if tls || address.ip().is_unspecified() => sbi.on_port(address.port(), tls),
        None => ApiRoot::of(address, false),
    };
    Ok((listener, root))
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    retire: Signal,
    orders: mpsc::Receiver<Standing>,
}

impl Signals {
    /// With the way for an operator's command to do as a signal does.
    fn new() -> anyhow::Result<(Self, mpsc::Sender<Standing>)> {
        let (sender, orders) = mpsc::channel(4);
        let signals = Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            retire: signal(SignalKind::user_defined1())?,
            orders,
        };
        Ok((signals, sender))
    }

    /// What the operator wants this member to become.
    async fn next(&mut self) -> Standing {
        tokio::select! {
            _ = self.terminate.recv() => Standing::Draining,
            _ = self.interrupt.recv() => Standing::Draining,
            _ = self.retire.recv() => Standing::Retired,
            Some(standing) = self.orders.recv() => standing,
        }
    }
}
