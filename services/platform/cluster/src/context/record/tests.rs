use kedge_keys::Malformed;
use kedge_sbi::{Deadline, NfType};
use kedge_store::Kind;
use proptest::{prelude::*, test_runner::RngSeed};
use serde::{Deserialize, Serialize};

use super::*;
use crate::{Commands, Nf, stored::Stored};

/// A role that counts, and has each count delivered somewhere.
struct Counting;

impl Stored for u64 {
    type Message = u64;

    fn to_message(&self) -> u64 {
        *self
    }

    fn from_message(message: u64) -> Result<Self, Malformed> {
        Ok(message)
    }
}

impl Role for Counting {
    const NF_TYPE: NfType = NfType::Af;
    const KIND: Kind = Kind(b'c');
    type Context = u64;
    type Job = u64;
    type Outcome = ();

    fn commands(_: &mut Commands<Self>) {}

    fn is_empty(count: &u64) -> bool {
        *count == 0
    }

    fn expire(&self, _: &mut Turn<Self>) {}

    fn next_expiry(&self, _: &u64) -> Option<DateTime> {
        None
    }

    async fn perform(_: &Nf<Self>, _: &u64, _: Deadline) -> Result<(), Problem> {
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct Count {
    then_fail: bool,
}

impl Command for Count {
    type Role = Counting;
    type Reply = u64;
    const NAME: &'static str = "count";

    fn decide(&self, _: &Counting, turn: &mut Turn<Counting>) -> Result<u64, Problem> {
        *turn.context += 1;
        turn.follow_up("deliver", *turn.context);
        if self.then_fail { Err(Cause::Forbidden.because("no")) } else { Ok(*turn.context) }
    }
}

const COUNT: Count = Count { then_fail: false };

fn at(millis: u64) -> DateTime {
    DateTime::from_micros(1) + Duration::from_millis(millis)
}

fn issue(id: u64) -> Issue {
    Issue { id, time: at(id), copies: Copies::AtSender }
}

#[test]
fn a_refused_command_changes_nothing() {
    let mut record = Record::default();
    assert!(record.apply(&Counting, &Count { then_fail: true }, issue(1), at(1)).is_err());
    assert!(record.is_empty());
}

#[test]
fn a_command_that_was_refused_in_the_owners_place_stays_refused_at_the_owner() {
    let mut record = Record::default();
    record
        .apply(&Counting, &Count { then_fail: true }, Issue { copies: Copies::AtOwner, ..issue(1) }, at(1))
        .unwrap_err();
    assert_eq!(record.apply(&Counting, &COUNT, issue(1), at(2)).unwrap_err().cause(), Cause::Forbidden);
    assert_eq!(record.context, 0);
}

#[test]
fn a_late_outcome_does_not_finish_the_job_that_replaced_it() {
    let mut record = Record::default();
    record.apply(&Counting, &COUNT, issue(1), at(1)).unwrap();
    let first = record.claim_work(at(1)).remove(0);
    record.apply(&Counting, &COUNT, issue(2), at(1)).unwrap();
    record.settle(&Counting, &first, Some(&()), at(1));
    assert_eq!(record.claim_work(at(1)).remove(0).job, 2);
}

#[test]
fn failing_work_is_retried_ever_more_slowly_and_given_up_after_a_day() {
    let mut record = Record::default();
    record.apply(&Counting, &COUNT, issue(0), at(0)).unwrap();
    let mut tries = Vec::new();
    while let Some(now) = record.due(&Counting) {
        let work = record.claim_work(now).remove(0);
        assert!(record.claim_work(now).is_empty());
        record.settle(&Counting, &work, None, now);
        tries.push(now);
    }
    let gaps: Vec<_> = tries.windows(2).map(|pair| pair[1].since(pair[0])).collect();
    assert!(gaps.is_sorted() && gaps[0] <= FIRST_RETRY && gaps[gaps.len() - 1] <= SLOWEST_RETRY);
    assert_eq!(tries[tries.len() - 1].since(at(0)).as_secs() / 3600, 24);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    /// Commands come late, out of order and many times over, through a store round trip each.
    #[test]
    fn a_command_takes_effect_at_most_once(arrivals in prop::collection::vec((0..80u64, 0..200u64), 0..200)) {
        let (mut record, mut clock) = (Record::<Counting>::default(), 80);
        let mut replies = std::collections::HashMap::new();
        for (id, delay) in arrivals {
            clock += delay;
            record.expire(&Counting, at(clock));
            if let Ok(reply) = record.apply(&Counting, &COUNT, issue(id), at(clock)) {
                prop_assert_eq!(*replies.entry(id).or_insert(reply), reply);
            }
            record = Record::decode(record.encode()).unwrap();
            prop_assert_eq!(record.context, replies.len() as u64);
            prop_assert!(record.receipts.len() <= MAX_RECEIPTS);
        }
    }
}
