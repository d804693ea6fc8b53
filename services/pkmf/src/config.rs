//! The `[pkmf]` section of the configuration.

use std::{num::NonZeroU8, time::Duration};

use kedge_keys::{AsText, Fqdn, Octets, Plmn, RelayServiceCode, Supi, checked_text};
use kedge_sbi::ApiRoot;
use serde::Deserialize;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PkmfConfig {
    pub(crate) relay_services: Vec<RelayService>,
    pub(crate) check_subscription: bool,
    #[serde(with = "humantime_serde")]
    pub(crate) key_lifetime: Duration,
    /// For one UE within `push_interval`.
    pub(crate) max_pushes: NonZeroU8,
    #[serde(with = "humantime_serde")]
    pub(crate) push_interval: Duration,
    pub(crate) plmns: Vec<OtherPlmn>,
    pub(crate) service_name: ServiceName,
    /// The PKMF's name towards the BSF. Absent for `pkmf.` and the home network's domain.
    pub(crate) naf_fqdn: Option<Fqdn>,
    pub(crate) ua_protocol_id: Octets<5>,
    pub(crate) uicc_app_label: String,
}

impl Default for PkmfConfig {
    fn default() -> Self {
        Self {
            relay_services: Vec::new(),
            check_subscription: false,
            key_lifetime: Duration::from_secs(24 * 3600),
            max_pushes: const { NonZeroU8::new(5).unwrap() },
            push_interval: Duration::from_secs(300),
            plmns: Vec::new(),
            service_name: ServiceName::Short,
            naf_fqdn: None,
            // "Unspecified" in TS 33.220 H.2.
            ua_protocol_id: Octets([0; 5]),
            uicc_app_label: "USIM".into(),
        }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RelayService {
    pub code: RelayServiceCode,
    #[serde(default = "layer_3")]
    pub layer: u8,
    pub supis: Vec<SupiPattern>,
}

fn layer_3() -> u8 {
    3
}

checked_text! {
    #[derive(Debug)]
    pub(crate) SupiPattern,
    expected: "a SUPI, or the start of one and *, such as imsi-00101*",
    valid: |text| match text.strip_suffix('*') {
        Some(start) => start.is_empty() || !start.contains('*') && (start.parse::<Supi>().is_ok() || format!("{start}00000").parse::<Supi>().is_ok()),
        None => text.parse::<Supi>().is_ok(),
    },
}

impl SupiPattern {
    pub(crate) fn matches(&self, supi: &Supi) -> bool {
        self.0
            .strip_suffix('*')
            .map_or(self.as_str() == supi.as_str(), |start| supi.as_str().starts_with(start))
    }
}

/// The PKMF of another network.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OtherPlmn {
    pub plmn: AsText<Plmn>,
    pub api_root: ApiRoot,
}

/// TS 29.510 has one in its OpenAPI file, which NRFs are built from, and the other in its text.
#[derive(Debug, Clone, Copy, Deserialize)]
pub(crate) enum ServiceName {
    #[serde(rename = "npkmf-keyreq")]
    Short,
    #[serde(rename = "npkmf-keyrequest")]
    Long,
}

impl ServiceName {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Short => "npkmf-keyreq",
            Self::Long => "npkmf-keyrequest",
        }
    }
}

impl PkmfConfig {
    pub fn other_pkmfs(&self) -> impl Iterator<Item = &ApiRoot> {
        self.plmns.iter().map(|other| &other.api_root)
    }

    pub fn check(&self) -> Result<(), String> {
        if self.key_lifetime < Duration::from_secs(1) {
            return Err("pkmf.key_lifetime: expected at least 1s".into());
        }
        for (index, service) in self.relay_services.iter().enumerate() {
            if !matches!(service.layer, 2 | 3) {
                return Err(format!("pkmf.relay_services[{index}].layer: expected 2 or 3"));
            }
            if self.relay_services.iter().take(index).any(|earlier| earlier.code == service.code) {
                return Err(format!("pkmf.relay_services[{index}].code: it is listed twice"));
            }
        }
        Ok(())
    }
}
