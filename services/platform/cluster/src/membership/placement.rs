//! Rendezvous hashing: each partition goes to the member that scores highest for it.
//!
//! A score depends on nothing but the member and the partition. So one that joins or leaves moves
//! only its own share, and all members agree on the order even when they disagree on who is there.

use kedge_store::Partition;
use sha2::{Digest, Sha256};

/// A member's score for every partition.
pub(super) struct Scores {
    by_partition: Vec<u64>,
    /// Breaks the tie between two processes that were given the same name.
    incarnation: u64,
}

impl Scores {
    pub(super) fn of(member: &str, incarnation: u64) -> Self {
        let score = |partition: Partition| {
            let digest = Sha256::new().chain_update([partition.0]).chain_update(member).finalize();
            u64::from_be_bytes(digest.first_chunk().copied().unwrap_or_default())
        };
        Self { by_partition: Partition::all().map(score).collect(), incarnation }
    }

    pub(super) fn rank(&self, partition: Partition) -> impl Ord + use<> {
        (self.by_partition.get(usize::from(partition.0)).copied(), self.incarnation)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn owners(members: usize) -> Vec<usize> {
        let scores: Vec<_> = (0..members).map(|member| Scores::of(&format!("kedge-{member}"), 0)).collect();
        Partition::all()
            .map(|partition| (0..members).max_by_key(|&member| scores[member].rank(partition)).unwrap())
            .collect()
    }

    #[test]
    fn a_new_member_takes_about_its_share_and_nothing_else_moves() {
        for members in 1..8 {
            let (before, after) = (owners(members), owners(members + 1));
            let moved: Vec<_> = before.iter().zip(&after).filter(|(before, after)| before != after).collect();
            assert!(moved.iter().all(|(_, owner)| **owner == members));
            let fair = 256 / (members + 1);
            assert!(moved.len().abs_diff(fair) < fair / 2, "{} of 256 with {members} others", moved.len());
        }
    }
}
