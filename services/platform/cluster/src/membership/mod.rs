//! Who is in the set. Each member announces itself in the store under a short lease.

mod placement;
mod sibling;
mod view;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;
use kedge_proto::Announcement;
use kedge_sbi::NfType;
use kedge_store::{Partition, Store, StoreError};
use prost::Message;
use serde::Serialize;
use tokio::sync::watch;
use tonic_health::{ServingStatus, server::HealthReporter};

pub(crate) use self::sibling::{Linker, Sibling};
use self::{placement::Scores, sibling::health_name, view::View};

pub(crate) const LEASE: Duration = Duration::from_secs(3);
pub(crate) const RENEW_EVERY: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Standing {
    Serving,
    /// About to stop, and expected back: redirects with 307.
    Draining,
    /// Out of the set for good: redirects with 308.
    Retired,
}

/// One member, as another sees it.
#[derive(Debug, Serialize)]
pub struct MemberStatus {
    pub name: String,
    pub api_root: String,
    pub roles: Vec<String>,
    pub up: bool,
    /// How many of the 256 partitions it owns.
    pub partitions: usize,
}

pub(crate) struct Membership {
    me: Announcement,
    scores: Scores,
    standing: watch::Sender<Standing>,
    view: ArcSwap<View>,
    health: HealthReporter,
    linker: Linker,
}

impl Membership {
    pub(crate) fn new(me: Announcement, health: HealthReporter, linker: Linker) -> Self {
        let scores = Scores::of(&me.member, me.incarnation);
        Self {
            me,
            scores,
            standing: watch::Sender::new(Standing::Serving),
            view: ArcSwap::default(),
            health,
            linker,
        }
    }

    pub(crate) fn standing(&self) -> Standing {
        *self.standing.borrow()
    }

    /// Stops being an owner. A retired member stays retired.
    pub(crate) async fn leave(&self, standing: Standing) {
        if self.standing() != Standing::Retired {
            self.standing.send_replace(standing);
        }
        self.report_health().await;
    }

    pub(crate) fn has_store(&self) -> bool {
        let view = self.view.load();
        view.has_store && view.is_current()
    }

    fn is_serving(&self) -> bool {
        self.standing() == Standing::Serving && self.view.load().has_store
    }

    pub(crate) fn has_siblings(&self) -> bool {
        self.view.load().siblings().next().is_some()
    }

    pub(crate) fn has_staying(&self, role: NfType) -> bool {
        self.view.load().has_staying(role)
    }

    pub(crate) fn is_avoided(&self) -> bool {
        self.view.load().is_avoided
    }

    /// Renews this member's lease and learns of the others'.
    pub(crate) async fn renew(&self, store: &Store) -> Result<(), StoreError> {
        let (view, sent, was_serving) = (self.view.load_full(), Instant::now(), self.is_serving());
        let me = Announcement {
            leaving: self.standing() != Standing::Serving,
            avoids: view.leaving(),
            ..self.me.clone()
        };
        let leases = store.lease(me.incarnation, &me.encode_to_vec(), LEASE).await;

        let next = match &leases {
            Ok(leases) => {
                let announcements =
                    leases.iter().filter_map(|lease| Announcement::decode(lease.clone()).ok());
                view.next(me.incarnation, sent, announcements.collect(), &self.linker)
            }
            Err(_) => View::clone(&view).without_store(),
        };
        self.view.store(Arc::new(next));
        if self.is_serving() != was_serving {
            self.report_health().await;
        }
        leases.map(drop)
    }

    pub(crate) async fn release(&self, store: &Store) -> Result<(), StoreError> {
        store.lease(self.me.incarnation, &[], Duration::ZERO).await.map(drop)
    }

    async fn report_health(&self) {
        let status = if self.is_serving() { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", "kedge.v1.Member", &health_name(self.me.incarnation)] {
            self.health.set_service_status(service, status).await;
        }
    }

    /// The owner of the partition, unless that is this member.
    pub(crate) fn other_owner(&self, role: NfType, partition: Partition) -> Option<Arc<Sibling>> {
        let view = self.view.load();
        view.best_sibling(role, partition)
            .filter(|best| !self.is_serving() || self.outranked_by(best, partition))
            .cloned()
    }

    pub(crate) fn owns(&self, role: NfType, partition: Partition) -> bool {
        self.is_serving() && self.other_owner(role, partition).is_none()
    }

    /// The owner of the partition, if a redirect to it cannot come back.
    ///
    /// Redirects climb the partition's ranking, on which all members agree, so they cannot loop.
    /// Only a leaving member redirects downwards, and only once nobody redirects to it any more.
    pub(crate) fn redirect_target(&self, role: NfType, partition: Partition) -> Option<Arc<Sibling>> {
        let view = self.view.load();
        let has_left = self.standing() != Standing::Serving && view.is_avoided;
        let best = view.best_sibling(role, partition).filter(|_| view.is_current());
        best.filter(|best| has_left || self.outranked_by(best, partition)).cloned()
    }

    fn outranked_by(&self, sibling: &Sibling, partition: Partition) -> bool {
        sibling.scores.rank(partition) > self.scores.rank(partition)
    }

    /// Whether another running process has this member's name.
    pub(crate) fn has_namesake(&self) -> bool {
        self.view.load().siblings().any(|sibling| sibling.is_up() && sibling.name() == self.me.member)
    }

    /// This member and then the others, with their shares in `role`.
    pub(crate) fn members(&self, role: NfType) -> Vec<MemberStatus> {
        let owners: Vec<_> = Partition::all()
            .map(|partition| {
                self.other_owner(role, partition)
                    .map_or(self.me.incarnation, |owner| owner.announcement.incarnation)
            })
            .collect();
        let status = |member: &Announcement, up| MemberStatus {
            name: member.member.clone(),
            api_root: member.api_root.clone(),
            roles: member.roles.clone(),
            up,
            partitions: owners.iter().filter(|&&owner| owner == member.incarnation).count(),
        };
        let view = self.view.load();
        let siblings = view.siblings().map(|sibling| status(&sibling.announcement, sibling.is_up()));
        [status(&self.me, self.is_serving())].into_iter().chain(siblings).collect()
    }
}
