//! The `[nef]` section of the configuration.

use std::net::{Ipv4Addr, SocketAddr};

use kedge_keys::{Fqdn, FqdnPattern};
use kedge_sbi::{Cause, ClientName, ListenerTls, OAuth2Config, Problem};
use serde::Deserialize;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NefConfig {
    pub listen: SocketAddr,
    pub tls: Option<ListenerTls>,
    pub oauth2: Option<OAuth2Config>,
    afs: Vec<AfPolicy>,
}

impl Default for NefConfig {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 7779).into(), tls: None, oauth2: None, afs: Vec::new() }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AfPolicy {
    fqdn: FqdnPattern,
    #[serde(default)]
    pub identity: IdentityPolicy,
    #[serde(default)]
    pub notif_hosts: Vec<FqdnPattern>,
    /// The clients that are this AF, although no certificate names it.
    #[serde(default)]
    pub clients: Vec<ClientName>,
}

/// The SUPI is not among the choices.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum IdentityPolicy {
    Gpsi,
    #[default]
    None,
}

impl NefConfig {
    pub fn check(&self) -> Result<(), String> {
        let names = || self.afs.iter().map(|af| af.fqdn.as_str());
        match names()
            .enumerate()
            .find(|(index, name)| names().take(*index).any(|earlier| earlier.eq_ignore_ascii_case(name)))
        {
            Some((index, name)) => Err(format!("nef.afs[{index}].fqdn: {name} is listed twice")),
            None => Ok(()),
        }
    }

    /// The most specific entry for this AF. One that is not listed gets nothing.
    pub(crate) fn policy_for(&self, af: &Fqdn) -> Result<&AfPolicy, Problem> {
        let listed = self
            .afs
            .iter()
            .filter(|policy| policy.fqdn.matches(af))
            .max_by_key(|policy| policy.fqdn.specificity());
        listed.ok_or_else(|| {
            Cause::Forbidden.because(format!("{} is not among the allowed AFs", af.as_str())).at("/afId")
        })
    }
}
