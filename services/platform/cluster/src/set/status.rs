//! How a member sees itself, its set and its peers: for `/status`, and as gauges.

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use kedge_sbi::{
    PeerStatus,
    metrics::{self, AsyncInstrument, Label},
};
use serde::Serialize;

use crate::{MemberStatus, Set, Standing};

type ByRole<T> = BTreeMap<&'static str, T>;

#[derive(Serialize)]
pub struct SetStatus {
    standing: Standing,
    store_reachable: bool,
    /// This member comes first.
    members: Vec<MemberStatus>,
    resident_actors: ByRole<usize>,
    follow_up_backlog: ByRole<usize>,
    /// Empty without an NRF.
    registered: ByRole<bool>,
    peers: Vec<PeerStatus>,
}

impl Set {
    pub fn status(&self) -> SetStatus {
        let (roles, instances) = (self.roles.read(), self.instances.read());
        let registered = instances.iter().filter(|_| self.consumer.reaches_nrf());
        SetStatus {
            standing: self.standing(),
            store_reachable: self.has_store(),
            members: instances
                .first()
                .map(|first| self.membership.members(first.0.identity().nf_type))
                .unwrap_or_default(),
            resident_actors: roles
                .iter()
                .map(|role| (role.nf_type().as_str(), role.resident_actors()))
                .collect(),
            follow_up_backlog: roles.iter().map(|role| (role.nf_type().as_str(), role.backlog())).collect(),
            registered: registered
                .map(|instance| {
                    (instance.0.identity().nf_type.as_str(), instance.1.is_registered.load(Relaxed))
                })
                .collect(),
            peers: self.consumer.peers(),
        }
    }

    pub(super) fn export_status(self: &Arc<Self>) {
        let gauge = |name, description, observe: fn(SetStatus, &dyn AsyncInstrument<u64>)| {
            let set = self.clone();
            metrics::gauge(name, description, move |gauge| observe(set.status(), gauge));
        };
        gauge("kedge.ready", "1 while this member takes traffic", |status, gauge| {
            gauge.observe((status.standing == Standing::Serving && status.store_reachable).into(), &[])
        });
        gauge("kedge.store.up", "1 while this member reaches the store", |status, gauge| {
            gauge.observe(status.store_reachable.into(), &[])
        });
        gauge("kedge.partitions", "How many of the 256 partitions this member owns", |status, gauge| {
            gauge.observe(status.members.first().map_or(0, |me| me.partitions as u64), &[])
        });
        gauge("kedge.members", "The members that this one sees, itself included", |status, gauge| {
            count_by_state(gauge, status.members.iter().map(|member| member.up), None)
        });
        gauge("kedge.peers", "The NF instances called lately, by whether they answered", |status, gauge| {
            for peer in status.peers.iter().map(|peer| peer.nf_type) {
                count_by_state(
                    gauge,
                    status.peers.iter().filter(|it| it.nf_type == peer).map(|it| it.up),
                    Some(Label::new("peer", peer)),
                );
            }
        });
        gauge("kedge.resident_actors", "UE context actors in memory", |status, gauge| {
            by_role(gauge, status.resident_actors)
        });
        gauge(
            "kedge.follow_up.backlog",
            "UEs whose follow-up work has failed and waits for another try",
            |status, gauge| by_role(gauge, status.follow_up_backlog),
        );
        gauge("kedge.nrf.registered", "1 while the NRF has this role's profile", |status, gauge| {
            by_role(gauge, status.registered)
        });
    }
}

fn by_role(gauge: &dyn AsyncInstrument<u64>, values: ByRole<impl Into<usize>>) {
    values
        .into_iter()
        .for_each(|(role, value)| gauge.observe(value.into() as u64, &[Label::new("role", role)]));
}

fn count_by_state(
    gauge: &dyn AsyncInstrument<u64>,
    are_up: impl Iterator<Item = bool> + Clone,
    label: Option<Label>,
) {
    for (state, wanted) in [("up", true), ("down", false)] {
        let labels: Vec<_> = label.clone().into_iter().chain([Label::new("state", state)]).collect();
        gauge.observe(are_up.clone().filter(|&up| up == wanted).count() as u64, &labels);
    }
}
