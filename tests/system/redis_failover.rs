//! The Redis primary dies, with `replica_acks = 1`.

use crate::{failover::Traffic, routing::key_info, support::*};

async fn no_answered_write_is_lost(topology: Topology) {
    let (core, mut redis) = (Core::new(), Redis::start(topology).await.unwrap());
    let members = core
        .set(&redis, 2, json!({ "store": { "replica_acks": 1 }, "ausf": { "challenge_lifetime": "1h" } }))
        .await;
    let traffic = Traffic::default();
    let failover = async {
        let primaries = redis.nodes.iter().filter(|node| node.is_primary()).count();
        redis.primary().unwrap().process.kill();
        eventually("a replica is promoted", async || {
            (redis.nodes.iter().filter(|node| node.is_primary()).count() == primaries).then_some(())
        })
        .await;
        if topology == Topology::Cluster {
            // The promoted node needs a replica of its own before it can acknowledge.
            redis.nodes[0].restart().await.unwrap();
        }
        let all_partitions_serve = async || {
            for_each(0..64, async |n| caller(&members).post(REGISTER, &key_info(5_000_000 + n)).await)
                .await
                .iter()
                .all(Result::is_ok)
        };
        eventually("Kedge has recovered", async || all_partitions_serve().await.then_some(())).await;
    };
    traffic.during(amf(&members), af(&members), failover).await;
    assert!(!traffic.failures.borrow().is_empty(), "the failure must have been felt");
    traffic.check(af(&members)).await;
}

#[tokio::test]
async fn under_sentinel() {
    no_answered_write_is_lost(Topology::Sentinel).await;
}

#[tokio::test]
async fn under_cluster() {
    no_answered_write_is_lost(Topology::Cluster).await;
}

#[tokio::test]
async fn nothing_is_answered_from_a_write_that_no_replica_has() {
    let (core, mut redis) = (Core::new(), Redis::start(Topology::Sentinel).await.unwrap());
    let member = core.member(json!({ "store": with(redis.store(), json!({ "replica_acks": 2 })) })).await;
    let retrieval = json!({ "afId": AF_ID, "aKId": key_info(1)["aKId"] });
    assert_eq!(summary(&post(&member, REGISTER, key_info(1)).await), "200");

    redis.nodes[2].process.signal(Signal::STOP);
    // The second finds the first one's write on the primary, and has nothing to write itself.
    for _ in 0..2 {
        assert_eq!(summary(&post(&member, RETRIEVE, retrieval.clone()).await), "500 SYSTEM_FAILURE");
    }
    // Nor is a key denied, since another primary might have it by now.
    let unknown = json!({ "afId": AF_ID, "aKId": key_info(2)["aKId"] });
    assert_eq!(summary(&post(&member, RETRIEVE, unknown.clone()).await), "500 SYSTEM_FAILURE");
    assert!(member.process.log().contains("1 of the 2 required replicas"));
    redis.nodes[2].process.signal(Signal::CONT);
    eventually("the replica is back", async || {
        post(&member, RETRIEVE, retrieval.clone()).await.status.is_success().then_some(())
    })
    .await;
    assert_eq!(summary(&post(&member, RETRIEVE, unknown).await), "403 K_AKMA_NOT_PRESENT");
}
