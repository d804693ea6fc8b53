//! The `[aanf]` section of the configuration.

use std::time::Duration;

use kedge_keys::{Fqdn, FqdnPattern};
use kedge_sbi::{Cause, Problem};
use serde::Deserialize;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AanfConfig {
    pub(crate) non_owner: NonOwner,
    pub(crate) afs: Vec<AfPolicy>,
}

/// What a member does with a request that belongs elsewhere.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum NonOwner {
    #[default]
    Redirect,
    Forward,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct AfPolicy {
    pub fqdn: FqdnPattern,
    #[serde(default)]
    pub identity: IdentityPolicy,
    #[serde(default = "one_hour", with = "humantime_serde")]
    pub key_lifetime: Duration,
    #[serde(default)]
    pub expired_key: ExpiredKey,
}

fn one_hour() -> Duration {
    Duration::from_secs(3600)
}

/// What an AF learns about who the UE is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum IdentityPolicy {
    #[default]
    Supi,
    None,
}

/// What an AF gets once its K_AF has expired. Deriving it again would give the same key.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ExpiredKey {
    #[default]
    Refuse,
    Renew,
}

impl AanfConfig {
    pub fn check(&self) -> Result<(), String> {
        for (index, af) in self.afs.iter().enumerate() {
            if af.key_lifetime < Duration::from_secs(1) {
                return Err(format!("aanf.afs[{index}].key_lifetime: expected at least 1s"));
            }
            if self
                .afs
                .iter()
                .take(index)
                .any(|earlier| earlier.fqdn.as_str().eq_ignore_ascii_case(af.fqdn.as_str()))
            {
                return Err(format!("aanf.afs[{index}].fqdn: {} is listed twice", af.fqdn.as_str()));
            }
        }
        Ok(())
    }

    /// The most specific entry for this AF. One that is not listed gets nothing.
    pub(crate) fn policy_for(&self, af: &Fqdn) -> Result<&AfPolicy, Problem> {
        let listed = self.afs.iter().filter(|policy| policy.fqdn.matches(af));
        let policy = listed.max_by_key(|policy| policy.fqdn.specificity());
        policy.ok_or_else(|| {
            Cause::Forbidden.because(format!("{} is not among the allowed AFs", af.as_str())).at("/afId")
        })
    }
}
