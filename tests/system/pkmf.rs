//! The 5G PKMF. `Relay::connect` fails unless the UE, from its SIM key, arrives at the relay's K_NRP.

use kedge_lab::{Relay, RemoteUe, UdmConfig};
use kedge_sbi::Cause;

use crate::support::*;

const RESOLVE_ID: &str = "/npkmf-userid/v1/resolve-id";

pub(crate) fn settings() -> Value {
    let services = json!([{ "code": 1, "supis": ["imsi-00101*", "imsi-99970*"] }, { "code": 2, "layer": 2, "supis": ["imsi-001010000000001"] }]);
    json!({ "roles": ["pkmf"], "pkmf": { "relay_services": services } })
}

pub(crate) fn remote(number: u32) -> RemoteUe {
    RemoteUe { ue: Ue::numbered(number), pruk: None }
}

pub(crate) fn relay(member: &Member) -> Relay {
    Relay::new(caller([member]))
}

fn key_request(more: Value) -> Value {
    with(json!({ "relayServCode": 1, "knrpFreshness1": "a0".repeat(16) }), more)
}

#[tokio::test]
async fn a_ue_is_pushed_a_key_and_the_old_one_is_good_until_the_new_one_is_used() {
    let core = Core::new();
    let member = core.member(settings()).await;
    let (relay, mut old, mut new) = (relay(&member), remote(1), remote(1));
    old.ue.scheme = kedge_lab::sim::Scheme::ProfileA;
    relay.connect(&mut old).await.unwrap();
    assert_ne!(relay.connect(&mut old).await.unwrap(), relay.connect(&mut old).await.unwrap());
    let push = core.udm.bodies("push-info-retrieval");
    assert_eq!(
        (push.len(), &push[0]["ueId"]),
        (1, &json!("001010000000001@ims.mnc001.mcc001.3gppnetwork.org"))
    );

    relay.connect(&mut new).await.unwrap();
    relay.connect(&mut old).await.unwrap();
    relay.connect(&mut new).await.unwrap();
    assert_eq!(refusal(relay.connect(&mut old).await), "404 UE_NOT_FOUND");

    let resolve = async |id: &str| post(&member, RESOLVE_ID, json!({ "upPrukId": id })).await;
    let (old, new) = (old.pruk.unwrap().0, new.pruk.unwrap().0);
    for id in [new.as_str(), new.as_str().split('@').next().unwrap()] {
        assert_eq!(body(&resolve(id).await), json!({ "supi": "imsi-001010000000001" }));
    }
    assert_eq!(summary(&resolve(old.as_str()).await), "404 USER_NOT_FOUND");
}

#[tokio::test]
async fn refusals_have_their_causes_and_trouble_is_never_one_of_them() {
    let mut core = Core::new();
    let member = core
        .member(with(settings(), json!({ "pkmf": { "check_subscription": true, "max_pushes": 2 } })))
        .await;
    let ask = async |more| summary(&post(&member, PROSE_KEYS, key_request(more)).await);
    let by_suci = json!({ "suci": SUCI });
    for (more, expected) in [
        (json!({}), "400 MANDATORY_IE_MISSING /prukId"),
        (json!({ "suci": SUCI, "prukId": "1" }), "400 MANDATORY_IE_INCORRECT /suci"),
        (json!({ "suci": SUCI, "relayServCode": 1 << 24 }), "400 MANDATORY_IE_INCORRECT /relayServCode"),
        (json!({ "suci": SUCI, "knrpFreshness1": "a0" }), "400 MANDATORY_IE_INCORRECT /knrpFreshness1"),
        (json!({ "prukId": "0123456789abcdef" }), "404 UE_NOT_FOUND"),
        (json!({ "suci": "suci-0-001-01-0-0-0-9000000001" }), "404 UE_NOT_FOUND"),
        (json!({ "suci": "suci-0-001-01-0-7-1-00" }), "404 UE_NOT_FOUND"),
        (json!({ "suci": "suci-0-262-01-0-0-0-0000000001" }), "404 UE_NOT_FOUND"),
        (json!({ "resyncInfo": { "rand": "00".repeat(16), "auts": "00".repeat(14) } }), "404 UE_NOT_FOUND"),
        (json!({ "suci": SUCI, "relayServCode": 3 }), "403 UE_NOT_AUTHORIZED"),
        (json!({ "suci": "suci-0-001-01-0-0-0-0000000002", "relayServCode": 2 }), "403 UE_NOT_AUTHORIZED"),
        // Listed, but the subscription allows only layer 3.
        (json!({ "suci": SUCI, "relayServCode": 2 }), "403 UE_NOT_AUTHORIZED"),
    ] {
        assert_eq!(ask(more.clone()).await, expected, "{more}");
    }
    for operation in ["deconceal", "prose-data", "push-info-retrieval", "push-info-retrieval"] {
        core.udm.answer_with(operation, Cause::NotImplemented.because("no").into());
        assert_eq!(ask(by_suci.clone()).await, "502 INBOUND_SERVER_ERROR", "{operation}");
    }

    core.udm.answer_with(
        "push-info",
        Response::ok(&json!({ "meKeyMaterial": "11".repeat(32), "gbaPushInfo": "aBcD" })),
    );
    assert_eq!(body(&post(&member, PROSE_KEYS, key_request(by_suci.clone())).await)["gpi"], "aBcD");
    assert_eq!(
        [ask(by_suci.clone()).await, ask(by_suci.clone()).await],
        ["200", "500 INSUFFICIENT_RESOURCES"]
    );
    core.udm.stop().await;
    assert_eq!(ask(by_suci).await, "504 TARGET_NF_NOT_REACHABLE");
}

#[tokio::test]
async fn an_expired_key_is_unknown_and_leaves_nothing_behind() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let member = core.member(with(settings(), json!({ "store": redis.store() }))).await;
    let issued = operate_json(&member, "pruk issue imsi-001010000000001 --lifetime 3s").await;
    eventually("the store is empty", async || stored_keys(&redis).is_empty().then_some(())).await;
    assert_eq!(
        summary(&post(&member, PROSE_KEYS, key_request(json!({ "prukId": issued["pruk_id"] }))).await),
        "404 UE_NOT_FOUND"
    );
}

#[tokio::test]
async fn in_a_set_requests_are_redirected_resynchronised_anywhere_and_outlive_the_owner() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, settings()).await;
    // The caller takes the members in turn, so the resynchronisation, which names no UE, comes to another.
    let (anywhere, mut remote) = (Relay::new(caller(&members)), remote(1));
    remote.ue.usim.sqn = 1000;
    anywhere.connect(&mut remote).await.unwrap();
    assert!(core.udm.bodies("push-info-retrieval")[1]["auts"].is_string());

    let by_id = key_request(json!({ "prukId": remote.pruk.as_ref().unwrap().0 }));
    let answers =
        for_each(0..3, async |index| post(&members[index as usize], PROSE_KEYS, by_id.clone()).await).await;
    let owner = answers.iter().position(|answer| answer.status == StatusCode::OK).unwrap();
    let other = (owner + 1) % 3;
    assert_eq!(
        (summary(&answers[other]), answers[other].location()),
        ("307".into(), Some(members[owner].sbi.join(PROSE_KEYS)))
    );
    assert!(answers[other].header(header::TARGET_NF_ID).unwrap().starts_with("nfinst="));

    operate(&members[other], "retire").await.unwrap();
    eventually("it redirects for good", async || {
        (post(&members[other], PROSE_KEYS, by_id.clone()).await.status == 308).then_some(())
    })
    .await;
    members[owner].process.kill();
    let survivor = &members[(owner + 2) % 3];
    all_see(std::slice::from_ref(survivor), 1).await;
    relay(survivor).connect(&mut remote).await.unwrap();
}

#[tokio::test]
async fn a_ue_of_another_network_is_served_by_its_own_pkmf() {
    let (visited, home_plmn) = (Core::new(), "999-70".parse::<kedge_keys::Plmn>().unwrap());
    let home = Core::with(UdmConfig { home: home_plmn.clone(), ..UdmConfig::default() });
    let mut theirs = home.member(with(settings(), json!({ "plmn": home_plmn }))).await;
    let ours = visited
        .member(with(
            settings(),
            json!({ "pkmf": { "plmns": [{ "plmn": "999-70", "api_root": theirs.sbi }] } }),
        ))
        .await;
    let mut remote = RemoteUe {
        ue: Ue { home: home_plmn.clone(), ..Ue::new("imsi-999700000000001".parse().unwrap()) },
        pruk: None,
    };
    remote.ue.usim.sqn = 1000;

    relay(&ours).connect(&mut remote).await.unwrap();
    relay(&ours).connect(&mut remote).await.unwrap();
    assert_eq!((home.udm.requests("push-info").len(), visited.udm.requests("").len()), (2, 0));
    let id = remote.pruk.clone().unwrap().0;
    for asked in
        [json!({ "upPrukId": id }), json!({ "upPrukId": id.within(&home_plmn), "plmnId": home_plmn })]
    {
        assert_eq!(body(&post(&ours, RESOLVE_ID, asked).await)["supi"], "imsi-999700000000001");
    }
    assert_eq!(
        refusal(Relay { service_code: 9, ..relay(&ours) }.connect(&mut remote).await),
        "403 UE_NOT_AUTHORIZED"
    );
    theirs.process.kill();
    assert_eq!(refusal(relay(&ours).connect(&mut remote).await), "504 TARGET_NF_NOT_REACHABLE");
}

#[tokio::test]
async fn the_operator_issues_imports_and_revokes_keys() {
    let member = Core::new().member(settings()).await;
    let holding = |number, id: &str, key: &str| RemoteUe {
        pruk: Some((id.parse().unwrap(), key.parse().unwrap())),
        ..remote(number)
    };
    let issued = operate_json(&member, "pruk issue imsi-001010000000001").await;
    let (first_id, key, later) =
        (issued["pruk_id"].as_str().unwrap(), "ab".repeat(32), "2100-01-01T00:00:00Z");
    let (relay, mut first, mut second) =
        (relay(&member), holding(1, first_id, issued["pruk"].as_str().unwrap()), holding(2, "02", &key));
    relay.connect(&mut first).await.unwrap();

    let import = async |rows: &[String]| {
        std::fs::write(
            member.folder().join("keys.csv"),
            format!("\u{feff}SUPI;pruk_id;pruk;expires\r\n\r\n{}\r\n", rows.join("\r\n")),
        )
        .unwrap();
        operate(&member, "pruk import keys.csv").await
    };
    let good = format!("imsi-001010000000002;02;{key};{later}");
    let bad = [
        good.clone(),
        format!("imsi-001010000000003;03;{key}00;{later}"),
        format!("imsi-001010000000004;{first_id};{key};{later}"),
        format!("imsi-001010000000005;02;{key};{later}"),
        format!("imsi-001010000000006;06;{key};2001-01-01T00:00:00Z"),
        "1.01E+12;07".into(),
    ];
    let complaint = import(&bad).await.unwrap_err();
    for fault in [
        "line 4: pruk: expected 64",
        "line 5: pruk_id: another",
        "line 6: pruk_id: the same as in line 3",
        "line 7: expires",
        "line 8: supi",
    ] {
        assert!(complaint.contains(fault) && !complaint.contains(&key), "{complaint}");
    }
    assert_eq!(refusal(relay.connect(&mut second).await), "404 UE_NOT_FOUND");
    let many = (100..300).map(|n| format!("imsi-001010000000{n};{n};{key};{later}"));
    assert_eq!(import(&many.chain([good]).collect::<Vec<_>>()).await.unwrap(), "imported: 201\n");
    relay.connect(&mut second).await.unwrap();

    assert_eq!(operate_json(&member, &format!("pruk revoke --id {first_id}")).await["revoked"], 1);
    assert_eq!(operate_json(&member, "pruk revoke imsi-001010000000002").await["revoked"], 1);
    for mut revoked in [first, second] {
        assert_eq!(refusal(relay.connect(&mut revoked).await), "404 UE_NOT_FOUND");
    }
}
