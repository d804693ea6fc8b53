//! The procedures as a state machine, without I/O.

use std::{collections::HashSet, time::Duration};

use kedge_cluster::Rehearsal;
use kedge_keys::{KAusf, Octets, Plmn, ResStar, Secret};
use kedge_sbi::{Cause, DateTime, Uri, json::Base64};
use proptest::{prelude::*, test_runner::RngSeed};
use uuid::Uuid;

use crate::{
    Ausf, AusfConfig,
    authenticate::Await,
    context::{Challenge, Counter, Job, Method, Purpose},
    five_g_aka::{Confirm, ConfirmationDataResponse},
    protection::{Protect, Protected},
    result_removal::RemoveResult,
};

pub(crate) fn role() -> Ausf {
    Ausf::new(AusfConfig::default(), Plmn::test_network(), Uuid::nil()).unwrap()
}

pub(crate) fn ue() -> Rehearsal<Ausf> {
    Rehearsal::new(role(), DateTime::from_micros(1))
}

/// Challenge number `n`, whose id, XRES* and K_AUSF all consist of that octet.
pub(crate) fn challenge(ue: &Rehearsal<Ausf>, n: u8, identity: u8) -> Await {
    let challenge = Challenge {
        id: Octets([n; 16]),
        requested_as: Octets([identity; 16]),
        serving_network: Plmn::test_network().serving_network_name(),
        expires: ue.now() + Duration::from_secs(60),
        routing_indicator: None,
        purpose: Purpose::Registration { akma: true },
        origin: None,
        method: Method::FiveGAka { xres_star: ResStar(Secret::new([n; 16])), k_ausf: k_ausf(n) },
    };
    Await { supi: "imsi-001010000000001".parse().unwrap(), challenge }
}

fn k_ausf(n: u8) -> KAusf {
    KAusf(Secret::new([n; 32]))
}

fn confirm(n: u8, response: u8) -> Confirm {
    Confirm { id: Octets([n; 16]), res_star: Some(ResStar(Secret::new([response; 16]))) }
}

pub(crate) fn authenticate(ue: &mut Rehearsal<Ausf>, n: u8) {
    ue.ask(&challenge(ue, n, 0)).unwrap();
    assert_ne!(ue.ask(&confirm(n, n)), Ok(ConfirmationDataResponse::Failure));
}

fn stored_key(ue: &Rehearsal<Ausf>) -> Option<KAusf> {
    ue.context().security.as_ref().map(|security| security.k_ausf.clone())
}

#[test]
fn a_removal_that_overtakes_the_auth_event_follows_it_to_the_udm() {
    let uri: Uri = "http://udm/event".parse().unwrap();
    let mut ue = ue();
    authenticate(&mut ue, 1);
    ue.ask(&RemoveResult { id: Octets([1; 16]) }).unwrap();
    assert_eq!(ue.ask(&RemoveResult { id: Octets([1; 16]) }).unwrap_err().cause(), Cause::ContextNotFound);
    ue.work(|_| Some(Some(uri.clone())));

    let mut jobs = Vec::new();
    ue.work(|job| {
        jobs.push(job.clone());
        Some(None)
    });
    assert!(matches!(&jobs[..], [Job::RemoveEvent(_, _, removed)] if *removed == uri));
    assert!(ue.context().results.is_empty() && stored_key(&ue).is_none());
}

#[test]
fn pending_challenges_are_bounded() {
    let mut ue = ue();
    let results: Vec<_> =
        (0..17).map(|n| ue.ask(&challenge(&ue, n, n)).map_err(|problem| problem.cause())).collect();
    assert_eq!(results[15..], [Ok(()), Err(Cause::InsufficientResources)]);
    ue.wait(Duration::from_secs(61));
    assert!(ue.context().challenges.is_empty());
}

#[test]
fn a_counter_that_is_used_up_stays_so_until_there_is_a_new_key() {
    let next = |ue: &mut Rehearsal<Ausf>, data| {
        let protection = ue.ask(&Protect { data, wants_acknowledgement: false });
        protection
            .map(|protection| u16::from_be_bytes(protection.counter.0))
            .map_err(|problem| problem.cause())
    };
    let (sor, upu) =
        (|| Protected::Sor { header: 0, content: None }, || Protected::Upu { list: Base64(vec![1]) });
    let mut ue = ue();
    authenticate(&mut ue, 1);
    ue.context_mut().security().unwrap().counter_sor = Counter(0xffff);
    assert_eq!(
        [next(&mut ue, sor()), next(&mut ue, sor()), next(&mut ue, upu())],
        [Ok(0xffff), Err(Cause::CounterWrap), Ok(1)]
    );

    authenticate(&mut ue, 1);
    assert_eq!(
        [next(&mut ue, sor()), next(&mut ue, upu())],
        [Err(Cause::CounterWrap), Ok(2)],
        "the same key again"
    );
    authenticate(&mut ue, 2);
    assert_eq!([next(&mut ue, sor()), next(&mut ue, upu())], [Ok(1), Ok(1)]);
}

#[derive(Debug, Clone)]
enum Event {
    Challenge { identity: u8 },
    Confirm { back: u8, wrong_by: u8 },
    Wait { seconds: u64 },
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let event = prop_oneof![
        (0..3u8).prop_map(|identity| Event::Challenge { identity }),
        (0..4u8, 0..2u8).prop_map(|(back, wrong_by)| Event::Confirm { back, wrong_by }),
        (0..45u64).prop_map(|seconds| Event::Wait { seconds }),
    ];
    prop::collection::vec(event, 0..60)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_challenge_yields_its_key_once_and_only_success_replaces_the_stored_one(events in events()) {
        let (mut ue, mut issued, mut latest) = (ue(), 0u8, None);
        let mut answered = HashSet::new();
        for event in events {
            match event {
                Event::Challenge { identity } => {
                    issued += 1;
                    ue.ask(&challenge(&ue, issued, identity)).unwrap();
                }
                Event::Confirm { back, wrong_by } => {
                    let n = issued.saturating_sub(back);
                    let reply = ue.ask(&confirm(n, n + wrong_by));
                    prop_assert!(reply.is_err() || answered.insert(n));
                    if let Ok(ConfirmationDataResponse::Success { kseaf, .. }) = reply {
                        prop_assert_eq!((wrong_by, kseaf), (0, k_ausf(n).k_seaf(&Plmn::test_network().serving_network_name())));
                        latest = Some(k_ausf(n));
                    }
                }
                Event::Wait { seconds } => ue.wait(Duration::from_secs(seconds)),
            }
            prop_assert_eq!(&stored_key(&ue), &latest);
        }

        // The AAnF has been down all along, and now gets the latest key alone.
        let mut delivered = Vec::new();
        ue.work(|job| {
            if let Job::RegisterAnchorKey(supi, key) = job {
                delivered.push(Some(&key.k_akma) == latest.as_ref().map(|latest| latest.k_akma(supi)).as_ref());
            }
            Some(None)
        });
        prop_assert_eq!(delivered, vec![true; latest.iter().count()]);
    }
}
