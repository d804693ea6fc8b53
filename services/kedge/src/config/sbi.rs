//! The `[sbi]` section of the configuration.

use std::{
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    time::Duration,
};

use kedge_sbi::{ApiRoot, ClientName, Limits, ListenerTls, OAuth2Config};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SbiConfig {
    pub listen: SocketAddr,
    pub advertise: Option<ApiRoot>,
    pub insecure: bool,
    pub tls: Option<ListenerTls>,
    pub oauth2: Option<OAuth2Config>,
    pub core_clients: Vec<ClientName>,
    workers: NonZeroUsize,
    max_in_flight: NonZeroUsize,
    #[serde(with = "humantime_serde")]
    request_timeout: Duration,
    #[serde(with = "humantime_serde")]
    idle_timeout: Duration,
    client_deadlines: bool,
}

impl Default for SbiConfig {
    fn default() -> Self {
        let limits = Limits::default();
        Self {
            listen: (Ipv4Addr::LOCALHOST, 7777).into(),
            advertise: None,
            insecure: false,
            tls: None,
            oauth2: None,
            core_clients: Vec::new(),
            workers: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            max_in_flight: limits.max_in_flight.try_into().unwrap_or(NonZeroUsize::MIN),
            request_timeout: limits.request_timeout,
            idle_timeout: limits.idle_timeout,
            client_deadlines: limits.client_deadlines,
        }
    }
}

impl SbiConfig {
    /// The address to give out, for a listener that is `bound` there.
    pub(crate) fn api_root(&self, bound: SocketAddr) -> ApiRoot {
        self.advertise.clone().unwrap_or_else(|| ApiRoot::of(bound, self.tls.is_some()))
    }

    pub(crate) fn limits(&self) -> Limits {
        Limits {
            workers: self.workers.get(),
            max_in_flight: self.max_in_flight.get(),
            request_timeout: self.request_timeout,
            idle_timeout: self.idle_timeout,
            client_deadlines: self.client_deadlines,
        }
    }
}
