//! `kedge serve`: one member, from start to exit.

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Error, bail};
use kedge_aanf::Aanf;
use kedge_ausf::Ausf;
use kedge_cluster::{Local, Set, Standing};
use kedge_sbi::{ApiRoot, Consumer, Deadline, Limits, NfType, Router, Server};
use kedge_store::{Store, StoreError};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::{admin::Admin, config::Config, log};

/// Redis often starts at the same time as its members.
const WAIT_FOR_STORE: Duration = Duration::from_secs(60);

pub(crate) async fn serve(config: Config) -> anyhow::Result<()> {
    log::start(&config.log);
    let mut signals = Signals::new()?;
    let admin = Arc::new(Admin::default());
    let admin_listener = bind("admin.listen", config.admin.listen)?;
    let admin_root = ApiRoot::of(admin_listener.local_addr()?, false);
    let admin_server = Server::start(admin_listener, Arc::new(admin.router()), Limits::default())?;

    let store = tokio::select! {
        store = open_store(&config) => store?,
        _ = signals.next() => return Ok(()),
    };
    let listener = bind("sbi.listen", config.sbi.listen)?;
    let api_root = config.sbi.advertise.clone().unwrap_or(ApiRoot::of(listener.local_addr()?, false));
    let grpc = store.is_shared().then(|| bind_grpc(&config, &api_root)).transpose()?;
    let local = Local { plmn: config.plmn(), roles: config.roles(), api_root: api_root.clone(), grpc };

    let set = Set::start(config.set.clone(), config.actors.clone(), store, local)?;
    let sbi = Server::start(listener, run_roles(&config, &set)?, config.sbi.limits())?;
    set.join().await?;
    admin.started(&set);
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
    sbi.stop().await;
    set.leave().await;
    admin_server.abort().await;
    tracing::info!("stopped");
    Ok(())
}

fn run_roles(config: &Config, set: &Arc<Set>) -> anyhow::Result<Arc<Router>> {
    let consumer = Consumer::new(set.identity(NfType::Ausf), config.peers.clone());
    let mut router = Router::default();
    for role in config.roles() {
        router = match role {
            NfType::Ausf => Ausf::serve(
                &set.run(
                    Ausf::new(config.ausf.clone(), config.plmn(), set.identity(role).instance_id)
                        .map_err(Error::msg)?,
                    &consumer,
                ),
                router,
            ),
            NfType::Aanf => Aanf::serve(&set.run(Aanf::new(config.aanf.clone()), &consumer), router),
            _ => router,
        };
    }
    let router = Arc::new(router);
    consumer.reach_in_process(&router);
    Ok(router)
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
    let root = match &config.set.grpc_advertise {
        Some(root) => root.clone(),
        None if address.ip().is_unspecified() => sbi.on_port(address.port(), false),
        None => ApiRoot::of(address, false),
    };
    Ok((listener, root))
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    retire: Signal,
}

impl Signals {
    fn new() -> anyhow::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            retire: signal(SignalKind::user_defined1())?,
        })
    }

    /// What the operator wants this member to become.
    async fn next(&mut self) -> Standing {
        tokio::select! {
            _ = self.terminate.recv() => Standing::Draining,
            _ = self.interrupt.recv() => Standing::Draining,
            _ = self.retire.recv() => Standing::Retired,
        }
    }
}
