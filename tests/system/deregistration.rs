//! The UDM's `deregister`.

use kedge_lab::Steering;
use kedge_sbi::Router;

use crate::{routing::ue_of, support::*};

async fn deregister(member: &Member, ue: &Ue) -> String {
    summary(&post(member, "/nausf-auth/v1/ue-authentications/deregister", json!({ "supi": ue.supi })).await)
}

#[tokio::test]
async fn it_clears_k_ausf_and_by_policy_the_akma_context() {
    for removes_akma in [false, true] {
        let core = Core::new();
        let member = core.member(json!({ "ausf": { "deregister_removes_akma": removes_akma } })).await;
        let mut ue = Ue::numbered(1);
        amf([&member]).authenticate(&mut ue).await.unwrap();

        assert_eq!(deregister(&member, &ue).await, "204");
        assert_eq!(refusal(Steering::new(caller([&member])).steer(&ue).await), "404 CONTEXT_NOT_FOUND");
        assert_eq!(deregister(&member, &ue).await, "404 CONTEXT_NOT_FOUND");
        eventually("AKMA follows the policy", async || {
            (af([&member]).agree_on_key(&ue).await.is_err() == removes_akma).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn it_spares_the_key_that_a_sibling_has_just_stored() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let members = core.set(&redis, 2, json!({})).await;
    let (steering, mut ue) = (Steering::new(caller(&members)), Ue::numbered(ue_of(&members, 1).await));
    amf(&members).authenticate(&mut ue).await.unwrap();

    assert_eq!(deregister(&members[0], &ue).await, "204");
    steering.steer(&ue).await.unwrap();
    assert_eq!(deregister(&members[1], &ue).await, "204");
    assert_eq!(refusal(steering.steer(&ue).await), "404 CONTEXT_NOT_FOUND");
}

#[tokio::test]
async fn a_late_removal_spares_the_anchor_key_of_a_later_authentication() {
    let (core, slow) = (Core::new(), Peer::new(Router::default()));
    slow.answer_with("", Response::no_content());
    let old = core
        .member(json!({ "peers": { "aanf": slow.root }, "ausf": { "deregister_removes_akma": true } }))
        .await;
    let (new, mut ue) = (core.member(json!({})).await, Ue::numbered(1));
    amf([&old]).authenticate(&mut ue).await.unwrap();
    amf([&new]).authenticate(&mut ue).await.unwrap();

    deregister(&old, &ue).await;
    slow.awaited(REMOVE, 1).await;
    assert_eq!(summary(&send(&new.sbi, slow.replay(REMOVE, 0)).await), "204");
    af([&new]).agree_on_key(&ue).await.unwrap();
}
