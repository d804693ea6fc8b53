//! The procedures as a state machine, without I/O.

use std::time::Duration;

use kedge_cluster::Rehearsal;
use kedge_keys::{Plmn, PrukId, Secret, UpPruk};
use kedge_sbi::DateTime;
use proptest::{prelude::*, test_runner::RngSeed};

use crate::{
    Pkmf, PkmfConfig,
    context::{Pruk, RemoteUe},
    key_request::UseKey,
    provisioning::Revoke,
    push::{AwaitUse, CountPush},
    resynchronisation::{Recall, Remember},
};

const MINUTE: Duration = Duration::from_secs(60);

fn record() -> Rehearsal<Pkmf> {
    Rehearsal::new(Pkmf::new(PkmfConfig::default(), Plmn::test_network()), DateTime::from_micros(1))
}

fn id(n: u8) -> PrukId {
    n.to_string().parse().unwrap()
}

fn push(ue: &mut Rehearsal<Pkmf>, n: u8) {
    let pruk = Pruk { id: id(n), key: UpPruk(Secret::new([n; 32])), expires: ue.now() + 60 * MINUTE };
    ue.ask(&AwaitUse { supi: "imsi-001010000000001".parse().unwrap(), pruk }).unwrap();
}

#[test]
fn pushes_are_limited_within_the_interval() {
    let mut ue = record();
    assert_eq!((0..9).filter(|_| ue.ask(&CountPush).is_ok()).count(), 5);
    ue.wait(4 * MINUTE);
    assert!(ue.ask(&CountPush).is_err());
    ue.wait(MINUTE);
    assert!(ue.ask(&CountPush).is_ok());
}

#[test]
fn a_key_in_use_outlasts_any_number_of_pushes_but_not_its_time() {
    let mut ue = record();
    push(&mut ue, 0);
    ue.ask(&UseKey { id: id(0) }).unwrap();
    (1..50).for_each(|n| push(&mut ue, n));
    assert_eq!(ue.context().keys().count(), 9);
    ue.ask(&UseKey { id: id(0) }).unwrap();
    ue.wait(60 * MINUTE);
    assert!(ue.ask(&UseKey { id: id(0) }).is_err());
}

#[test]
fn a_request_that_two_ues_made_names_neither() {
    let (mut request, by) = (record(), |n| Remember { ue: RemoteUe::PrukId(id(n)) });
    request.ask(&by(1)).and(request.ask(&by(1))).unwrap();
    assert_eq!(request.ask(&Recall), Ok(by(1).ue));
    request.ask(&by(2)).and(request.ask(&by(1))).unwrap();
    assert!(request.ask(&Recall).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_key_works_until_it_is_revoked_or_a_later_one_is_used(steps in prop::collection::vec((0..3u8, 0..8u8), 0..40)) {
        let (mut ue, mut pushed, mut good) = (record(), 0, Vec::new());
        for (step, n) in steps {
            match step {
                0 if pushed < 8 => {
                    push(&mut ue, pushed);
                    good.push(pushed);
                    pushed += 1;
                }
                1 => {
                    prop_assert_eq!(ue.ask(&Revoke { id: Some(id(n)) }).unwrap(), usize::from(good.contains(&n)));
                    good.retain(|other| *other != n);
                }
                _ => {
                    let (key, is_good) = (ue.ask(&UseKey { id: id(n) }).ok().map(|(_, key)| key), good.contains(&n));
                    prop_assert_eq!(key, is_good.then(|| UpPruk(Secret::new([n; 32]))));
                    good.retain(|other| !is_good || *other >= n);
                }
            }
        }
    }
}
