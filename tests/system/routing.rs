//! Where a request goes: to which set, to which member, and by redirect or by forwarding.

use std::{
    collections::HashSet,
    sync::OnceLock,
    time::{Duration, Instant},
};

use kedge_proto::{Sealed, member_client::MemberClient};
use kedge_sbi::{Router, Uri};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::support::*;

pub(crate) fn key_info(number: u32) -> Value {
    json!({ "supi": Ue::numbered(number).supi, "aKId": format!("rid0.{number}@example.org"), "kAkma": "ab".repeat(32) })
}

/// Which of the members owns this UE, as the first of them sees it.
pub(crate) async fn owner_of(members: &[Member], number: u32) -> usize {
    let response = post(&members[0], REMOVE, json!({ "supi": Ue::numbered(number).supi })).await;
    response
        .location()
        .map_or(0, |location| members.iter().position(|member| member.sbi == *location.root()).unwrap())
}

/// The first UE that this member owns.
pub(crate) async fn ue_of(members: &[Member], owner: usize) -> u32 {
    let owners = for_each(1000..1040, async |number| owner_of(members, number).await).await;
    1000 + owners.iter().position(|&found| found == owner).unwrap() as u32
}

fn at(member: &Member, link: &Uri) -> Uri {
    member.sbi.join(link.path())
}

#[tokio::test]
async fn any_step_works_at_any_member_of_either_set() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let address = free_address().unwrap();
    let route = |rid, root: String| json!([{ "routing_indicators": [rid], "api_root": root }]);
    let mut members = core.set(&redis, 3, json!({ "set": { "routing_indicators": ["12"], "routes": route("012", format!("http://{address}")) } })).await;
    let other = json!({ "id": "2", "routing_indicators": ["012"], "routes": route("12", members[0].sbi.to_string()) });
    members.push(
        core.member(json!({ "sbi": { "listen": address }, "store": redis.store(), "set": other })).await,
    );

    for_each(0..256, async |number| {
        let [first, second, third] = [0, 2, 4].map(|shift| &members[(number as usize >> shift) % 4]);
        let (rid, es3xx) = (if number & 64 == 0 { "12" } else { "012" }, number & 128 == 0);
        let mut ue = Ue { routing_indicator: rid.parse().unwrap(), ..Ue::numbered(number) };

        let mut challenge = Amf { es3xx, ..amf([first]) }.challenge(&ue.identity(), None).await.unwrap();
        assert_eq!(*challenge.link.root() == members[3].sbi, rid == "012");
        challenge.link = at(second, &challenge.link);
        let mut registration = amf([second]).complete(&mut ue, challenge).await.unwrap();
        eventually("the anchor key is there", async || af([third]).agree_on_key(&ue).await.ok()).await;

        registration.link = at(third, &registration.link);
        amf([third]).remove_result(&registration).await.unwrap();
        caller([first]).post(REMOVE, &json!({ "supi": ue.supi })).await.unwrap();
        assert_eq!(refusal(af([second]).agree_on_key(&ue).await), "403 K_AKMA_NOT_PRESENT");
        assert_eq!(
            refusal(caller([third]).post(REMOVE, &json!({ "supi": ue.supi })).await),
            "404 AKMA_CONTEXT_NOT_FOUND"
        );
    })
    .await;
}

#[tokio::test]
async fn the_routing_indicator_chooses_the_set() {
    const INSTANCE: &str = "3fa85f64-5717-4562-b3fc-2c963f66afa6";
    let (core, other) = (Core::new(), Peer::new(Router::default()));
    let routes = json!([
        { "routing_indicators": ["77"], "api_root": other.root, "nf_instance_id": INSTANCE },
        { "routing_indicators": ["88", "0"], "api_root": other.root, "permanent": true },
    ]);
    let member = core.member(json!({ "set": { "routing_indicators": ["0012"], "routes": routes } })).await;
    let retrieve = async |user: &str| {
        post(&member, RETRIEVE, json!({ "afId": AF_ID, "aKId": format!("{user}@example.org") })).await
    };

    let moved = retrieve("rid77.a").await;
    assert_eq!((moved.status.as_u16(), moved.location()), (307, Some(other.root.join(RETRIEVE))));
    assert_eq!(moved.header(header::TARGET_NF_ID), Some(&*format!("nfinst={INSTANCE}")));
    for (user, expected) in [
        ("rid88.a", "308"),
        ("rid0.a", "308"),
        ("rid0012.a", "403 K_AKMA_NOT_PRESENT"),
        ("rid0000.a", "403 K_AKMA_NOT_PRESENT"),
        ("opaque", "403 K_AKMA_NOT_PRESENT"),
        ("rid12.a", "400 MANDATORY_IE_INCORRECT /aKId"),
    ] {
        assert_eq!(summary(&retrieve(user).await), expected, "{user}");
    }
    let info = |more| with(authentication_info(SUCI), more);
    assert_eq!(
        summary(
            &post(
                &member,
                AUTHENTICATIONS,
                info(json!({ "routingIndicator": "77", "supportedFeatures": "1" }))
            )
            .await
        ),
        "307"
    );
    assert_eq!(
        summary(&post(&member, AUTHENTICATIONS, info(json!({ "routingIndicator": "5" }))).await),
        "400 MANDATORY_IE_INCORRECT /routingIndicator"
    );

    // Asked by SUPI, the AUSF learns the RID from the UDM, and takes K_AKMA to the set that serves it.
    let mut ue = Ue { routing_indicator: "77".parse().unwrap(), ..Ue::numbered(7) };
    amf([&core.member(json!({})).await]).authenticate(&mut ue).await.unwrap();
    let challenge = amf([&member]).challenge(ue.supi.as_str(), None).await.unwrap();
    amf([&member]).complete(&mut ue, challenge).await.unwrap();
    assert_eq!(other.awaited(REGISTER, 1).await[0]["aKId"], ue.a_kid().unwrap().as_str());
}

#[tokio::test]
async fn routes_that_point_at_each_other_end_in_an_error() {
    let (core, address) = (Core::new(), free_address().unwrap());
    let set =
        |id, root: String| json!({ "id": id, "routes": [{ "routing_indicators": ["7"], "api_root": root }] });
    let a = core.member(json!({ "set": set("a", format!("http://{address}")) })).await;
    let _b = core.member(json!({ "sbi": { "listen": address }, "set": set("b", a.sbi.to_string()) })).await;
    assert_eq!(
        summary(&post(&a, AUTHENTICATIONS, authentication_info("suci-0-001-01-7-0-0-1")).await),
        "400 MSG_LOOP_DETECTED"
    );
    let followed = af([&a]).fetch_key(&"rid7.a@example.org".parse().unwrap()).await;
    assert!(followed.unwrap_err().to_string().contains("no answer within 4 redirects"));
}

#[tokio::test]
async fn the_sender_of_a_stale_redirect_is_given_time_to_notice() {
    let (peer, first_asked) = (Peer::listening(), OnceLock::new());
    let gone: Uri = format!("http://{}/", free_address().unwrap()).parse().unwrap();
    peer.answer(move |_| {
        let has_noticed = first_asked.get_or_init(Instant::now).elapsed() >= Duration::from_millis(80);
        Some(if has_noticed { Response::no_content() } else { Response::redirect(&gone, None, false) })
    });
    let response = kedge_sbi::Client::default().send(&peer.root, &request(Method::GET, "/status")).await;
    assert_eq!(response.unwrap().status, StatusCode::NO_CONTENT);
}

#[tokio::test]
async fn the_aanf_redirects_to_the_owner_and_the_ausf_only_with_es3xx() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let members = core.set(&redis, 2, json!({ "actors": { "idle_time": "1h" } })).await;
    let number = ue_of(&members, 1).await;
    let (info, actors) =
        (authentication_info(Ue::numbered(number).supi.as_str()), resident_actors(&members[0]).await);

    let redirect = post(&members[0], REGISTER, key_info(number)).await;
    assert_eq!((redirect.status.as_u16(), redirect.location()), (307, Some(members[1].sbi.join(REGISTER))));
    let owner = post(&members[1], REGISTER, json!({}))
        .await
        .header(header::SERVER)
        .unwrap()
        .replace("AANF-", "nfinst=");
    assert_eq!(redirect.header(header::TARGET_NF_ID), Some(&*owner));

    let redirect =
        post(&members[0], AUTHENTICATIONS, with(info.clone(), json!({ "supportedFeatures": "1" }))).await;
    assert_eq!(
        (redirect.status.as_u16(), redirect.location()),
        (307, Some(members[1].sbi.join(AUTHENTICATIONS)))
    );
    assert_eq!(summary(&post(&members[0], AUTHENTICATIONS, info).await), "201");
    assert_eq!(resident_actors(&members[0]).await, actors, "the command must have run at the owner");
}

#[tokio::test]
async fn a_forwarded_command_keeps_its_trace_context() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let members = core.set(&redis, 2, json!({})).await;
    let mut ue = Ue::numbered(ue_of(&members, 1).await);
    let challenge = amf([&members[0]]).challenge(&ue.identity(), None).await.unwrap();
    let (res_star, _) = ue.respond(&NETWORK.parse().unwrap(), &challenge.rand, &challenge.autn).unwrap();

    let (name, trace) = (header::HeaderName::from_static("traceparent"), "4bf92f3577b34da6a3ce929d0e0e4736");
    let put = request(Method::PUT, challenge.link.path()).with_body(&json!({ "resStar": res_star }));
    send(&members[0].sbi, put.with_header(name.clone(), format!("00-{trace}-00f067aa0ba902b7-01"))).await;
    // The owner, not the member that was asked, tells the UDM.
    let event = core.udm.awaited("auth-events", 1).await.remove(0);
    assert_ne!(event["nfInstanceId"], core.udm.bodies("generate-auth-data")[0]["ausfInstanceId"]);
    assert!(core.udm.requests("auth-events")[0].header(name).unwrap().contains(trace));
}

#[tokio::test]
async fn an_aanf_set_to_forward_never_redirects() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let members = core
        .set(&redis, 2, json!({ "aanf": { "non_owner": "forward" }, "actors": { "idle_time": "1h" } }))
        .await;
    let statuses =
        for_each(0..40, async |number| summary(&post(&members[0], REGISTER, key_info(number)).await)).await;
    assert_eq!(statuses, ["200"; 40]);
    assert!(resident_actors(&members[1]).await > 0);
}

#[tokio::test]
async fn a_member_that_joins_or_leaves_moves_only_its_own_share() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, json!({})).await;
    let owners =
        async |members: &[Member]| for_each(0..200, async |number| owner_of(members, number).await).await;
    let before = owners(&members).await;
    assert_eq!(before.iter().collect::<HashSet<_>>().len(), 3);

    members.push(core.member(json!({ "store": redis.store(), "set": { "member": "m3" } })).await);
    all_see(&members, 4).await;
    let during = owners(&members).await;
    assert!(
        during.contains(&3)
            && before.iter().zip(&during).all(|(before, during)| during == before || *during == 3)
    );

    members.pop().unwrap().drain().await.unwrap();
    assert_eq!(owners(&members).await, before);
}

#[tokio::test]
async fn redirects_never_loop_or_lead_over_a_dead_link_while_members_disagree() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 2, json!({})).await;
    // It reaches the others, and they do not reach it.
    let set = json!({ "member": "hidden", "grpc_advertise": format!("http://{}", free_address().unwrap()) });
    members.push(core.member(json!({ "store": redis.store(), "set": set })).await);
    all_see(&members[2..], 3).await;

    for retiring in [None, Some(0)] {
        retiring.inspect(|&index: &usize| members[index].process.signal(Signal::USR1));
        for_each(0..150, async |number| {
            let mut visited = vec![&members[number as usize % 3]];
            while let Some(next) =
                post(visited[visited.len() - 1], REGISTER, key_info(number)).await.location()
            {
                assert_ne!(*next.root(), members[2].sbi);
                visited.extend(members.iter().find(|member| member.sbi == *next.root()));
                assert!(visited.len() <= 4, "a loop");
            }
        })
        .await;
    }
}

#[tokio::test]
async fn a_draining_member_redirects_with_307_and_a_retired_one_with_308() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, json!({ "set": { "drain_time": "1h" } })).await;
    for (index, signal, expected) in [(1, Signal::TERM, "307"), (2, Signal::USR1, "308")] {
        let number = ue_of(&members, index).await;
        members[index].process.signal(signal);
        let redirected = eventually("it redirects", async || {
            Some(post(&members[index], REGISTER, key_info(number)).await).filter(Response::is_redirect)
        });
        assert_eq!(summary(&redirected.await), expected);
        assert!(!members[index].is_ready().await);

        let es3xx = with(authentication_info(SUCI), json!({ "supportedFeatures": "1" }));
        assert_eq!(summary(&post(&members[index], AUTHENTICATIONS, es3xx).await), expected);
        amf([&members[index]]).authenticate(&mut Ue::numbered(number)).await.unwrap();
    }
}

#[tokio::test]
async fn behind_one_address_the_ausf_is_one_instance() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let members = core.set(&redis, 2, json!({ "set": { "advertise": "http://ausf.example.org" } })).await;
    for member in &members {
        let info = with(authentication_info("imsi-001010000000001"), json!({ "supportedFeatures": "1" }));
        assert_eq!(
            post(member, AUTHENTICATIONS, info).await.location().unwrap().root().as_str(),
            "http://ausf.example.org"
        );
    }
    let asked = core.udm.bodies("generate-auth-data");
    assert_eq!(asked[0]["ausfInstanceId"], asked[1]["ausfInstanceId"]);
}

#[tokio::test]
async fn grpc_tells_anyone_its_health_and_runs_commands_only_for_members() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let member = core.member(json!({ "store": redis.store() })).await;
    let channel = tonic::transport::Endpoint::from_shared(format!("http://{}", member.grpc))
        .unwrap()
        .connect()
        .await
        .unwrap();
    let health = HealthClient::new(channel.clone()).check(HealthCheckRequest::default()).await.unwrap();
    assert_eq!(health.get_ref().status(), ServingStatus::Serving);

    let stranger = kedge_store::Keyring::of(&kedge_keys::Secret::random());
    for value in [Vec::new(), stranger.seal(b"command", b"").unwrap().1] {
        let refusal = MemberClient::new(channel.clone())
            .forward(futures_util::stream::iter([Sealed { value: value.into() }]))
            .await
            .unwrap_err();
        assert_eq!(refusal.code(), tonic::Code::Unauthenticated);
    }
}
