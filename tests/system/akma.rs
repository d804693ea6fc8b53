//! AKMA at one member: anchor keys from the AUSF, and the AAnF's three operations.

use kedge_keys::{AKid, ATidEncoding};
use kedge_lab::UdmConfig;
use kedge_sbi::{DateTime, Router};

use crate::support::*;

/// The second chain of akma-free5gc's `vectors.json`.
const A_KID: &str =
    "rid0000.atidiz1FN8DkMGyxwtfTVYsKUsWnzOJdBOLlQEiQlK2gHNA=@5gc.mnc093.mcc208.3gppnetwork.org";
const K_AKMA: &str = "84ea5c330a41f071642fe603a4b9254bb7ef42e86aaa11a15f459ba0b705074a";
const K_AF: &str = "00c16845c2e4e1256755b84bb06d94e2e659d8ba53c59e874fc149bffd5ea04b";
const SUPI: &str = "imsi-208930000000001";

#[tokio::test]
async fn a_key_is_registered_retrieved_and_removed() {
    let member = Core::new()
        .member(json!({ "aanf": { "afs": [{ "fqdn": "af1.akma.example", "key_lifetime": "2h" }] } }))
        .await;
    let info = json!({ "supi": SUPI, "aKId": A_KID, "kAkma": K_AKMA });
    let retrieve = async |a_kid: &str| {
        post(&member, RETRIEVE, json!({ "afId": "af1.akma.example.FF00000001", "aKId": a_kid })).await
    };

    assert_eq!(summary(&retrieve(A_KID).await), "403 K_AKMA_NOT_PRESENT");
    assert_eq!(body(&post(&member, REGISTER, info.clone()).await), info);
    let data = body(&retrieve(A_KID).await);
    assert_eq!(data, json!({ "kaf": K_AF, "supi": SUPI, "expiry": data["expiry"] }));
    let lifetime = data["expiry"].as_str().unwrap().parse::<DateTime>().unwrap().since(DateTime::now());
    assert!((3600..=7200).contains(&lifetime.as_secs()));

    post(&member, REGISTER, info).await;
    assert_eq!(body(&retrieve(A_KID).await), data, "asking again must not prolong the key");
    assert_eq!(summary(&retrieve(&A_KID.to_lowercase()).await), "403 K_AKMA_NOT_PRESENT");

    assert_eq!(summary(&post(&member, REMOVE, json!({ "supi": SUPI })).await), "204");
    assert_eq!(summary(&retrieve(A_KID).await), "403 K_AKMA_NOT_PRESENT");
    assert_eq!(summary(&post(&member, REMOVE, json!({ "supi": SUPI })).await), "404 AKMA_CONTEXT_NOT_FOUND");
}

#[tokio::test]
async fn only_listed_afs_get_keys_and_the_most_specific_entry_decides() {
    let afs = json!([{ "fqdn": "*.example.com" }, { "fqdn": "shy.example.com", "identity": "none" }]);
    let member = Core::new().member(json!({ "aanf": { "afs": afs } })).await;
    post(&member, REGISTER, json!({ "supi": SUPI, "aKId": A_KID, "kAkma": K_AKMA })).await;
    let retrieve = async |fqdn: &str| {
        post(&member, RETRIEVE, json!({ "afId": format!("{fqdn}.0100000002"), "aKId": A_KID })).await
    };

    assert_eq!(summary(&retrieve("app.example.org").await), "403 /afId");
    assert_eq!(body(&retrieve("App.Example.com").await)["supi"], SUPI);
    assert_ne!(
        body(&retrieve("App.Example.com").await)["kaf"],
        body(&retrieve("app.example.com").await)["kaf"]
    );
    let shy = body(&retrieve("shy.example.com").await);
    assert!(shy["kaf"].is_string() && shy.get("supi").is_none(), "{shy}");
}

#[tokio::test]
async fn authenticating_again_replaces_the_key_and_cleans_up_its_alias() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let member = core.member(json!({ "store": redis.store() })).await;
    let (af, mut ue) = (af([&member]), Ue::numbered(1));
    amf([&member]).authenticate(&mut ue).await.unwrap();
    let old = ue.a_kid().unwrap();
    amf([&member]).authenticate(&mut ue).await.unwrap();

    af.agree_on_key(&ue).await.unwrap();
    assert_eq!(refusal(af.fetch_key(&old).await), "403 K_AKMA_NOT_PRESENT");
    let aliases = || stored_keys(&redis).iter().filter(|key| key.contains("}A:")).count();
    eventually("one alias is left", async || (aliases() == 1).then_some(())).await;
}

#[tokio::test]
async fn policy_decides_who_gets_an_anchor_key() {
    for (udm_indicates, policy, gets_key) in
        [(true, "udm", true), (false, "udm", false), (false, "always", true), (true, "never", false)]
    {
        let core = Core::with(UdmConfig { akma: udm_indicates, ..UdmConfig::default() });
        let member = core.member(json!({ "ausf": { "akma": policy } })).await;
        let mut ue = Ue { routing_indicator: "0012".parse().unwrap(), ..Ue::numbered(1) };
        let amf = amf([&member]);
        let registration = amf.authenticate(&mut ue).await.unwrap();
        assert_eq!(af([&member]).agree_on_key(&ue).await.is_ok(), gets_key, "{policy}");

        // A SUPI has no Routing Indicator, but the phone goes on using its own.
        amf.remove_result(&registration).await.unwrap();
        amf.authenticate_as("imsi-001010000000001", &mut ue).await.unwrap();
        assert_eq!(af([&member]).agree_on_key(&ue).await.is_ok(), gets_key, "{policy}");
    }
}

#[tokio::test]
async fn the_a_tid_is_written_as_configured() {
    let core = Core::new();
    let member = core.member(json!({ "ausf": { "a_tid_encoding": "base64url" } })).await;
    let mut ue = Ue::numbered(1);
    amf([&member]).authenticate(&mut ue).await.unwrap();
    let a_tid = ue.k_ausf.as_ref().unwrap().a_tid(&ue.supi);
    af([&member])
        .fetch_key(&AKid::new(&ue.routing_indicator, &a_tid, ATidEncoding::Base64Url, &ue.supi, &ue.home))
        .await
        .unwrap();
}

#[tokio::test]
async fn a_remote_aanf_has_the_key_before_the_amf_has_its_answer() {
    let core = Core::new();
    let aanf = core.member(json!({ "roles": ["aanf"] })).await;
    let ausf = core.member(json!({ "roles": ["ausf"], "peers": { "aanf": aanf.sbi } })).await;
    let mut ue = Ue::numbered(1);
    amf([&ausf]).authenticate(&mut ue).await.unwrap();
    af([&aanf]).agree_on_key(&ue).await.unwrap();
    assert_eq!(refusal(af([&ausf]).agree_on_key(&ue).await), "400 INVALID_API");
}

#[tokio::test]
async fn an_aanf_that_was_down_gets_the_latest_key_even_after_a_crash_of_the_ausf() {
    let (core, aanf) = (Core::new(), Peer::new(Router::default()));
    // As an ingress answers while it has no route.
    aanf.answer_with("", Response::new(StatusCode::NOT_FOUND));
    let mut ausf = core.member(json!({ "roles": ["ausf"], "peers": { "aanf": aanf.root } })).await;
    let mut ue = Ue::numbered(1);
    for _ in 0..3 {
        amf([&ausf]).authenticate(&mut ue).await.unwrap();
    }
    ausf.process.kill();
    let tries = aanf.requests(REGISTER).len();

    aanf.answer_with("", Response::no_content());
    ausf.restart().await.unwrap();
    assert_eq!(aanf.awaited(REGISTER, tries + 1).await[tries]["aKId"], ue.a_kid().unwrap().as_str());

    // Had the first try only been slow, a real AAnF would not let it replace the latest.
    let real = core.member(json!({})).await;
    assert_eq!(summary(&send(&real.sbi, aanf.replay(REGISTER, tries)).await), "200");
    assert_eq!(summary(&send(&real.sbi, aanf.replay(REGISTER, 0)).await), "409");
    af([&real]).agree_on_key(&ue).await.unwrap();
}

#[tokio::test]
async fn each_af_gets_the_identity_that_policy_and_features_allow() {
    let core = Core::new();
    let afs = json!([{ "fqdn": "supi" }, { "fqdn": "gpsi", "identity": "gpsi" }, { "fqdn": "none", "identity": "none" }]);
    let member = core.member(json!({ "aanf": { "afs": afs } })).await;
    let mut ue = registered(&member, 1).await;
    let ask = async |ue: &Ue, af: &str, more: Value| {
        post(
            &member,
            RETRIEVE,
            with(json!({ "afId": format!("{af}.0100000002"), "aKId": ue.a_kid().unwrap() }), more),
        )
        .await
    };

    core.udm.answer_with("id-translation", kedge_sbi::Cause::NfCongestion.because("down").into());
    assert_eq!(summary(&ask(&ue, "gpsi", json!({ "suppFeat": "1" })).await), "502 INBOUND_SERVER_ERROR");
    core.udm.behave();
    for (af, more, expected) in [
        ("supi", json!({}), "expiry kaf supi"),
        ("supi", json!({ "suppFeat": "f" }), "expiry kaf supi suppFeat"),
        ("supi", json!({ "anonInd": true }), "expiry kaf"),
        ("gpsi", json!({ "suppFeat": "1" }), "expiry gpsi kaf suppFeat"),
        ("gpsi", json!({ "suppFeat": "1", "anonInd": true }), "expiry kaf suppFeat"),
        ("gpsi", json!({}), "expiry kaf"),
        ("none", json!({ "suppFeat": "3" }), "expiry kaf suppFeat"),
    ] {
        let data = body(&ask(&ue, af, more).await);
        assert_eq!(data.as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" "), expected, "{af}");
    }
    assert_eq!(body(&ask(&ue, "supi", json!({ "suppFeat": "ff" })).await)["suppFeat"], "3");

    amf([&member]).authenticate(&mut ue).await.unwrap();
    assert!(
        body(&ask(&ue, "gpsi", json!({ "suppFeat": "1" })).await)["gpsi"]
            .as_str()
            .unwrap()
            .starts_with("extid-")
    );
    assert_eq!(core.udm.requests("id-translation").len(), 2, "one that failed, and one for good");
    assert!(core.udm.requests("nudm-ee").is_empty(), "no policy depends on roaming");
}

#[tokio::test]
async fn an_old_or_expired_key_makes_the_aanf_ask_for_a_new_authentication_once() {
    let by_age = json!({ "refresh": { "key_age": "1s" } });
    let by_expiry =
        json!({ "refresh": { "expired_key": true }, "afs": [{ "fqdn": "*", "key_lifetime": "1s" }] });
    for settings in [by_age, by_expiry] {
        let core = Core::new();
        let member = core.member(json!({ "aanf": settings })).await;
        let (af, mut ue) = (af([&member]), registered(&member, 1).await);
        let triggers = || core.udm.bodies("/nudm-uecm/v1/imsi-001010000000001/registrations/trigger-auth");
        eventually("the UDM is asked", async || {
            af.agree_on_key(&ue).await.ok();
            triggers().pop()
        })
        .await;
        for_each(0..20, async |_| af.agree_on_key(&ue).await).await;
        assert_eq!(triggers(), [json!({ "supi": ue.supi })]);
        amf([&member]).authenticate(&mut ue).await.unwrap();
        af.agree_on_key(&ue).await.unwrap();
    }
}

#[tokio::test]
async fn a_key_registered_by_gpsi_is_served_with_that_identity() {
    let (member, gpsi) = (Core::new().member(json!({})).await, "msisdn-4915112345678");
    assert_eq!(
        summary(&post(&member, REGISTER, json!({ "gpsi": gpsi, "aKId": A_KID, "kAkma": K_AKMA })).await),
        "200"
    );
    for (features, identity) in [("1", json!(gpsi)), ("0", Value::Null)] {
        let data = body(
            &post(&member, RETRIEVE, json!({ "afId": AF_ID, "aKId": A_KID, "suppFeat": features })).await,
        );
        assert_eq!((data["kaf"].is_string(), &data["gpsi"]), (true, &identity));
    }
}
