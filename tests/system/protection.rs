//! Nausf_SoRProtection and Nausf_UPUProtection.

use std::{cell::RefCell, collections::HashSet};

use futures_util::future::join_all;
use kedge_keys::hmac_sha256;
use kedge_lab::Steering;
use kedge_sbi::json::Base64;

use crate::{routing::ue_of, support::*};

const K_AUSF: &str = "141ef548f86e3a2a1ad949331caa9e6bb12401afa321bde4f9f23b84870dd654";

/// A member whose UDM gives every subscriber [`K_AUSF`].
struct Fixed {
    _core: Core,
    member: Member,
}

impl Fixed {
    async fn start() -> Self {
        let (core, hex) = (Core::new(), "00".repeat(16));
        let vector =
            json!({ "avType": "5G_HE_AKA", "rand": hex, "autn": hex, "xresStar": hex, "kausf": K_AUSF });
        core.udm.answer_with(
            "generate-auth-data",
            Response::ok(&json!({ "authType": "5G_AKA", "authenticationVector": vector })),
        );
        Self { member: core.member(json!({})).await, _core: core }
    }

    /// A new subscriber, and the path of its resource in this service.
    async fn resource(&self, service: &str) -> String {
        let (amf, supi) = (amf([&self.member]), Ue::numbered(rand::random()).supi);
        let link = amf.challenge(supi.as_str(), None).await.unwrap().link;
        amf.confirm(&link, Some(&"00".repeat(16).parse().unwrap())).await.unwrap();
        format!("/nausf-{service}protection/v1/{}/ue-{service}", supi.as_str())
    }

    async fn first(&self, service: &str, info: Value) -> Value {
        body(&post(&self.member, &self.resource(service).await, info).await)
    }
}

/// The MAC over an input string that is written out in full.
fn mac(input: &str) -> String {
    let whole = hmac_sha256(&hex::decode(K_AUSF).unwrap(), &[&hex::decode(input.replace(' ', "")).unwrap()]);
    hex::encode(&whole.expose()[16..])
}

fn base64(octets: &str) -> Base64 {
    Base64(hex::decode(octets).unwrap())
}

fn entry(mcc: &str, mnc: &str, technologies: &[&str]) -> Value {
    json!({ "plmnId": { "mcc": mcc, "mnc": mnc }, "accessTechList": technologies })
}

/// The literal MACs were computed apart from Kedge, from TS 33.501 A.17 to A.20.
#[tokio::test]
async fn sor_macs_match_the_worked_examples() {
    let fixed = Fixed::start().await;
    let list =
        [entry("001", "01", &["NR"]), entry("310", "410", &["EUTRAN_IN_WBS1_MODE_AND_NBS1_MODE", "NR"])];
    let expected = json!({ "sorMacIausf": "c3c9ffa4dd5c10ef35ee93977c647592", "counterSor": "0001", "sorXmacIue": "99e8b46823fb81203724f7e51257a08f" });
    assert_eq!(fixed.first("sor", json!({ "ackInd": true, "steeringContainer": list })).await, expected);
    assert_eq!(
        fixed.first("sor", json!({ "ackInd": true })).await["sorMacIausf"],
        "64c55b16bba016819983e757f19c686c"
    );

    let families = entry(
        "001",
        "01",
        &["EUTRAN_IN_NBS1_MODE_ONLY", "EUTRAN_IN_WBS1_MODE_AND_NBS1_MODE", "ECGSM_IoT_ONLY", "CDMA_1xRTT"],
    );
    for (info, input) in [
        (json!({ "steeringContainer": [families] }), "77 06 0001 0001 0002 00f1104098 0005"),
        (
            json!({ "steeringContainer": [{ "plmnId": { "mcc": "001", "mnc": "01" } }] }),
            "77 06 0001 0001 0002 00f1100000 0005",
        ),
        (json!({ "steeringContainer": [] }), "77 04 0001 0001 0002"),
        (json!({ "steeringContainer": base64("abcdef") }), "77 00 0001 0001 0002 abcdef 0003"),
        (
            json!({ "steeringContainer": base64("abcdef"), "sorHeader": base64("02") }),
            "77 02 0001 0001 0002 abcdef 0003",
        ),
        (
            json!({ "sorTransparentInfo": base64("0001"), "sorHeader": base64("16") }),
            "77 16 0001 0001 0002 0001 0002",
        ),
    ] {
        assert_eq!(
            fixed.first("sor", with(info, json!({ "ackInd": false }))).await,
            json!({ "sorMacIausf": mac(input), "counterSor": "0001" })
        );
    }
}

#[tokio::test]
async fn upu_macs_match_the_worked_examples() {
    let fixed = Fixed::start().await;
    let nssai = json!([{ "defaultConfNssai": [{ "sst": 1 }, { "sst": 1, "sd": "000001" }] }]);
    let expected = json!({ "upuMacIausf": "59868321e112bef85318f1894d121690", "counterUpu": "0001", "upuXmacIue": "5014bd31d9c07c304053216bc66cccab" });
    assert_eq!(
        fixed.first("upu", json!({ "upuAckInd": true, "upuHeader": "02", "upuDataList": nssai })).await,
        expected
    );

    for (info, input) in [
        (
            json!({ "upuDataList": [{ "routingId": "012" }, { "secPacket": base64("abcd") }] }),
            "7b 04 0002 10f2 01 0002 abcd 000a 0001 0002",
        ),
        (json!({ "upuDataList": [{ "drei": true, "aol": true }] }), "7b 03 0001 03 0004 0001 0002"),
        (
            json!({ "upuDataList": [{}], "upuTransparentInfo": base64("05000102") }),
            "7b 05000102 0004 0001 0002",
        ),
    ] {
        assert_eq!(
            fixed.first("upu", with(info, json!({ "upuAckInd": false }))).await,
            json!({ "upuMacIausf": mac(input), "counterUpu": "0001" })
        );
    }
}

#[tokio::test]
async fn a_refused_request_does_not_move_the_counter_and_both_paths_share_it() {
    let fixed = Fixed::start().await;
    let (sor, upu) = (fixed.resource("sor").await, fixed.resource("upu").await);
    let (sor_info, upu_info) =
        (json!({ "ackInd": true }), json!({ "upuAckInd": true, "upuDataList": [{ "routingId": "1" }] }));
    assert_eq!(body(&post(&fixed.member, &sor, sor_info.clone()).await)["counterSor"], "0001");
    assert_eq!(body(&post(&fixed.member, &upu, upu_info.clone()).await)["counterUpu"], "0001");

    for (path, more, expected) in [
        (
            &sor,
            json!({ "steeringContainer": vec![entry("001", "01", &["NR"]); 17] }),
            "400 OPTIONAL_IE_INCORRECT /steeringContainer",
        ),
        (
            &sor,
            json!({ "steeringContainer": [entry("001", "01", &["6G"])] }),
            "400 OPTIONAL_IE_INCORRECT /steeringContainer/0/accessTechList/0",
        ),
        (&sor, json!({ "sorHeader": base64("0102") }), "400 OPTIONAL_IE_INCORRECT /sorHeader"),
        (&sor, json!({ "sorTransparentInfo": base64("01") }), "400 MANDATORY_IE_MISSING /sorHeader"),
        (&upu, json!({ "upuDataList": [] }), "400 MANDATORY_IE_INCORRECT /upuDataList"),
        (&upu, json!({ "upuDataList": [{}] }), "400 MANDATORY_IE_INCORRECT /upuDataList/0"),
        (
            &upu,
            json!({ "upuDataList": [{ "defaultConfNssai": [{ "sst": 256 }] }] }),
            "400 OPTIONAL_IE_INCORRECT /upuDataList/0/defaultConfNssai/0/sst",
        ),
        (&"/nausf-sorprotection/v1/imsi-001019/ue-sor".into(), json!({}), "404 CONTEXT_NOT_FOUND"),
        (&"/nausf-sorprotection/v1/001019/ue-sor".into(), json!({}), "400 MANDATORY_IE_INCORRECT {supi}"),
    ] {
        let info = with(with(sor_info.clone(), upu_info.clone()), more);
        assert_eq!(summary(&post(&fixed.member, path, info).await), expected);
    }
    assert_eq!(
        body(&post(&fixed.member, &format!("{sor}/generate-sor-data"), sor_info).await)["counterSor"],
        "0002"
    );
    assert_eq!(
        body(&post(&fixed.member, &format!("{upu}/generate-upu-data"), upu_info).await)["counterUpu"],
        "0002"
    );
}

#[tokio::test]
async fn no_counter_repeats_over_three_members_while_the_owner_is_killed() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, json!({})).await;
    let mut ue = Ue::numbered(ue_of(&members, 2).await);
    amf(&members).authenticate(&mut ue).await.unwrap();
    let (steering, used) = (Steering::new(caller(&members)), RefCell::new(HashSet::new()));

    let client = async |is_sor| {
        for _ in 0..100 {
            match if is_sor { steering.steer(&ue).await } else { steering.update(&ue).await } {
                Ok(counter) => {
                    assert!(used.borrow_mut().insert((is_sor, counter)), "{counter} was used twice")
                }
                Err(failure) => assert!(failure.is_trouble(), "{failure}"),
            }
        }
    };
    let kill = async {
        eventually("a third is done", async || (used.borrow().len() > 400).then_some(())).await;
        members[2].process.kill();
        used.borrow().len()
    };
    let (_, before) = tokio::join!(join_all((0..12).map(|index| client(index % 2 == 0))), kill);
    assert!(before < 1000 && used.borrow().len() > 1150, "{before} of {}", used.borrow().len());
}

#[tokio::test]
async fn only_a_udm_that_negotiates_it_is_redirected() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let members = core.set(&redis, 2, json!({})).await;
    let ue = registered(&members[0], ue_of(&members, 1).await).await;
    let info = json!({ "ackInd": false, "upuAckInd": false, "upuDataList": [{ "routingId": "1" }] });
    for service in ["sor", "upu"] {
        let path = format!("/nausf-{service}protection/v1/{}/ue-{service}", ue.supi.as_str());
        assert_eq!(summary(&post(&members[0], &path, info.clone()).await), "200");
        let redirect =
            post(&members[0], &path, with(info.clone(), json!({ "supportedFeatures": "1" }))).await;
        assert_eq!(redirect.location(), Some(members[1].sbi.join(path)));
    }
}
