//! The `[set]` and `[actors]` sections of the configuration.

use std::{
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroUsize,
    time::Duration,
};

use kedge_keys::{Plmn, RoutingIndicator, checked_text};
use kedge_sbi::{ApiRoot, Identity, NfType, SetId};
use serde::Deserialize;
use uuid::Uuid;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SetConfig {
    pub id: SetId,
    pub member: MemberName,
    pub listen: SocketAddr,
    /// Where the other members reach `listen`.
    pub grpc_advertise: Option<ApiRoot>,
    /// One address in front of all members.
    pub advertise: Option<ApiRoot>,
    /// Where peers send notifications. Absent for `advertise`, or else this member's own address.
    pub callback_root: Option<ApiRoot>,
    /// Absent for any.
    pub routing_indicators: Option<Vec<RoutingIndicator>>,
    pub routes: Vec<Route>,
    #[serde(with = "humantime_serde")]
    pub drain_time: Duration,
}

impl Default for SetConfig {
    fn default() -> Self {
        let host_name = gethostname::gethostname().to_string_lossy().parse();
        Self {
            id: SetId::default(),
            member: host_name.unwrap_or_else(|_| MemberName("kedge".into())),
            listen: (Ipv4Addr::LOCALHOST, 7778).into(),
            grpc_advertise: None,
            advertise: None,
            callback_root: None,
            routing_indicators: None,
            routes: Vec::new(),
            drain_time: Duration::from_secs(1),
        }
    }
}

impl SetConfig {
    /// This member's NF instance for a role.
    pub fn identity(&self, role: NfType, plmn: &Plmn) -> Identity {
        Identity::new(
            role,
            plmn,
            &self.id,
            if self.is_one_instance(role) { "" } else { self.member.as_str() },
        )
    }

    /// Behind `advertise`, the AUSFs of all members appear as one.
    pub(crate) fn is_one_instance(&self, role: NfType) -> bool {
        role == NfType::Ausf && self.advertise.is_some()
    }

    /// Finds Routing Indicators that would have two homes.
    pub fn check(&self) -> Result<(), String> {
        let mut seen: Vec<_> = self.routing_indicators.iter().flatten().collect();
        for (index, route) in self.routes.iter().enumerate() {
            for rid in &route.routing_indicators {
                if seen.contains(&rid) {
                    return Err(format!(
                        "set.routes[{index}].routing_indicators: {} is served elsewhere too",
                        rid.as_str()
                    ));
                }
                seen.push(rid);
            }
        }
        Ok(())
    }
}

checked_text! {
    /// Tells a member from the others of its set, and stays the same when it restarts.
    #[derive(Debug)]
    pub MemberName,
    expected: "up to 253 letters, digits, hyphens, underscores and dots",
    valid: |text| {
        (1..=253).contains(&text.len()) && text.bytes().all(|c| c.is_ascii_alphanumeric() || b"-_.".contains(&c))
    },
}

/// Another set, and the Routing Indicators that it serves.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub routing_indicators: Vec<RoutingIndicator>,
    pub api_root: ApiRoot,
    pub nf_instance_id: Option<Uuid>,
    #[serde(default)]
    pub permanent: bool,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ActorsConfig {
    pub threads: NonZeroUsize,
    /// For each role.
    pub max_resident: NonZeroUsize,
    #[serde(with = "humantime_serde")]
    pub idle_time: Duration,
}

impl Default for ActorsConfig {
    fn default() -> Self {
        Self {
            threads: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            max_resident: const { NonZeroUsize::new(20_000).unwrap() },
            idle_time: Duration::from_secs(10),
        }
    }
}
