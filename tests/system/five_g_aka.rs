//! 5G AKA at one member.

use kedge_keys::{Octets, ResStar, Secret};
use kedge_lab::{Challenge, sim::Scheme};
use kedge_sbi::Cause;

use crate::support::*;

const VECTOR: &str = "generate-auth-data";

fn udm_says(status: u16, body: Value) -> Response {
    Response::new(StatusCode::from_u16(status).unwrap()).with_body_as("application/json", &body)
}

#[tokio::test]
async fn imsi_and_nai_subscribers_authenticate_under_every_scheme() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    for supi in ["imsi-001010000000001", "imsi-00101123456789", "nai-meter/7?#%@example.org"] {
        for scheme in [Scheme::Null, Scheme::ProfileA, Scheme::ProfileB] {
            let mut ue = Ue { scheme, ..Ue::new(supi.parse().unwrap()) };
            amf([&member]).authenticate(&mut ue).await.unwrap();
            assert_eq!(af([&member]).agree_on_key(&ue).await.unwrap().identity.as_deref(), Some(supi));
        }
    }
    let event = &core.udm.awaited("imsi-001010000000001/auth-events", 1).await[0];
    assert_eq!((&event["success"], &event["authType"]), (&json!(true), &json!("5G_AKA")));
    assert_eq!(event["nfSetId"], "set1.ausfset.5gc.mnc001.mcc001");
    assert_eq!(event["nfInstanceId"], core.udm.bodies(VECTOR)[0]["ausfInstanceId"]);
}

#[tokio::test]
async fn the_links_carry_the_advertised_address_and_nothing_that_links_two_runs() {
    let core = Core::new();
    let member = core.member(json!({ "sbi": { "advertise": "http://ausf.example.org:8080" } })).await;
    let mut ids = Vec::new();
    for _ in 0..2 {
        let response = post(&member, AUTHENTICATIONS, authentication_info("imsi-001010000000001")).await;
        let location = response.header(header::LOCATION).unwrap().to_owned();
        assert_eq!(response.header(header::CONTENT_TYPE), Some("application/3gppHal+json"));
        assert_eq!(body(&response)["_links"]["5g-aka"]["href"], format!("{location}/5g-aka-confirmation"));
        ids.push(
            location
                .strip_prefix(&format!("http://ausf.example.org:8080{AUTHENTICATIONS}/"))
                .unwrap()
                .to_owned(),
        );
    }
    assert!(
        !ids[0].as_bytes().windows(8).any(|part| ids[1].contains(str::from_utf8(part).unwrap())),
        "{ids:?}"
    );
}

#[tokio::test]
async fn hex_matches_in_either_case() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let lower = "ab".repeat(16);
    for (xres_star, res_star) in
        [(lower.clone(), lower.to_uppercase()), (lower.to_uppercase(), lower.clone())]
    {
        let vector = json!({ "avType": "5G_HE_AKA", "rand": lower, "autn": lower, "xresStar": xres_star, "kausf": "Cd".repeat(32) });
        core.udm.answer_with(
            VECTOR,
            udm_says(200, json!({ "authType": "5G_AKA", "authenticationVector": vector })),
        );
        let link = amf([&member]).challenge("imsi-001010000000001", None).await.unwrap().link;
        let result =
            caller([&member]).follow(Method::PUT, &link, Some(&json!({ "resStar": res_star }))).await;
        assert_eq!(result.unwrap()["authResult"], "AUTHENTICATION_SUCCESS");
    }
}

#[tokio::test]
async fn a_wrong_or_null_response_fails_cleanly_and_uses_the_challenge_up() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let (amf, mut ue) = (amf([&member]), Ue::numbered(1));
    amf.authenticate(&mut ue).await.unwrap();
    // As Open5GS's UDM answers the report of a failure.
    core.udm.answer_with("auth-events", udm_says(400, json!({ "title": "No success" })));

    for response in [Some(ResStar(Secret::random())), None] {
        let Challenge { rand, autn, link, .. } = amf.challenge(SUCI, None).await.unwrap();
        assert_eq!(
            amf.confirm(&link, response.as_ref()).await.unwrap(),
            json!({ "authResult": "AUTHENTICATION_FAILURE" })
        );
        let (right, _) = ue.respond(&amf.serving_network, &rand, &autn).unwrap();
        assert_eq!(refusal(amf.confirm(&link, Some(&right)).await), "404 CONTEXT_NOT_FOUND");
    }
    assert_eq!(core.udm.awaited("auth-events", 3).await[2]["success"], false);
    af([&member]).agree_on_key(&ue).await.unwrap();
}

#[tokio::test]
async fn racing_confirmations_release_k_seaf_once() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let amf = amf([&member]);
    let Challenge { rand, autn, link, .. } = amf.challenge(SUCI, None).await.unwrap();
    let (res_star, _) = Ue::numbered(1).respond(&amf.serving_network, &rand, &autn).unwrap();
    let results = for_each(0..20, async |_| amf.confirm(&link, Some(&res_star)).await).await;
    let (released, refused): (Vec<_>, Vec<_>) = results.into_iter().partition(Result::is_ok);
    assert_eq!(released.len(), 1);
    assert!(refused.into_iter().all(|result| refusal(result) == "404 CONTEXT_NOT_FOUND"));
}

#[tokio::test]
async fn every_refusal_of_the_udm_has_its_cause() {
    let mut core = Core::new();
    let member = core.member(json!({})).await;
    let ask =
        async |identity: &str| summary(&post(&member, AUTHENTICATIONS, authentication_info(identity)).await);
    assert_eq!(ask("suci-0-001-01-0-0-0-9000000001").await, "404 USER_NOT_FOUND");
    assert_eq!(ask("suci-0-001-01-0-1-7-abcd").await, "403 INVALID_HN_PUBLIC_KEY_IDENTIFIER");
    assert_eq!(ask("suci-0-001-01-0-1-1-abcd").await, "403 INVALID_SCHEME_OUTPUT");
    assert_eq!(ask("suci-0-001-01-0-c-1-abcd").await, "501 UNSUPPORTED_PROTECTION_SCHEME");

    for (udm, expected) in [
        (udm_says(404, json!({ "title": "no cause" })), "404 USER_NOT_FOUND"),
        (udm_says(403, json!({ "cause": "free text" })), "403 AUTHENTICATION_REJECTED"),
        (udm_says(500, json!({})), "500 AV_GENERATION_PROBLEM"),
        (udm_says(501, json!({})), "501 UNSUPPORTED_PROTECTION_SCHEME"),
        (udm_says(503, json!({ "cause": "NF_CONGESTION" })), "502 INBOUND_SERVER_ERROR"),
        (udm_says(429, json!({})), "502 INBOUND_SERVER_ERROR"),
        // Trouble on the way to the UDM says nothing about the subscriber.
        (udm_says(404, json!("<html>")), "502 INBOUND_SERVER_ERROR"),
        (udm_says(404, json!({ "message": "no route" })), "502 INBOUND_SERVER_ERROR"),
        (Cause::ResourceUriStructureNotFound.because("?").into(), "502 INBOUND_SERVER_ERROR"),
        (
            udm_says(403, json!({})).with_header(header::WWW_AUTHENTICATE, "Bearer"),
            "502 INBOUND_SERVER_ERROR",
        ),
    ] {
        core.udm.answer_with(VECTOR, udm);
        assert_eq!(ask(SUCI).await, expected);
    }
    core.udm.ignore(VECTOR);
    assert_eq!(ask(SUCI).await, "504 UPSTREAM_SERVER_ERROR");
    core.udm.stop().await;
    assert_eq!(ask(SUCI).await, "504 UPSTREAM_SERVER_ERROR");

    let alone = core.member(json!({ "peers": { "udm": null } })).await;
    assert_eq!(
        summary(&post(&alone, AUTHENTICATIONS, authentication_info(SUCI)).await),
        "504 NETWORK_FAILURE"
    );
}

#[tokio::test]
async fn a_malformed_reply_of_the_udm_is_a_502_that_names_the_fault() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let hex = "ab".repeat(16);
    let good = json!({
        "authType": "5G_AKA",
        "supi": "imsi-001010000000001",
        "authenticationVector": { "avType": "5G_HE_AKA", "rand": hex, "autn": hex, "xresStar": hex, "kausf": hex.repeat(2) },
    });
    for (identity, reply, fault) in [
        (SUCI, json!([]), "expected an object"),
        (SUCI, with(good.clone(), json!({ "supi": null })), "/supi"),
        ("imsi-001010000000002", good.clone(), "/supi"),
        (SUCI, with(good.clone(), json!({ "routingId": "12345" })), "/routingId"),
        (SUCI, with(good.clone(), json!({ "authenticationVector": null })), "/authenticationVector"),
        (
            SUCI,
            with(good.clone(), json!({ "authenticationVector": { "kausf": hex } })),
            "/authenticationVector/kausf",
        ),
        (SUCI, with(good.clone(), json!({ "padding": "x".repeat(70_000) })), "more than 65536 octets"),
    ] {
        core.udm.answer_with(VECTOR, udm_says(200, reply));
        let response = post(&member, AUTHENTICATIONS, authentication_info(identity)).await;
        let detail = body(&response)["detail"].to_string();
        assert_eq!(summary(&response), "502 INBOUND_SERVER_ERROR");
        assert!(detail.contains(fault) && !detail.contains(&hex), "{detail}");
    }
}

#[tokio::test]
async fn a_fresh_member_passes_a_resynchronisation_on() {
    let core = Core::new();
    let (first, fresh) = (core.member(json!({})).await, core.member(json!({})).await);
    let mut ue = Ue::numbered(1);
    ue.usim.sqn = 1000;
    let Challenge { rand, autn, .. } = amf([&first]).challenge(SUCI, None).await.unwrap();
    let Err(kedge_lab::sim::Rejection::Synchronisation(auts)) = ue.usim.authenticate(&rand, &autn) else {
        panic!()
    };

    let challenge = amf([&fresh]).challenge(SUCI, Some((rand, auts))).await.unwrap();
    amf([&fresh]).complete(&mut ue, challenge).await.unwrap();
    assert_eq!(ue.usim.sqn, 1001);
    assert_eq!(
        refusal(amf([&fresh]).challenge(SUCI, Some((rand, Octets::random()))).await),
        "403 AUTHENTICATION_REJECTED"
    );
}

#[tokio::test]
async fn parallel_challenges_for_one_supi_each_have_their_own_response() {
    let core = Core::new();
    let member = core.member(json!({ "ausf": { "serving_networks": ["001-01", "234-15"] } })).await;
    let home = amf([&member]);
    let visited =
        Amf { serving_network: "5G:mnc015.mcc234.3gppnetwork.org".parse().unwrap(), ..home.clone() };
    let concealed = Ue { scheme: Scheme::ProfileA, ..Ue::numbered(1) }.identity();

    for order in [[0, 1, 2], [2, 1, 0]] {
        let replaced = home.challenge(SUCI, None).await.unwrap();
        let mut runs = Vec::new();
        for (amf, identity) in [(&home, SUCI), (&home, &concealed), (&visited, SUCI)] {
            runs.push((amf, amf.challenge(identity, None).await.unwrap(), Ue::numbered(1)));
        }
        assert_eq!(refusal(home.complete(&mut Ue::numbered(1), replaced).await), "404 CONTEXT_NOT_FOUND");
        for index in order {
            let (amf, challenge, ue) = &mut runs[index];
            amf.complete(ue, challenge.clone()).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_result_is_removed_once_and_the_udm_is_told() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let (amf, mut ue) = (amf([&member]), Ue::numbered(1));
    let registration = amf.authenticate(&mut ue).await.unwrap();
    amf.remove_result(&registration).await.unwrap();
    let removal = &core.udm.awaited("imsi-001010000000001/auth-events/1", 1).await[0];
    assert_eq!((&removal["authRemovalInd"], &removal["success"]), (&json!(true), &json!(false)));
    assert_eq!(refusal(amf.remove_result(&registration).await), "404 CONTEXT_NOT_FOUND");
    amf.authenticate(&mut ue).await.unwrap();
}

#[tokio::test]
async fn a_suci_reaches_the_udm_as_it_came() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    for suci in [
        "suci-0-310-410-0-0-0-9",
        "suci-0-001-001-0-0-0-9",
        "suci-0-460-00-0-0-0-9",
        "suci-1-a-b.org-0-e-9-ab",
    ] {
        post(&member, AUTHENTICATIONS, authentication_info(suci)).await;
        assert_eq!(
            core.udm.requests(&format!("/nudm-ueau/v1/{suci}/security-information/")).len(),
            1,
            "{suci}"
        );
    }
}

#[tokio::test]
async fn the_serving_network_must_be_well_formed_allowed_and_the_senders_own() {
    let core = Core::new();
    let member = core.member(json!({ "ausf": { "serving_networks": ["001-01", "234-15"] } })).await;
    for (name, origin, expected) in [
        ("5G:mnc01.mcc001.3gppnetwork.org", None, "400 MANDATORY_IE_INCORRECT /servingNetworkName"),
        ("5G:mnc002.mcc001.3gppnetwork.org", None, "403 SERVING_NETWORK_NOT_AUTHORIZED"),
        (NETWORK, Some("234-15"), "403 SERVING_NETWORK_NOT_AUTHORIZED"),
        (NETWORK, Some("home"), "400 OPTIONAL_IE_INCORRECT header: 3gpp-sbi-originating-network-id"),
        ("5G:mnc015.mcc234.3gppnetwork.org", Some("234-15; src: SEPP-sepp.example.org"), "201"),
    ] {
        let post = request(Method::POST, AUTHENTICATIONS)
            .with_body(&json!({ "supiOrSuci": SUCI, "servingNetworkName": name }));
        let post = origin
            .into_iter()
            .fold(post, |post, origin| post.with_header(header::ORIGINATING_NETWORK_ID, origin));
        assert_eq!(summary(&send(&member.sbi, post).await), expected);
    }
    assert_eq!(core.udm.requests(VECTOR).len(), 1);
}

#[tokio::test]
async fn rejected_sucis_and_abandoned_challenges_leave_nothing_behind() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let settings = json!({ "store": redis.store(), "ausf": { "challenge_lifetime": "2s" }, "actors": { "max_resident": 1000, "idle_time": "1s" } });
    let member = core.member(settings).await;
    let amf = amf([&member]);

    let refusals = for_each(0..5000, async |n| {
        refusal(amf.challenge(&format!("suci-0-001-01-0-0-0-9{n:09}"), None).await)
    })
    .await;
    assert!(refusals.iter().all(|refusal| refusal == "404 USER_NOT_FOUND"));
    assert_eq!((resident_actors(&member).await, stored_keys(&redis)), (0, vec![]));

    let challenges =
        for_each(0..10_000, async |n| amf.challenge(&Ue::numbered(n).identity(), None).await.unwrap()).await;
    assert!((1..=1000).contains(&resident_actors(&member).await) && !stored_keys(&redis).is_empty());
    eventually("everything has expired", async || {
        (resident_actors(&member).await == 0 && stored_keys(&redis).is_empty()).then_some(())
    })
    .await;
    assert_eq!(
        refusal(amf.complete(&mut Ue::numbered(0), challenges[0].clone()).await),
        "404 CONTEXT_NOT_FOUND"
    );
}

#[tokio::test]
async fn neither_the_log_nor_the_store_shows_a_key_or_a_supi() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let member = core.member(json!({ "store": redis.store(), "log": { "level": "debug" } })).await;
    let mut ue = Ue::numbered(1_234_567);
    core.udm.answer_with("auth-events", udm_says(503, json!({ "detail": ue.supi })));
    amf([&member]).authenticate(&mut ue).await.unwrap();
    af([&member]).agree_on_key(&ue).await.unwrap();
    post(&member, AUTHENTICATIONS, authentication_info("imsi-0010100012345670000")).await;
    eventually("the failure is logged", async || {
        member.process.log().contains("will be retried").then_some(())
    })
    .await;

    let mut seen = member.process.log().into_bytes();
    for key in stored_keys(&redis) {
        seen.extend(redis.nodes[0].query::<Vec<u8>>(&format!("GET {key}")).unwrap_or_default());
        seen.extend(key.into_bytes());
    }
    let k_ausf = ue.k_ausf.as_ref().unwrap();
    for key in [&k_ausf.0, &k_ausf.k_akma(&ue.supi).0] {
        for secret in [key.as_ref(), key.expose_hex().as_bytes(), b"0001234567"] {
            assert!(!seen.windows(secret.len()).any(|window| window == secret));
        }
    }
}

#[tokio::test]
async fn disaster_roaming_is_passed_to_the_udm() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    post(&member, AUTHENTICATIONS, with(authentication_info(SUCI), json!({ "disasterRoamingInd": true })))
        .await;
    assert_eq!(core.udm.bodies("generate-auth-data")[0]["disasterRoamingInd"], true);
}
