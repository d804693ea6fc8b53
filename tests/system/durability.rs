//! What has been answered survives kill -9, on both stores.

use std::{cell::RefCell, fs, time::Duration};

use futures_util::future::join_all;
use kedge_sbi::Cause;

use crate::support::*;

/// Kills the member again and again while phones authenticate, and then checks on every one.
async fn answered_writes_survive(store: Value) {
    let core = Core::new();
    let mut member = core.member(json!({ "store": store, "ausf": { "challenge_lifetime": "1h" } })).await;
    let (challenged, registered) = (RefCell::new(Vec::new()), RefCell::new(Vec::new()));
    let numbers = RefCell::new(0..100_000);

    for round in 1..=5 {
        let amf = amf([&member]);
        let phones = async || -> Result<(), Failure> {
            loop {
                let number = numbers.borrow_mut().next().unwrap();
                let mut ue = Ue::numbered(number);
                let challenge = amf.challenge(&ue.identity(), None).await?;
                if number % 2 == 0 {
                    challenged.borrow_mut().push((ue, challenge));
                } else {
                    let registration = amf.complete(&mut ue, challenge).await?;
                    registered.borrow_mut().push((ue, registration));
                }
            }
        };
        let kill = async {
            eventually("there is progress", async || (registered.borrow().len() > round * 20).then_some(()))
                .await;
            tokio::time::sleep(Duration::from_millis(round as u64 * 7)).await;
            member.process.kill();
        };
        let (ends, ()) = tokio::join!(join_all((0..16).map(|_| phones())), kill);
        assert!(ends.iter().all(|end| end.as_ref().is_err_and(Failure::is_trouble)), "{ends:?}");
        member.restart().await.unwrap();
    }

    let (amf, af) = (amf([&member]), af([&member]));
    for (ue, registration) in registered.take() {
        eventually("the anchor key is there", async || af.agree_on_key(&ue).await.ok()).await;
        amf.remove_result(&registration).await.unwrap();
    }
    for (mut ue, challenge) in challenged.take() {
        amf.complete(&mut ue, challenge).await.unwrap();
    }
}

#[tokio::test]
async fn answered_writes_survive_on_the_embedded_store() {
    answered_writes_survive(json!({})).await;
}

#[tokio::test]
async fn answered_writes_survive_on_redis() {
    let redis = Redis::start(Topology::Single).await.unwrap();
    answered_writes_survive(redis.store()).await;
}

#[tokio::test]
async fn the_udm_hears_of_a_result_and_its_removal_after_an_outage_and_a_crash() {
    let core = Core::new();
    let mut member = core.member(json!({})).await;
    core.udm.answer_with("auth-events", Cause::NfCongestion.because("down").into());
    let registration = amf([&member]).authenticate(&mut Ue::numbered(1)).await.unwrap();
    amf([&member]).remove_result(&registration).await.unwrap();
    member.process.kill();

    core.udm.behave();
    member.restart().await.unwrap();
    assert_eq!(core.udm.awaited("auth-events/1", 1).await[0]["authRemovalInd"], true);
}

#[tokio::test]
async fn a_store_that_is_down_gives_5xx_and_needs_no_restart_of_kedge() {
    let (core, mut redis) =
        (Core::new(), Redis::start_with(Topology::Single, "appendfsync always", "").await.unwrap());
    let member = core.member(json!({ "store": redis.store() })).await;
    let (amf, af, mut ue) = (amf([&member]), af([&member]), Ue::numbered(1));
    let registration = amf.authenticate(&mut ue).await.unwrap();
    af.agree_on_key(&ue).await.unwrap();
    let challenge = amf.challenge(SUCI, None).await.unwrap();

    redis.nodes[0].process.kill();
    assert_eq!(refusal(af.agree_on_key(&ue).await), "500 SYSTEM_FAILURE");
    assert_eq!(refusal(af.fetch_key(&"unknown@example.org".parse().unwrap()).await), "500 SYSTEM_FAILURE");
    assert_eq!(refusal(amf.confirm(&challenge.link, None).await), "500 SYSTEM_FAILURE");
    assert_eq!(refusal(amf.remove_result(&registration).await), "500 SYSTEM_FAILURE");
    eventually("the member is not ready", async || (!member.is_ready().await).then_some(())).await;
    assert_eq!(member.get("/livez").await.unwrap().status, StatusCode::OK);

    redis.nodes[0].restart().await.unwrap();
    eventually("the member is ready", async || member.is_ready().await.then_some(())).await;
    af.agree_on_key(&ue).await.unwrap();
    amf.complete(&mut ue, challenge).await.unwrap();
}

#[tokio::test]
async fn the_first_key_seals_and_all_open() {
    let core = Core::new();
    let mut member = core.member(json!({})).await;
    let mut ue = Ue::numbered(1);
    amf([&member]).authenticate(&mut ue).await.unwrap();
    let key_file = member.folder().join("kedge.key");
    let (old, new) = (fs::read_to_string(&key_file).unwrap(), "5a".repeat(32));

    fs::write(&key_file, &new).unwrap();
    assert!(member.restart().await.unwrap_err().to_string().contains("none of its keys opens this store"));
    fs::remove_file(&key_file).unwrap();
    assert!(member.restart().await.is_err() && !key_file.exists(), "a lost key must not be replaced");

    fs::write(&key_file, format!("\u{feff}# rotated\r\n{new}\r\n{old}")).unwrap();
    member.restart().await.unwrap();
    af([&member]).agree_on_key(&ue).await.unwrap();
}

#[tokio::test]
async fn a_member_puts_its_naming_key_back_into_an_emptied_store_or_else_stops() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut member = core.member(json!({ "store": redis.store() })).await;
    redis.nodes[0].query::<()>("FLUSHALL").unwrap();
    eventually("the naming key is back", async || {
        redis.nodes[0].query::<Vec<String>>("KEYS *_:*").unwrap().pop()
    })
    .await;

    member.process.signal(Signal::STOP);
    redis.nodes[0].query::<()>("FLUSHALL").unwrap();
    let _newcomer = core.member(json!({ "store": redis.store() })).await;
    member.process.signal(Signal::CONT);
    assert_eq!(member.process.exited().await.unwrap().code(), Some(1));
    assert!(member.process.log().contains("emptied and set up anew"));
}
