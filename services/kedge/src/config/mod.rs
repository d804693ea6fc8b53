//! The configuration as a whole. Each section is defined beside the code that it steers.

mod safety;
mod sbi;
mod sources;
#[cfg(test)]
mod tests;

use std::{ffi::OsString, path::Path, time::Duration};

use anyhow::{anyhow, ensure};
use kedge_aanf::AanfConfig;
use kedge_ausf::AusfConfig;
use kedge_cluster::{ActorsConfig, SetConfig};
use kedge_keys::{Mcc, Mnc, Plmn};
use kedge_nef::NefConfig;
use kedge_pkmf::PkmfConfig;
use kedge_sbi::{Dialler, NfType, PeersConfig};
use kedge_store::StoreConfig;
use serde::Deserialize;

use self::sbi::SbiConfig;
use crate::{admin::AdminConfig, log::LogConfig, telemetry::TelemetryConfig};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    roles: Option<Vec<RoleName>>,
    plmn: Option<PlmnConfig>,
    pub sbi: SbiConfig,
    pub admin: AdminConfig,
    pub log: LogConfig,
    pub telemetry: TelemetryConfig,
    pub store: StoreConfig,
    pub set: SetConfig,
    pub actors: ActorsConfig,
    pub peers: PeersConfig,
    pub ausf: AusfConfig,
    pub aanf: AanfConfig,
    pub nef: NefConfig,
    pub pkmf: PkmfConfig,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum RoleName {
    Ausf,
    Aanf,
    Nef,
    Pkmf,
}

/// Unlike a PLMN in a request, this one may have no other attributes.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct PlmnConfig {
    mcc: Mcc,
    mnc: Mnc,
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
        let all = [
            (RoleName::Ausf, NfType::Ausf),
            (RoleName::Aanf, NfType::Aanf),
            (RoleName::Nef, NfType::Nef),
            (RoleName::Pkmf, NfType::Pkmf),
        ];
        all.into_iter().filter(|(name, _)| chosen.contains(name)).map(|(_, role)| role).collect()
    }

    pub(crate) fn has_role(&self, role: NfType) -> bool {
        self.roles().contains(&role)
    }

    /// For calls within the core.
    pub(crate) fn dialler(&self) -> anyhow::Result<Dialler> {
        Dialler::new("peers.tls", self.peers.tls.clone().or(self.sbi.tls.as_ref()))
            .map_err(anyhow::Error::msg)
    }

    /// `[peers]`, with what follows from this member's own use of tokens.
    pub(crate) fn peers(&self) -> PeersConfig {
        let own = self.sbi.oauth2.as_ref().filter(|_| self.peers.nrf.is_some());
        PeersConfig {
            oauth2: self.peers.oauth2.or(own.map(|_| true)),
            operation_scopes: self.peers.operation_scopes || own.is_some_and(|own| own.operation_scopes),
            ..self.peers.clone()
        }
    }

    /// Finds what no single value shows.
    fn check(&self) -> anyhow::Result<()> {
        ensure!(!self.roles().is_empty(), "roles: expected at least one role");
        for section in [
            self.store.check(),
            self.set.check(),
            self.ausf.check(),
            self.aanf.check(),
            self.nef.check(),
            self.pkmf.check(),
            self.peers.check(),
            self.telemetry.check(),
        ] {
            section.map_err(|why| anyhow!(why))?;
        }
        for (key, timeout) in [
            ("sbi.request_timeout", self.sbi.limits().request_timeout),
            ("peers.timeout", self.peers.timeout),
        ] {
            ensure!(
                (Duration::from_millis(10)..=Duration::from_secs(60)).contains(&timeout),
                "{key}: expected 10ms to 60s"
            );
        }
        ensure!(
            self.sbi.limits().idle_timeout >= Duration::from_secs(1),
            "sbi.idle_timeout: expected at least 1s"
        );
        self.check_safety()
    }
}
