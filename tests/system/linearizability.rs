//! Racing registrations, removals and retrievals over all members.

use futures_util::future::join_all;
use kedge_lab::Race;
use rand::{SeedableRng, rngs::StdRng};

use crate::support::*;

const SWAP: &str = include_str!("../../services/platform/store/src/redis/swap.lua");

async fn race(members: &[Member]) -> Result<usize, String> {
    let race = Race::new(af(members), 0..3);
    let client = async |seed| {
        let mut random = StdRng::seed_from_u64(seed);
        for _ in 0..200 {
            let result = race.step(&mut random).await;
            assert!(result.as_ref().err().is_none_or(Failure::is_trouble), "{result:?}");
        }
    };
    join_all((0..12).map(client)).await;
    race.read_back().await.unwrap();
    race.verdict()
}

/// Members that cannot reach each other, so that each takes every UE for its own.
async fn estranged(core: &Core, redis: &Redis, url: Value) -> Vec<Member> {
    let mut members = Vec::new();
    for name in ["a", "b", "c"] {
        let set = json!({ "member": name, "grpc_advertise": format!("http://{}", free_address().unwrap()) });
        members.push(
            core.member(json!({ "store": with(redis.store(), json!({ "url": url })), "set": set })).await,
        );
    }
    members
}

#[tokio::test]
async fn the_history_is_linearizable_when_members_agree_on_the_owner() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    assert!(race(&core.set(&redis, 3, json!({})).await).await.unwrap() > 2000);
}

#[tokio::test]
async fn the_history_is_linearizable_when_every_member_thinks_it_is_the_owner() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    assert!(race(&estranged(&core, &redis, redis.store()["url"].clone()).await).await.unwrap() > 2000);
}

#[tokio::test]
async fn the_check_fails_when_compare_and_set_is_taken_out() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let load = |script: &str| {
        redis.nodes[0].run::<String>(redis::cmd("SCRIPT").arg("LOAD").arg(script)).unwrap().into_bytes()
    };
    let (real, blind) = (load(SWAP), load(&SWAP.replace("== expected or", "or true or")));
    assert_ne!(real, blind);
    let call_the_blind_script = move |chunk: &mut [u8]| {
        while let Some(at) = chunk.windows(real.len()).position(|window| window == real) {
            chunk[at..at + real.len()].copy_from_slice(&blind);
        }
        None
    };
    let proxy =
        Proxy::filtering(([127, 0, 0, 1], redis.nodes[0].port).into(), call_the_blind_script).await.unwrap();

    let members = estranged(&core, &redis, json!(format!("redis://{}", proxy.address))).await;
    assert!(race(&members).await.unwrap_err().contains("not linearizable"));
}
