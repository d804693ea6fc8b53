//! Members that die, freeze, lose replies or restart.

use std::{
    cell::{Cell, RefCell},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use futures_util::future::join_all;
use kedge_sbi::Cause;
use tokio::process::Command;

use crate::{
    routing::{key_info, ue_of},
    support::*,
};

/// Phones that authenticate and fetch a key, one after the other, while something happens.
#[derive(Default)]
pub(crate) struct Traffic {
    started: Cell<u32>,
    pub served: RefCell<Vec<Ue>>,
    pub failures: RefCell<Vec<Failure>>,
}

impl Traffic {
    const MAX_PHONES: u32 = 200_000;

    pub(crate) async fn during(&self, amf: Amf, af: Af, event: impl Future<Output = ()>) {
        let is_over = Cell::new(false);
        let phones = async |es3xx| {
            let amf = Amf { es3xx, ..amf.clone() };
            while !is_over.get() && self.started.get() < Self::MAX_PHONES {
                let mut ue = Ue::numbered(10_000 + self.started.replace(self.started.get() + 1));
                let began = Instant::now();
                let outcome = match amf.authenticate(&mut ue).await {
                    Ok(_) => {
                        self.served.borrow_mut().push(ue.clone());
                        // The AUSF waits no longer than this for the AAnF.
                        let may_be_late = began.elapsed() >= Duration::from_secs(1);
                        af.agree_on_key(&ue)
                            .await
                            .err()
                            .filter(|failure| !(may_be_late && lacks_key(failure)))
                    }
                    Err(failure) => Some(failure),
                };
                if let Some(failure) = outcome {
                    self.failures.borrow_mut().push(failure);
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            }
        };
        let event = async {
            self.progress().await;
            event.await;
            self.progress().await;
            is_over.set(true);
        };
        tokio::join!(join_all((0..8).map(|index| phones(index % 2 == 0))), event);
    }

    pub(crate) async fn progress(&self) {
        let before = self.served.borrow().len();
        eventually("phones are served", async || (self.served.borrow().len() > before + 50).then_some(()))
            .await;
    }

    /// No answer was wrong, and every phone that was told of success has its anchor key.
    pub(crate) async fn check(&self, af: Af) {
        // During a failure, an anchor key may be late.
        let is_excused = |failure: &Failure| failure.is_trouble() || lacks_key(failure);
        assert!(self.failures.borrow().iter().all(is_excused), "{:?}", self.failures.borrow());
        for ue in self.served.take() {
            eventually("the anchor key is there", async || af.agree_on_key(&ue).await.ok()).await;
        }
    }
}

fn lacks_key(failure: &Failure) -> bool {
    failure.cause() == Some("K_AKMA_NOT_PRESENT")
}

#[tokio::test]
async fn a_member_killed_under_load_loses_nothing_and_the_others_serve_its_ues() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, json!({})).await;
    let (traffic, mut orphan) = (Traffic::default(), Ue::numbered(ue_of(&members, 2).await));
    let (everywhere, survivors) = (amf(&members), amf(&members[..2]));
    let challenge = survivors.challenge(&orphan.identity(), None).await.unwrap();
    let event = async {
        members[2].process.kill();
        // At the first try, without waiting for the lease to run out.
        survivors.complete(&mut orphan, challenge).await.unwrap();
        traffic.served.borrow_mut().push(orphan.clone());
    };
    traffic
        .during(everywhere.clone(), Af::new("app.example.com".parse().unwrap(), everywhere.ausf), event)
        .await;
    assert!(
        traffic.failures.borrow().len() <= 16,
        "only requests in flight may fail: {:?}",
        traffic.failures.borrow()
    );
    traffic.check(af(&members[..2])).await;
}

#[tokio::test]
async fn follow_up_work_goes_with_the_partition() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 2, json!({})).await;
    core.udm.answer_with("auth-events", Cause::NfCongestion.because("down").into());
    amf(&members).authenticate(&mut Ue::numbered(ue_of(&members, 1).await)).await.unwrap();
    let first_try = core.udm.awaited("auth-events", 1).await.remove(0);
    members[1].process.kill();

    core.udm.behave();
    let by_heir = |event: &Value| event["nfInstanceId"] != first_try["nfInstanceId"];
    let retry =
        eventually("the survivor reports", async || core.udm.bodies("auth-events").into_iter().find(by_heir))
            .await;
    assert_eq!(retry["timeStamp"], first_try["timeStamp"]);
}

#[tokio::test]
async fn a_member_frozen_past_its_lease_serves_no_old_key_and_overwrites_nothing() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 2, json!({ "actors": { "idle_time": "1h" } })).await;
    let owners = for_each(0..40, async |number| crate::routing::owner_of(&members, number).await).await;
    let [replaced, removed] =
        [0, 1].map(|nth| (0..40).filter(|&number| owners[number as usize] == 1).nth(nth).unwrap());
    let (mut ue, amf, af) = (Ue::numbered(replaced), amf([&members[0]]), af([&members[1]]));
    amf.authenticate(&mut ue).await.unwrap();
    post(&members[1], REGISTER, key_info(removed)).await;
    let old_keys = [ue.a_kid().unwrap(), key_info(removed)["aKId"].as_str().unwrap().parse().unwrap()];
    for a_kid in &old_keys {
        af.fetch_key(a_kid).await.unwrap();
    }
    let challenge = amf.challenge(&ue.identity(), None).await.unwrap();
    // As after a crash between a write and its clean-up, so that only the record can say no.
    let aliases: Vec<_> = stored_keys(&redis)
        .into_iter()
        .filter(|key| key.contains("}A:"))
        .map(|key| (redis.nodes[0].query::<Vec<u8>>(&format!("GET {key}")).unwrap(), key))
        .collect();

    members[1].process.signal(Signal::STOP);
    let mut late = ue.clone();
    amf.complete(&mut ue, challenge.clone()).await.unwrap();
    eventually("its lease has run out", async || {
        (members[0].status().await["members"].as_array()?.len() == 1).then_some(())
    })
    .await;
    amf.authenticate(&mut ue).await.unwrap();
    assert_eq!(summary(&post(&members[0], REMOVE, key_info(removed)).await), "204");
    eventually("the old aliases are gone", async || {
        (!stored_keys(&redis).iter().any(|key| aliases.iter().any(|(_, old)| old == key))).then_some(())
    })
    .await;
    for (value, key) in aliases {
        redis.nodes[0].run::<()>(redis::cmd("SET").arg(key).arg(value)).unwrap();
    }
    members[1].process.signal(Signal::CONT);

    for a_kid in &old_keys {
        assert_eq!(refusal(af.fetch_key(a_kid).await), "403 K_AKMA_NOT_PRESENT");
    }
    let mut replayed = challenge;
    replayed.link = members[1].sbi.join(replayed.link.path());
    assert_eq!(refusal(amf.complete(&mut late, replayed).await), "404 CONTEXT_NOT_FOUND");
    af.agree_on_key(&ue).await.unwrap();
}

/// A filter that holds back all replies from the first chunk with `marker` on, once it is armed.
fn lose_reply(
    marker: &'static [u8],
    at_least: usize,
) -> (Arc<AtomicBool>, impl Fn(&mut [u8]) -> Option<Fault>) {
    let armed = Arc::new(AtomicBool::new(false));
    let is_it = move |chunk: &[u8]| {
        chunk.len() >= at_least
            && (marker.is_empty() || chunk.windows(marker.len()).any(|window| window == marker))
    };
    (armed.clone(), move |chunk: &mut [u8]| {
        (is_it(chunk) && armed.swap(false, Relaxed)).then_some(Fault::HoldReplies)
    })
}

#[tokio::test]
async fn a_confirmation_whose_reply_is_lost_between_members_takes_effect_once() {
    let (core, redis, grpc) =
        (Core::new(), Redis::start(Topology::Single).await.unwrap(), free_address().unwrap());
    // Pings are short, and a sealed command is not.
    let (armed, filter) = lose_reply(b"", 100);
    let proxy = Proxy::filtering(grpc, filter).await.unwrap();
    let mut members = core.set(&redis, 1, json!({})).await;
    let set =
        json!({ "member": "owner", "listen": grpc, "grpc_advertise": format!("http://{}", proxy.address) });
    members.push(core.member(json!({ "store": redis.store(), "set": set })).await);
    all_see(&members, 2).await;
    let (amf, mut ue) = (amf([&members[0]]), Ue::numbered(ue_of(&members, 1).await));
    let challenge = amf.challenge(&ue.identity(), None).await.unwrap();

    armed.store(true, Relaxed);
    amf.complete(&mut ue, challenge).await.unwrap();
    assert_eq!(proxy.fault(), Fault::HoldReplies);
    assert_eq!(core.udm.awaited("auth-events", 1).await.len(), 1);
}

#[tokio::test]
async fn a_confirmation_whose_reply_is_lost_at_redis_takes_effect_once() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    // In a swap, the expected header follows the key of the index.
    let (armed, filter) = lose_reply(b":due\r\n$25\r\n", 0);
    let proxy = Proxy::filtering(([127, 0, 0, 1], redis.nodes[0].port).into(), filter).await.unwrap();
    let member = core
        .member(
            json!({ "store": with(redis.store(), json!({ "url": format!("redis://{}", proxy.address) })) }),
        )
        .await;
    let (amf, mut ue) = (amf([&member]), Ue::numbered(1));
    let challenge = amf.challenge(&ue.identity(), None).await.unwrap();
    let key = stored_keys(&redis).into_iter().find(|key| !key.ends_with(":due")).unwrap();
    let record = || redis.nodes[0].query::<Vec<u8>>(&format!("GET {key}")).unwrap();
    let before = record();

    armed.store(true, Relaxed);
    let cut = async {
        eventually("the write has arrived", async || (record() != before).then_some(())).await;
        proxy.set(Fault::Cut);
        tokio::task::yield_now().await;
        proxy.set(Fault::None);
    };
    tokio::join!(amf.complete(&mut ue, challenge), cut).0.unwrap();
}

#[tokio::test]
async fn restarting_each_member_in_turn_fails_no_request() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, json!({})).await;
    let (traffic, amf, af) = (Traffic::default(), amf(&members), af(&members));
    let restarts = async {
        for index in 0..3 {
            members[index].drain().await.unwrap();
            members[index].restart().await.unwrap();
            all_see(&members, 3).await;
        }
    };
    traffic.during(amf, af.clone(), restarts).await;
    assert!(traffic.failures.borrow().is_empty(), "{:?}", traffic.failures.borrow());
    traffic.check(af).await;
}

#[tokio::test]
async fn sigterm_sends_goaway_and_finishes_the_request_in_flight() {
    let core = Core::new();
    let mut member = core.member(json!({})).await;
    core.udm.ignore("generate-auth-data");
    let file = member.folder().join("body");
    std::fs::write(&file, authentication_info(SUCI).to_string()).unwrap();
    let mut nghttp = Command::new("nghttp");
    nghttp
        .args([
            "-v",
            "-H",
            "content-type: application/json",
            &member.sbi.join(AUTHENTICATIONS).to_string(),
            "--data",
        ])
        .arg(file);

    let drain = async {
        core.udm.awaited("generate-auth-data", 1).await;
        member.drain().await.unwrap();
    };
    let frames = String::from_utf8(tokio::join!(nghttp.output(), drain).0.unwrap().stdout).unwrap();
    let (_, after_goaway) = frames.split_once("recv GOAWAY").expect(&frames);
    assert!(after_goaway.contains("UPSTREAM_SERVER_ERROR"), "{frames}");
}

#[tokio::test]
async fn sigterm_lets_follow_up_work_end_its_try() {
    let core = Core::new();
    let mut member = core.member(json!({})).await;
    core.udm.ignore("auth-events");
    registered(&member, 1).await;
    member.drain().await.unwrap();
    let log = member.process.log();
    assert!(log.contains("follow-up work failed and will be retried"), "{log}");
}
