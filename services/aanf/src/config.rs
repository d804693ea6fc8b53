//! The `[aanf]` section of the configuration.

use std::{sync::LazyLock, time::Duration};

use kedge_keys::{AsText, Fqdn, FqdnPattern, Plmn};
use kedge_sbi::{Cause, ClientName, Problem};
use serde::Deserialize;

const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AanfConfig {
    pub(crate) non_owner: NonOwner,
    pub(crate) afs: Vec<AfPolicy>,
    /// Of an AF's implicit subscription.
    #[serde(with = "humantime_serde")]
    pub(crate) subscription_lifetime: Duration,
    /// Of the AAnF's own subscription at the UDM.
    #[serde(with = "humantime_serde")]
    pub(crate) roaming_watch_lifetime: Duration,
    pub(crate) refresh: RefreshPolicy,
}

impl Default for AanfConfig {
    fn default() -> Self {
        Self {
            non_owner: NonOwner::default(),
            afs: Vec::new(),
            subscription_lifetime: DAY,
            roaming_watch_lifetime: DAY,
            refresh: RefreshPolicy::default(),
        }
    }
}

/// When the UDM is asked to have a UE authenticate again.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RefreshPolicy {
    #[serde(with = "humantime_serde")]
    pub key_age: Option<Duration>,
    pub expired_key: bool,
    #[serde(with = "humantime_serde")]
    pub min_interval: Duration,
}

impl Default for RefreshPolicy {
    fn default() -> Self {
        Self { key_age: None, expired_key: false, min_interval: Duration::from_secs(600) }
    }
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
    #[serde(default)]
    pub roaming: RoamingPolicy,
    /// The exceptions to `roaming = "deny"`.
    #[serde(default)]
    pub visited_plmns: Vec<AsText<Plmn>>,
    #[serde(default)]
    pub notif_hosts: Vec<FqdnPattern>,
    /// The clients that are this AF, although no certificate names it.
    #[serde(default)]
    pub clients: Vec<ClientName>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RoamingPolicy {
    #[default]
    Allow,
    Deny,
}

impl AfPolicy {
    pub(crate) fn denies(&self, visited: &Plmn) -> bool {
        self.roaming == RoamingPolicy::Deny
            && !self.visited_plmns.iter().any(|AsText(allowed)| allowed == visited)
    }
}

fn one_hour() -> Duration {
    HOUR
}

/// What an AF learns about who the UE is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum IdentityPolicy {
    #[default]
    Supi,
    Gpsi,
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
        let durations = [
            ("subscription_lifetime", self.subscription_lifetime),
            ("roaming_watch_lifetime", self.roaming_watch_lifetime),
            ("refresh.key_age", self.refresh.key_age.unwrap_or(DAY)),
            ("refresh.min_interval", self.refresh.min_interval),
        ];
        if let Some((key, _)) = durations.iter().find(|(_, duration)| *duration < Duration::from_secs(1)) {
            return Err(format!("aanf.{key}: expected at least 1s"));
        }
        for (index, af) in self.afs.iter().enumerate() {
            if af.roaming == RoamingPolicy::Allow && !af.visited_plmns.is_empty() {
                return Err(format!(
                    "aanf.afs[{index}].visited_plmns: has no effect unless roaming is \"deny\""
                ));
            }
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

    pub fn minds_roaming(&self) -> bool {
        self.afs.iter().any(|af| af.roaming == RoamingPolicy::Deny)
    }

    pub fn lists_afs(&self) -> bool {
        !self.afs.is_empty()
    }

    /// The most specific entry for this AF. One that is not listed gets nothing, unless the NEF of
    /// this set has admitted it.
    pub(crate) fn policy_for(&self, af: &Fqdn, through_own_nef: bool) -> Result<&AfPolicy, Problem> {
        static DEFAULTS: LazyLock<Option<AfPolicy>> =
            LazyLock::new(|| serde_json::from_str(r#"{"fqdn":"*"}"#).ok());
        let listed = self.afs.iter().filter(|policy| policy.fqdn.matches(af));
        let policy = listed
            .max_by_key(|policy| policy.fqdn.specificity())
            .or(DEFAULTS.as_ref().filter(|_| through_own_nef));
        policy.ok_or_else(|| {
            Cause::Forbidden.because(format!("{} is not among the allowed AFs", af.as_str())).at("/afId")
        })
    }
}
