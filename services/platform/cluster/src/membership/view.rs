//! The set as this member last saw it, and who owns what in that view.

use std::{sync::Arc, time::Instant};

use kedge_proto::Announcement;
use kedge_sbi::NfType;
use kedge_store::Partition;

use super::{LEASE, Linker, Sibling};

#[derive(Clone, Default)]
pub(super) struct View {
    siblings: Vec<Seen>,
    /// When the renewal that brought this view was sent.
    renewed: Option<Instant>,
    /// Whether the latest renewal succeeded.
    pub has_store: bool,
    /// Whether every other member has said that it no longer redirects to this one.
    pub is_avoided: bool,
}

#[derive(Clone)]
struct Seen {
    sibling: Arc<Sibling>,
    is_leaving: bool,
}

impl View {
    /// The view after a renewal. Links to members that are still there are kept.
    pub(super) fn next(
        &self,
        me: u64,
        renewed: Instant,
        mut announcements: Vec<Announcement>,
        linker: &Linker,
    ) -> Self {
        announcements.retain(|announcement| announcement.incarnation != me);
        let is_avoided = announcements.iter().all(|announcement| announcement.avoids.contains(&me));
        let siblings = announcements.into_iter().filter_map(|announcement| {
            let is_leaving = announcement.leaving;
            let known =
                self.siblings().find(|known| known.announcement.incarnation == announcement.incarnation);
            let sibling = known.cloned().or_else(|| Sibling::new(announcement, linker).map(Arc::new))?;
            Some(Seen { sibling, is_leaving })
        });
        Self { siblings: siblings.collect(), renewed: Some(renewed), has_store: true, is_avoided }
    }

    /// The view after a failed renewal.
    pub(super) fn without_store(self) -> Self {
        Self { has_store: false, ..self }
    }

    /// Whether this member's lease still holds, so that a leaving member still waits for it.
    pub(super) fn is_current(&self) -> bool {
        self.renewed.is_some_and(|renewed| renewed.elapsed() < LEASE)
    }

    pub(super) fn siblings(&self) -> impl Iterator<Item = &Arc<Sibling>> {
        self.siblings.iter().map(|seen| &seen.sibling)
    }

    /// Whether another member with this role is running and means to go on.
    pub(super) fn has_staying(&self, role: NfType) -> bool {
        self.best_sibling(role, Partition(0)).is_some()
    }

    pub(super) fn leaving(&self) -> Vec<u64> {
        let leaving = self.siblings.iter().filter(|seen| seen.is_leaving);
        leaving.map(|seen| seen.sibling.announcement.incarnation).collect()
    }

    /// The other member with the best claim to the partition.
    pub(super) fn best_sibling(&self, role: NfType, partition: Partition) -> Option<&Arc<Sibling>> {
        let staying = self.siblings.iter().filter(|seen| !seen.is_leaving).map(|seen| &seen.sibling);
        staying
            .filter(|sibling| sibling.is_up() && sibling.has_role(role))
            .max_by_key(|sibling| sibling.scores.rank(partition))
    }
}
