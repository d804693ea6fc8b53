//! The `[ausf]` section of the configuration.

use std::{path::PathBuf, str::FromStr, time::Duration};

use kedge_keys::{ATidEncoding, Malformed, Octets, Plmn, ServingNetworkName, deserialize_text};
use serde::{Deserialize, Deserializer};

use crate::links::LinkShape;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AusfConfig {
    /// Absent for the home PLMN alone, with its WLAN offload.
    pub(crate) serving_networks: Option<Vec<ServingNetworks>>,
    pub(crate) akma: AkmaPolicy,
    pub(crate) a_tid_encoding: ATidEncoding,
    #[serde(with = "humantime_serde")]
    pub(crate) challenge_lifetime: Duration,
    pub(crate) report_failures: bool,
    pub(crate) links: LinkShape,
    pub(crate) result_indications: bool,
    pub(crate) deregister_removes_akma: bool,
    /// No specification gives the octets for a PLMN without an `accessTechList`.
    pub(crate) sor_any_access_technology: Octets<2>,
    pub(crate) eap_tls: Option<EapTlsConfig>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EapTlsConfig {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
    pub ca_file: PathBuf,
    #[serde(default)]
    pub crl_files: Vec<PathBuf>,
}

impl Default for AusfConfig {
    fn default() -> Self {
        Self {
            serving_networks: None,
            akma: AkmaPolicy::Udm,
            a_tid_encoding: ATidEncoding::Hex,
            challenge_lifetime: Duration::from_secs(60),
            report_failures: true,
            links: LinkShape::Auto,
            result_indications: true,
            deregister_removes_akma: false,
            sor_any_access_technology: Octets([0, 0]),
            eap_tls: None,
        }
    }
}

impl AusfConfig {
    pub fn check(&self) -> Result<(), String> {
        match self.challenge_lifetime.is_zero() {
            true => Err("ausf.challenge_lifetime: no UE could answer in no time".into()),
            false => Ok(()),
        }
    }

    pub(crate) fn allows(&self, network: &ServingNetworkName, home: &Plmn) -> bool {
        match &self.serving_networks {
            None => *network == home.serving_network_name() || *network == ServingNetworkName::nswo(),
            Some(allowed) => allowed.iter().any(|allowed| match allowed {
                ServingNetworks::Any => true,
                ServingNetworks::One(name) => name == network,
            }),
        }
    }
}

/// Which UEs get an AKMA anchor key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AkmaPolicy {
    /// Those for which the UDM sets `akmaInd`.
    Udm,
    Always,
    Never,
}

#[derive(Debug, Clone)]
pub(crate) enum ServingNetworks {
    Any,
    One(ServingNetworkName),
}

impl FromStr for ServingNetworks {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        match text {
            "*" => Ok(Self::Any),
            name if name.starts_with("5G:") => name.parse().map(Self::One),
            id => ServingNetworkName::from_network_id(id).map(Self::One),
        }
    }
}

impl<'de> Deserialize<'de> for ServingNetworks {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_text(deserializer)
    }
}
