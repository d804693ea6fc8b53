//! The procedures as a state machine, without I/O.

use std::time::Duration;

use kedge_cluster::Rehearsal;
use kedge_keys::{AKid, KAkma, Secret};
use kedge_sbi::{Cause, DateTime, Notifier};
use proptest::{prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use crate::{
    Aanf,
    anchor_key_register::Register,
    application_key_get::{Derive, Learn, Verdict},
    context::{Job, ServingNetwork, UeId},
    context_remove::Remove,
    roaming::{Report, Subscribed},
};

const HOUR: Duration = Duration::from_secs(3600);

fn ue(afs: Value) -> Rehearsal<Aanf> {
    configured(json!({ "afs": afs }))
}

fn configured(config: Value) -> Rehearsal<Aanf> {
    let config = serde_json::from_value(config).unwrap();
    Rehearsal::new(Aanf::new(config, Notifier::new(Default::default(), true)), DateTime::from_micros(1000))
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
    match ue.ask(&derive(n, af_id)).map_err(|problem| problem.cause())? {
        Verdict::Key(key) => Ok(key.expires),
        verdict => {
            assert_eq!(verdict, Verdict::Expired);
            Err(Cause::Forbidden)
        }
    }
}

fn derive(n: u8, af_id: &str) -> Derive {
    Derive {
        a_kid: a_kid(n),
        af_id: af_id.parse().unwrap(),
        wants_gpsi: false,
        notif_uri: "http://af/".parse().ok(),
        through_own_nef: false,
    }
}

fn network(non_3gpp: bool, is_roaming: bool, time: i64) -> ServingNetwork {
    ServingNetwork {
        non_3gpp,
        visited: "234-15".parse().ok().filter(|_| is_roaming),
        reported: DateTime::from_micros(time),
    }
}

/// A UE at home, whose roaming is watched for an hour.
fn watched(config: Value) -> Rehearsal<Aanf> {
    let mut ue = configured(config);
    ue.ask(&register(1, None)).unwrap();
    let subscribed = Some(Subscribed::until(ue.now() + HOUR, vec![network(false, false, 0)]));
    ue.ask(&Learn { knows_gpsi: false, gpsi: None, subscribed }).unwrap();
    ue
}

/// Does the work that is due, and counts the jobs of one kind.
fn done(ue: &mut Rehearsal<Aanf>, is_counted: fn(&Job) -> bool) -> usize {
    let mut count = 0;
    ue.work(|job| {
        count += usize::from(is_counted(job));
        Some(None)
    });
    count
}

#[test]
fn a_watch_that_could_not_be_renewed_is_no_longer_believed() {
    let mut ue = watched(json!({ "afs": [{ "fqdn": "*", "roaming": "deny" }] }));
    ue.wait(HOUR * 4 / 5);
    assert_eq!(done(&mut ue, |job| matches!(job, Job::RenewWatch(_))), 1);
    assert!(matches!(ue.ask(&derive(1, "af.0100000002")), Ok(Verdict::Key(_))));
    ue.wait(HOUR / 5);
    assert!(matches!(ue.ask(&derive(1, "af.0100000002")), Ok(Verdict::AskUdm(_))));
}

#[test]
fn a_subscription_expires_and_an_af_keeps_only_its_latest_ones() {
    let notified = |wait, keys| {
        let mut ue = watched(
            json!({ "afs": [{ "fqdn": "*", "roaming": "deny", "key_lifetime": "1m" }], "subscription_lifetime": "10m" }),
        );
        for n in 1..=keys {
            ue.ask(&register(n, None)).unwrap();
            ue.ask(&derive(n, "af.0100000002")).unwrap();
        }
        ue.wait(wait);
        ue.ask(&Report { reports: vec![network(false, true, 1)] }).unwrap();
        done(&mut ue, |job| matches!(job, Job::Notify(_)))
    };
    assert_eq!([notified(HOUR / 7, 3), notified(HOUR / 7, 12), notified(HOUR / 5, 3)], [3, 8, 0]);
}

#[test]
fn a_refresh_is_asked_for_at_the_keys_age_and_then_only_on_use_and_within_the_limit() {
    let mut ue = configured(
        json!({ "afs": [{ "fqdn": "*", "key_lifetime": "9h" }], "refresh": { "key_age": "2h", "min_interval": "90m" } }),
    );
    ue.ask(&register(1, None)).unwrap();
    let refreshes = [true, false, true, false, false, true, true, true].map(|is_used| {
        ue.wait(HOUR);
        if is_used {
            expiry(&mut ue, 1, "af.0100000002").unwrap();
        }
        done(&mut ue, |job| matches!(job, Job::Refresh(_)))
    });
    assert_eq!(refreshes, [0, 1, 0, 0, 0, 1, 0, 1]);
}

#[test]
fn use_does_not_repeat_a_refresh_that_the_udm_has_yet_to_answer() {
    let mut ue = configured(json!({ "afs": [{ "fqdn": "*" }], "refresh": { "key_age": "1h" } }));
    let is_refresh = |job: &Job| matches!(job, Job::Refresh(_));
    ue.ask(&register(1, None)).unwrap();
    ue.wait(HOUR);
    ue.work(|_| None);
    expiry(&mut ue, 1, "af.0100000002").unwrap();
    assert_eq!(done(&mut ue, is_refresh), 0);
    ue.wait(Duration::from_secs(1));
    assert_eq!(done(&mut ue, is_refresh), 1);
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

    let mut never_registered = self::ue(json!([]));
    assert_eq!(never_registered.ask(&Remove { through: Some(DateTime::from_micros(5)) }), Ok(false));
    assert_eq!(never_registered.ask(&register(1, Some(5))).unwrap_err().cause(), Cause::Conflict);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    /// Report `n` was made at time `n`, and they arrive in any order.
    #[test]
    fn a_ue_roams_if_the_latest_report_of_any_access_says_so(reports in prop::collection::vec(any::<(bool, bool)>(), 0..8).prop_map(|made| (1..).zip(made).collect::<Vec<_>>()).prop_shuffle()) {
        let mut ue = watched(json!({ "afs": [{ "fqdn": "*", "roaming": "deny" }] }));
        for &(time, (access, is_roaming)) in &reports {
            ue.ask(&Report { reports: vec![network(access, is_roaming, time)] }).unwrap();
        }
        let roams_on = |access| reports.iter().filter(|(_, report)| report.0 == access).max().is_some_and(|(_, report)| report.1);
        prop_assert_eq!(ue.ask(&derive(1, "af.0100000002")).unwrap() == Verdict::Roaming, roams_on(false) || roams_on(true));
    }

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
                None => prop_assert_eq!(!ue.ask(&Remove { through: Some(DateTime::from_micros(newest.into())) }).unwrap(), std::mem::replace(&mut is_removed, true)),
            }
            let served: Vec<_> = (1..20).filter(|&n| expiry(&mut ue, n, "af.0100000002").is_ok()).collect();
            prop_assert_eq!(served, Vec::from_iter((!is_removed).then_some(newest)));
        }
    }
}
