//! The `[peers]` section of the configuration.

use std::time::Duration;

use serde::Deserialize;

use crate::{ApiRoot, CallerTls, NfType};

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PeersConfig {
    pub udm: Option<ApiRoot>,
    pub aanf: Option<ApiRoot>,
    pub bsf: Option<ApiRoot>,
    pub nrf: Option<ApiRoot>,
    pub scp: Option<ApiRoot>,
    /// Whether the SCP finds producers. Absent, it does so if there is no `nrf`.
    pub delegate_discovery: Option<bool>,
    /// Whether calls carry tokens. Absent, they do if this member or its NRF asks for them.
    pub oauth2: Option<bool>,
    pub operation_scopes: bool,
    /// If not, the profile has the address to which the advertised name resolves.
    pub register_fqdn: bool,
    #[serde(with = "humantime_serde")]
    pub timeout: Duration,
    pub tls: CallerTls,
}

impl Default for PeersConfig {
    fn default() -> Self {
        Self {
            udm: None,
            aanf: None,
            bsf: None,
            nrf: None,
            scp: None,
            delegate_discovery: None,
            oauth2: None,
            operation_scopes: false,
            register_fqdn: true,
            timeout: Duration::from_secs(3),
            tls: CallerTls::default(),
        }
    }
}

impl PeersConfig {
    /// Finds settings that could have no effect.
    pub fn check(&self) -> Result<(), String> {
        match (self.delegate_discovery, self.oauth2) {
            (Some(true), _) if self.scp.is_none() => Err("peers.delegate_discovery: needs peers.scp".into()),
            (_, Some(true)) if !self.reaches_nrf() => {
                Err("peers.oauth2: needs peers.nrf, which grants the tokens".into())
            }
            _ if self.tls.cert_file.is_some() != self.tls.key_file.is_some() => {
                Err("peers.tls: cert_file and key_file go together".into())
            }
            _ => Ok(()),
        }
    }

    pub fn reaches_nrf(&self) -> bool {
        self.nrf.is_some() || self.scp.is_some()
    }

    pub(super) fn root_of(&self, nf_type: NfType) -> Option<&ApiRoot> {
        match nf_type {
            NfType::Udm => self.udm.as_ref(),
            NfType::Aanf => self.aanf.as_ref(),
            NfType::GbaBsf => self.bsf.as_ref(),
            _ => None,
        }
    }

    pub(super) fn discovering_scp(&self) -> Option<&ApiRoot> {
        self.scp.as_ref().filter(|_| self.delegate_discovery.unwrap_or(self.nrf.is_none()))
    }
}
