//! Data of every released format opens, and data of a later format is left alone.
//!
//! Each folder under `tests/fixtures` holds the same UEs on both back ends, as one format stored them.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use kedge_sbi::{Cause, json::Base64};

use crate::support::*;

const CURRENT_FORMAT: u8 = 1;

fn fixture(format: u8) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("fixtures/format-{format}"))
}

fn settings(store: Value) -> Value {
    const LONG: &str = "100years";
    let afs =
        json!([{ "fqdn": "*.example.com", "key_lifetime": LONG, "identity": "gpsi", "roaming": "deny" }]);
    let aanf = json!({ "afs": afs, "subscription_lifetime": LONG, "roaming_watch_lifetime": LONG });
    let ours = json!({ "roles": ["ausf", "aanf", "pkmf"], "store": store, "ausf": { "challenge_lifetime": LONG }, "aanf": aanf, "pkmf": { "key_lifetime": LONG } });
    with(crate::pkmf::settings(), ours)
}

/// Leaves one of everything in the store, and returns the requests that show it is still there.
async fn fill(store: Value, backup: Option<&Path>) -> Value {
    let core = Core::new();
    let mut member = core.member(settings(store)).await;
    let (amf, mut ue) = (amf([&member]), Ue::numbered(1));
    amf.authenticate(&mut ue).await.unwrap();
    // With no Location for the event, its removal does not call this UDM's port years later.
    core.udm.answer_with("auth-events", Response::new(StatusCode::CREATED));
    let result = amf.authenticate(&mut ue).await.unwrap();
    let retrieval = json!({ "afId": AF_ID, "aKId": ue.a_kid().unwrap(), "suppFeat": "3", "notifUri": "http://127.0.0.1:1/" });
    let key = body(&post(&member, RETRIEVE, retrieval.clone()).await);

    kedge_lab::Steering::new(caller([&member])).steer(&ue).await.unwrap();
    let sor = json!({ "sorMacIausf": ue.k_ausf.as_ref().unwrap().sor_mac(4, 2, None), "counterSor": "0002" });
    let mut remote = crate::pkmf::remote(4);
    crate::pkmf::relay(&member).connect(&mut remote).await.unwrap();

    let mut eap_ue = Ue::numbered(Ue::EAP_AKA);
    let session = post(&member, AUTHENTICATIONS, authentication_info(&eap_ue.identity())).await;
    let first = body(&session)["5gAuthData"].as_str().unwrap().parse::<Base64>().unwrap();
    let (eap_response, _) =
        kedge_lab::Supplicant::default().respond(&mut eap_ue, &amf.serving_network, &first.0).unwrap();

    let pending = amf.challenge(&Ue::numbered(2).identity(), None).await.unwrap();
    let (res_star, k_ausf) =
        Ue::numbered(2).respond(&amf.serving_network, &pending.rand, &pending.autn).unwrap();
    let success = json!({ "authResult": "AUTHENTICATION_SUCCESS", "supi": Ue::numbered(2).supi, "kseaf": k_ausf.k_seaf(&amf.serving_network) });

    core.udm.answer_with("auth-events", Cause::NfCongestion.because("down").into());
    amf.authenticate(&mut Ue::numbered(3)).await.unwrap();
    member.drain().await.unwrap();
    if let Some(file) = backup {
        operate(&member, &format!("store backup {}", file.display())).await.unwrap();
    }
    json!([
        { "method": "POST", "path": RETRIEVE, "body": retrieval, "answer": key },
        { "method": "PUT", "path": pending.link.path(), "body": { "resStar": res_star }, "answer": success },
        { "method": "POST", "path": "/nausf-sorprotection/v1/imsi-001010000000001/ue-sor", "body": { "ackInd": false }, "answer": sor },
        { "method": "POST", "path": "/npkmf-userid/v1/resolve-id", "body": { "upPrukId": remote.pruk.unwrap().0 }, "answer": { "supi": remote.ue.supi } },
        { "method": "POST", "path": format!("{}/eap-session", session.location().unwrap().path()), "body": { "eapPayload": Base64(eap_response) }, "supi": eap_ue.supi },
        { "method": "DELETE", "path": result.link.path(), "status": 204 },
    ])
}

async fn check(store: Value, expectations: &Value) {
    let core = Core::new();
    let member = core.member(settings(store)).await;
    core.udm.awaited("imsi-001010000000003/auth-events", 1).await;
    for expected in expectations.as_array().unwrap() {
        let asked = request(
            expected["method"].as_str().unwrap().parse().unwrap(),
            expected["path"].as_str().unwrap(),
        );
        let response = send(&member.sbi, asked.with_body(&expected["body"])).await;
        match (expected.get("answer"), expected.get("supi")) {
            (Some(answer), _) => assert_eq!(body(&response), *answer),
            (_, Some(supi)) => assert_eq!(body(&response)["supi"], *supi),
            _ => assert_eq!(expected["status"], response.status.as_u16()),
        }
    }
}

#[tokio::test]
async fn every_format_opens_on_both_back_ends() {
    for folder in (1..=CURRENT_FORMAT).map(fixture) {
        let saved: Value = serde_json::from_slice(&fs::read(folder.join("fixture.json")).unwrap()).unwrap();
        let (scratch, key_file) = (tempfile::tempdir().unwrap(), folder.join("store.key"));
        let unpacked = Command::new("gzip").arg("-dc").arg(folder.join("kedge.redb.gz")).output().unwrap();
        fs::write(scratch.path().join("kedge.redb"), unpacked.stdout).unwrap();
        check(json!({ "path": scratch.path(), "key_file": key_file }), &saved["embedded"]).await;

        let mut restored = Core::new().member(settings(json!({ "key_file": key_file }))).await;
        restored.drain().await.unwrap();
        operate(&restored, &format!("store restore {}", folder.join("backup").display())).await.unwrap();
        restored.restart().await.unwrap();
        let resolution = &saved["embedded"][3];
        assert_eq!(
            body(&post(&restored, resolution["path"].as_str().unwrap(), resolution["body"].clone()).await),
            resolution["answer"]
        );

        let redis = Redis::start(Topology::Single).await.unwrap();
        for (key, dump) in saved["redis_dump"].as_object().unwrap() {
            redis.nodes[0]
                .run::<()>(
                    redis::cmd("RESTORE").arg(key).arg(0).arg(hex::decode(dump.as_str().unwrap()).unwrap()),
                )
                .unwrap();
        }
        check(with(redis.store(), json!({ "key_file": key_file })), &saved["redis"]).await;
    }
}

#[tokio::test]
#[ignore = "writes the fixture of a new format; run it once, before that format is released"]
async fn write_the_fixture() {
    let (folder, scratch) = (fixture(CURRENT_FORMAT), tempfile::tempdir().unwrap());
    let key_file = folder.join("store.key");
    fs::create_dir_all(&folder).unwrap();
    fs::write(&key_file, format!("# For this fixture only.\n{}\n", "00".repeat(32))).unwrap();

    fs::remove_file(folder.join("backup")).ok();
    let embedded =
        fill(json!({ "path": scratch.path(), "key_file": key_file }), Some(&folder.join("backup"))).await;
    let packed = Command::new("gzip").arg("-9nc").arg(scratch.path().join("kedge.redb")).output().unwrap();
    fs::write(folder.join("kedge.redb.gz"), packed.stdout).unwrap();

    let redis = Redis::start(Topology::Single).await.unwrap();
    let on_redis = fill(with(redis.store(), json!({ "key_file": key_file })), None).await;
    let dump = |key: String| {
        (key.clone(), hex::encode(redis.nodes[0].query::<Vec<u8>>(&format!("DUMP {key}")).unwrap()))
    };
    let dump: Value = redis.nodes[0].query::<Vec<String>>("KEYS *").unwrap().into_iter().map(dump).collect();
    fs::write(
        folder.join("fixture.json"),
        format!("{:#}\n", json!({ "embedded": embedded, "redis": on_redis, "redis_dump": dump })),
    )
    .unwrap();
}

#[tokio::test]
async fn a_record_of_a_later_format_is_refused_and_never_overwritten() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let member = core.member(json!({ "store": redis.store() })).await;
    post(&member, REGISTER, crate::routing::key_info(1)).await;
    let key = stored_keys(&redis).into_iter().find(|key| key.contains("}a:")).unwrap();
    redis.nodes[0].run::<()>(redis::cmd("SETRANGE").arg(&key).arg(0).arg(&[CURRENT_FORMAT + 1][..])).unwrap();
    let before: Vec<u8> = redis.nodes[0].query(&format!("GET {key}")).unwrap();

    for path in [REGISTER, REMOVE] {
        let response = post(&member, path, crate::routing::key_info(1)).await;
        assert_eq!(summary(&response), "500 SYSTEM_FAILURE");
        assert!(body(&response)["detail"].to_string().contains("of format 2"));
    }
    assert_eq!(redis.nodes[0].query::<Vec<u8>>(&format!("GET {key}")).unwrap(), before);
}
