//! The configuration as a whole. Each section is defined beside the code that it steers.

mod sources;
#[cfg(test)]
mod tests;

use std::{
    ffi::OsString,
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    path::Path,
    time::Duration,
};

use anyhow::{anyhow, bail, ensure};
use kedge_aanf::AanfConfig;
use kedge_ausf::AusfConfig;
use kedge_cluster::{ActorsConfig, SetConfig};
use kedge_keys::{Mcc, Mnc, Plmn};
use kedge_sbi::{ApiRoot, Limits, NfType, PeersConfig};
use kedge_store::StoreConfig;
use serde::Deserialize;

use crate::{admin::AdminConfig, log::LogConfig};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    roles: Option<Vec<RoleName>>,
    plmn: Option<PlmnConfig>,
    pub sbi: SbiConfig,
    pub admin: AdminConfig,
    pub log: LogConfig,
    pub store: StoreConfig,
    pub set: SetConfig,
    pub actors: ActorsConfig,
    pub peers: PeersConfig,
    pub ausf: AusfConfig,
    pub aanf: AanfConfig,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum RoleName {
    Ausf,
    Aanf,
}

/// Unlike a PLMN in a request, this one may have no other attributes.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct PlmnConfig {
    mcc: Mcc,
    mnc: Mnc,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SbiConfig {
    pub listen: SocketAddr,
    pub advertise: Option<ApiRoot>,
    pub insecure: bool,
    workers: NonZeroUsize,
    max_in_flight: NonZeroUsize,
    #[serde(with = "humantime_serde")]
    request_timeout: Duration,
}

impl Default for SbiConfig {
    fn default() -> Self {
        let limits = Limits::default();
        Self {
            listen: (Ipv4Addr::LOCALHOST, 7777).into(),
            advertise: None,
            insecure: false,
            workers: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            max_in_flight: limits.max_in_flight.try_into().unwrap_or(NonZeroUsize::MIN),
            request_timeout: limits.request_timeout,
        }
    }
}

impl SbiConfig {
    pub(crate) fn limits(&self) -> Limits {
        Limits {
            workers: self.workers.get(),
            max_in_flight: self.max_in_flight.get(),
            request_timeout: self.request_timeout,
        }
    }
}

impl Config {
    pub(crate) fn load(
        file: Option<&Path>,
        environment: impl Iterator<Item = (OsString, OsString)>,
    ) -> anyhow::Result<Self> {
        let config: Self = sources::read(file, environment)?;
        config.check()?;
        Ok(config)
    }

    pub(crate) fn plmn(&self) -> Plmn {
        self.plmn
            .as_ref()
            .map_or_else(Plmn::test_network, |plmn| Plmn { mcc: plmn.mcc.clone(), mnc: plmn.mnc.clone() })
    }

    pub(crate) fn roles(&self) -> Vec<NfType> {
        let chosen = self.roles.as_deref().unwrap_or(&[RoleName::Ausf, RoleName::Aanf]);
        let all = [(RoleName::Ausf, NfType::Ausf), (RoleName::Aanf, NfType::Aanf)];
        all.into_iter().filter(|(name, _)| chosen.contains(name)).map(|(_, role)| role).collect()
    }

    /// Finds what no single value shows.
    fn check(&self) -> anyhow::Result<()> {
        ensure!(!self.roles().is_empty(), "roles: expected at least one role");
        for section in [self.store.check(), self.set.check(), self.ausf.check(), self.aanf.check()] {
            section.map_err(|why| anyhow!(why))?;
        }
        for (key, timeout) in
            [("sbi.request_timeout", self.sbi.request_timeout), ("peers.timeout", self.peers.timeout)]
        {
            ensure!(
                (Duration::from_millis(10)..=Duration::from_secs(60)).contains(&timeout),
                "{key}: expected 10ms to 60s"
            );
        }
        self.check_addresses()
    }

    fn check_addresses(&self) -> anyhow::Result<()> {
        let Self { sbi, admin, set, .. } = self;
        if !sbi.listen.ip().is_loopback() && !sbi.insecure {
            bail!(
                "sbi.listen: {} would serve keys beyond this host, in clear and to anyone; set sbi.insecure = true to allow that",
                sbi.listen
            );
        }
        if !admin.listen.ip().is_loopback() && !admin.public && !sbi.insecure {
            bail!(
                "admin.listen: {} would show health and counters beyond this host; set admin.public = true to allow that",
                admin.listen
            );
        }
        if sbi.listen.ip().is_unspecified() && sbi.advertise.is_none() {
            bail!(
                "sbi.advertise: needed for links and redirects, because nobody can connect to {}",
                sbi.listen
            );
        }
        let own = sbi.advertise.clone().unwrap_or_else(|| ApiRoot::of(sbi.listen, false));
        if let Some(index) = set
            .routes
            .iter()
            .position(|route| route.api_root == own || Some(&route.api_root) == set.advertise.as_ref())
        {
            bail!(
                "set.routes[{index}].api_root: this is the set's own address, so requests would go round in a circle"
            );
        }
        Ok(())
    }
}
