//! The procedures as a state machine, without I/O.

use std::time::Duration;

use kedge_cluster::Rehearsal;
use kedge_keys::{AKid, KAkma, Secret};
use kedge_sbi::{Cause, DateTime};
use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::{
    Aanf, anchor_key_register::Register, application_key_get::Derive, context::UeId, context_remove::Remove,
};

const HOUR: Duration = Duration::from_secs(3600);

fn ue(afs: Value) -> Rehearsal<Aanf> {
    let config = serde_json::from_value(json!({ "afs": afs })).unwrap();
    Rehearsal::new(Aanf::new(config), DateTime::from_micros(1000))
}

fn a_kid(n: u8) -> AKid {
    format!("{n}@example.org").parse().unwrap()
}

fn register(n: u8, authenticated: Option<i64>) -> Register {
    Register {
        ue: UeId::Supi("imsi-001010000000001".parse().unwrap()),
        a_kid: a_kid(n),
        k_akma: KAkma(Secret::new([n; 32])),
        authenticated: authenticated.map(DateTime::from_micros),
    }
}

fn expiry(ue: &mut Rehearsal<Aanf>, n: u8, af_id: &str) -> Result<DateTime, Cause> {
    let derived = ue.ask(&Derive { a_kid: a_kid(n), af_id: af_id.parse().unwrap() });
    derived.map(|derived| derived.expires).map_err(|problem| problem.cause())
}

#[test]
fn an_expired_key_is_refused_until_the_next_authentication_unless_policy_renews_it() {
    let mut ue = ue(json!([{ "fqdn": "*" }, { "fqdn": "lax", "expired_key": "renew" }]));
    ue.ask(&register(1, None)).unwrap();
    let first = expiry(&mut ue, 1, "strict.0100000002").unwrap();
    expiry(&mut ue, 1, "lax.0100000002").unwrap();

    ue.wait(HOUR / 2);
    ue.ask(&register(1, None)).unwrap();
    assert_eq!(expiry(&mut ue, 1, "strict.0100000002"), Ok(first));

    ue.wait(HOUR);
    assert_eq!(expiry(&mut ue, 1, "strict.0100000002"), Err(Cause::Forbidden));
    assert_eq!(expiry(&mut ue, 1, "lax.0100000002"), Ok(ue.now() + HOUR));
    ue.ask(&register(2, None)).unwrap();
    assert_eq!(expiry(&mut ue, 2, "strict.0100000002"), Ok(ue.now() + HOUR));
}

#[test]
fn one_af_cannot_use_up_the_room_of_the_others() {
    let mut ue = ue(json!([{ "fqdn": "*" }]));
    ue.ask(&register(1, None)).unwrap();
    let granted = (0..20).filter(|n| expiry(&mut ue, 1, &format!("greedy.01000000{n:02}")).is_ok()).count();
    assert_eq!(granted, 8);
    let granted = (0..99).filter(|n| expiry(&mut ue, 1, &format!("af{n}.0100000002")).is_ok()).count();
    assert_eq!(granted, 56);
}

#[test]
fn without_a_time_a_replaced_key_stays_replaced_but_a_removed_one_may_return() {
    let mut ue = ue(json!([]));
    ue.ask(&register(1, None)).unwrap();
    ue.ask(&register(2, None)).unwrap();
    assert_eq!(ue.ask(&register(1, None)).unwrap_err().cause(), Cause::Conflict);
    ue.ask(&Remove { through: None }).unwrap();
    ue.ask(&register(2, None)).unwrap();
}

#[test]
fn a_removal_also_shuts_out_a_key_that_was_still_on_its_way() {
    let mut ue = ue(json!([]));
    ue.ask(&register(1, Some(1))).unwrap();
    ue.ask(&Remove { through: None }).unwrap();
    ue.wait(23 * HOUR);
    assert_eq!(ue.ask(&register(2, Some(2))).unwrap_err().cause(), Cause::Conflict);
    ue.ask(&register(3, Some(ue.now().micros()))).unwrap();
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    /// Key `n` comes from the authentication at time `n`; `None` is a removal.
    #[test]
    fn in_any_order_of_arrival_only_the_newest_key_is_served(arrivals in prop::collection::vec(prop::option::weighted(0.8, 1..20u8), 0..40)) {
        let mut ue = ue(json!([{ "fqdn": "*" }]));
        let (mut newest, mut is_removed) = (0, true);
        for arrival in arrivals {
            match arrival {
                Some(n) => {
                    let is_accepted = ue.ask(&register(n, Some(n.into()))).is_ok();
                    prop_assert_eq!(is_accepted, n > newest || n == newest && !is_removed);
                    (newest, is_removed) = (newest.max(n), is_removed && n <= newest);
                }
                None => prop_assert_eq!(ue.ask(&Remove { through: Some(DateTime::from_micros(newest.into())) }).is_err(), std::mem::replace(&mut is_removed, true)),
            }
            let served: Vec<_> = (1..20).filter(|&n| expiry(&mut ue, n, "af.0100000002").is_ok()).collect();
            prop_assert_eq!(served, Vec::from_iter((!is_removed).then_some(newest)));
        }
    }
}
