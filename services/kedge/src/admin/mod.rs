//! The admin listener. Health, status and metrics are open, and say nothing about subscribers.

mod operations;
pub(crate) mod orders;

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, OnceLock},
};

use kedge_cluster::{Set, SetStatus, Standing};
use kedge_sbi::{Answer, Api, Cause, Method, Problem, Request, Response, Router, StatusCode, header};
use serde::{Deserialize, Serialize};

pub(crate) use self::operations::Operations;
use crate::{config::Config, telemetry::Telemetry};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AdminConfig {
    pub listen: SocketAddr,
    pub public: bool,
}

impl Default for AdminConfig {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 9090).into(), public: false }
    }
}

/// Alive from the start, and ready once it is given the set.
pub(crate) struct Admin {
    telemetry: Telemetry,
    /// Which store, without its credentials.
    store: String,
    operations: OnceLock<Operations>,
}

#[derive(Serialize)]
struct Status<'a> {
    version: &'static str,
    store: &'a str,
    #[serde(flatten)]
    set: SetStatus,
}

impl Admin {
    pub(crate) fn new(telemetry: Telemetry, config: &Config) -> Self {
        Self { telemetry, store: config.store.to_string(), operations: OnceLock::new() }
    }

    pub(crate) fn router(self: &Arc<Self>) -> Router {
        let api = Api::new("", self)
            .on(Method::GET, "/livez", livez)
            .on(Method::GET, "/readyz", readyz)
            .on(Method::GET, "/status", status)
            .on(Method::GET, "/metrics", metrics)
            .on(Method::POST, orders::PATH, take_order);
        Router::default().with(api)
    }

    pub(crate) fn started(&self, operations: Operations) {
        self.operations.get_or_init(|| operations);
    }

    fn operations(&self) -> Result<&Operations, Problem> {
        self.operations.get().ok_or(Cause::Unavailable.because("starting"))
    }

    fn set(&self) -> Result<&Set, Problem> {
        Ok(&self.operations()?.set)
    }
}

async fn livez(_: Arc<Admin>, _: Request) -> Answer {
    Ok(Response::ok(&BTreeMap::from([("live", true)])))
}

async fn readyz(admin: Arc<Admin>, _: Request) -> Answer {
    let set = admin.set()?;
    match set.standing() {
        Standing::Serving if set.has_store() => Ok(Response::ok(&BTreeMap::from([("ready", true)]))),
        Standing::Serving => Err(Cause::Unavailable.because("the store is out of reach")),
        Standing::Draining => Err(Cause::Unavailable.because("draining")),
        Standing::Retired => Err(Cause::Unavailable.because("retired")),
    }
}

async fn status(admin: Arc<Admin>, _: Request) -> Answer {
    Ok(Response::ok(&Status {
        version: env!("CARGO_PKG_VERSION"),
        store: &admin.store,
        set: admin.set()?.status(),
    }))
}

async fn metrics(admin: Arc<Admin>, _: Request) -> Answer {
    let mut response =
        Response::new(StatusCode::OK).with_header(header::CONTENT_TYPE, prometheus::TEXT_FORMAT);
    response.body = admin.telemetry.page().into();
    Ok(response)
}

async fn take_order(admin: Arc<Admin>, request: Request) -> Answer {
    admin.operations()?.take(&request).await
}
