//! The admin listener: health and status, with no data about subscribers.

use std::{
    collections::BTreeMap,
    net::{Ipv4Addr, SocketAddr},
    sync::{Arc, OnceLock},
};

use kedge_cluster::{MemberStatus, Set, Standing};
use kedge_sbi::{Answer, Api, Cause, Method, Problem, Request, Response, Router};
use serde::{Deserialize, Serialize};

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
#[derive(Default)]
pub(crate) struct Admin {
    set: OnceLock<Arc<Set>>,
}

#[derive(Serialize)]
struct Status {
    version: &'static str,
    standing: Standing,
    store_reachable: bool,
    /// This member comes first.
    members: Vec<MemberStatus>,
    resident_actors: BTreeMap<&'static str, usize>,
}

impl Admin {
    pub(crate) fn router(self: &Arc<Self>) -> Router {
        let api = Api::new("", self).on(Method::GET, "/livez", livez).on(Method::GET, "/readyz", readyz).on(
            Method::GET,
            "/status",
            status,
        );
        Router::default().with(api)
    }

    pub(crate) fn started(&self, set: &Arc<Set>) {
        self.set.get_or_init(|| set.clone());
    }

    fn set(&self) -> Result<&Arc<Set>, Problem> {
        self.set.get().ok_or(Cause::Unavailable.because("starting"))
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
    let set = admin.set()?;
    Ok(Response::ok(&Status {
        version: env!("CARGO_PKG_VERSION"),
        standing: set.standing(),
        store_reachable: set.has_store(),
        members: set.members(),
        resident_actors: set.resident_actors(),
    }))
}
