//! Requests and set-ups that are wrong get a refusal that says why.

use std::{fs, os::unix::fs::PermissionsExt};

use crate::support::*;

fn raw(method: Method, path: &str, media_type: &str, body: impl Into<Vec<u8>>) -> Request {
    let mut request = request(method, path).with_header(header::CONTENT_TYPE, media_type);
    request.body = body.into().into();
    request
}

#[tokio::test]
async fn a_bad_body_is_refused_with_its_attribute() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let link = amf([&member]).challenge(SUCI, None).await.unwrap();
    let info = |more: Value| with(authentication_info(SUCI), more).to_string();
    let key = |more: Value| {
        with(json!({ "supi": "imsi-00101123", "aKId": "a@b", "kAkma": "ab".repeat(32) }), more).to_string()
    };
    let put = link.link.path();

    for (path, body, expected) in [
        (AUTHENTICATIONS, String::new(), "400 INVALID_MSG_FORMAT"),
        (AUTHENTICATIONS, "{\"supiOrSuci\":".into(), "400 INVALID_MSG_FORMAT"),
        (AUTHENTICATIONS, json!([SUCI, NETWORK]).to_string(), "400 INVALID_MSG_FORMAT"),
        (AUTHENTICATIONS, "[".repeat(60_000), "400 INVALID_MSG_FORMAT"),
        (AUTHENTICATIONS, r#"{"x":{"a":1,"a":1}}"#.into(), "400 INVALID_MSG_FORMAT /x/a"),
        (
            AUTHENTICATIONS,
            json!({ "supiOrSuci": SUCI }).to_string(),
            "400 MANDATORY_IE_MISSING /servingNetworkName",
        ),
        (AUTHENTICATIONS, info(json!({ "supiOrSuci": 1 })), "400 MANDATORY_IE_INCORRECT /supiOrSuci"),
        (
            AUTHENTICATIONS,
            info(json!({ "supiOrSuci": "suci-0-001" })),
            "400 MANDATORY_IE_INCORRECT /supiOrSuci",
        ),
        (
            AUTHENTICATIONS,
            info(json!({ "routingIndicator": 12 })),
            "400 OPTIONAL_IE_INCORRECT /routingIndicator",
        ),
        (
            AUTHENTICATIONS,
            info(json!({ "supportedFeatures": "x" })),
            "400 OPTIONAL_IE_INCORRECT /supportedFeatures",
        ),
        (
            AUTHENTICATIONS,
            info(json!({ "resynchronizationInfo": { "auts": "zz" } })),
            "400 OPTIONAL_IE_INCORRECT /resynchronizationInfo/auts",
        ),
        (AUTHENTICATIONS, info(json!({ "padding": "x".repeat(65_536) })), "413"),
        (put, "{}".into(), "400 MANDATORY_IE_MISSING /resStar"),
        (put, json!({ "resStar": "abc" }).to_string(), "400 MANDATORY_IE_INCORRECT /resStar"),
        (REGISTER, key(json!({ "kAkma": "ab" })), "400 MANDATORY_IE_INCORRECT /kAkma"),
        (REGISTER, key(json!({ "aKId": "no realm" })), "400 MANDATORY_IE_INCORRECT /aKId"),
        (REGISTER, key(json!({ "supi": null })), "400 MANDATORY_IE_MISSING /supi"),
        (REGISTER, key(json!({ "gpsi": "msisdn-123456" })), "400 MANDATORY_IE_INCORRECT /gpsi"),
        (
            RETRIEVE,
            json!({ "afId": "app.example.com", "aKId": "a@b" }).to_string(),
            "400 MANDATORY_IE_INCORRECT /afId",
        ),
        (
            RETRIEVE,
            json!({ "afId": AF_ID, "aKId": "a@b", "anonInd": "yes" }).to_string(),
            "400 OPTIONAL_IE_INCORRECT /anonInd",
        ),
        (REMOVE, "{}".into(), "400 MANDATORY_IE_MISSING /supi"),
    ] {
        let method = if path == put { Method::PUT } else { Method::POST };
        assert_eq!(
            summary(&send(&member.sbi, raw(method, path, "application/json", body)).await),
            expected,
            "{path}"
        );
    }
    // None of that has used the challenge up.
    amf([&member]).complete(&mut Ue::numbered(1), link).await.unwrap();
}

#[tokio::test]
async fn a_wrong_path_method_or_media_type_is_refused_as_ts_29_500_says() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let info = with(authentication_info(SUCI), json!({ "unknown": [{ "a": null }] })).to_string();
    let json = "application/json";
    for (method, path, media_type, expected) in [
        (Method::POST, AUTHENTICATIONS, "Application/JSON; charset=utf-8", "201"),
        (Method::POST, AUTHENTICATIONS, "text/plain", "415 header: content-type"),
        (Method::PUT, AUTHENTICATIONS, json, "405"),
        (Method::PATCH, AUTHENTICATIONS, json, "501"),
        (Method::POST, "/nausf-auth/v2/ue-authentications", json, "400 INVALID_API"),
        (Method::POST, "/nausf-auth/v1/other", json, "404"),
        (
            Method::PUT,
            "/nausf-auth/v1/ue-authentications/1/other",
            json,
            "404 RESOURCE_URI_STRUCTURE_NOT_FOUND",
        ),
        (
            Method::DELETE,
            "/nausf-auth/v1/ue-authentications/%ff/5g-aka-confirmation",
            json,
            "404 CONTEXT_NOT_FOUND",
        ),
    ] {
        let response = send(&member.sbi, raw(method, path, media_type, info.clone())).await;
        assert_eq!(summary(&response), expected, "{path}");
        if expected == "405" {
            assert_eq!(response.header(header::ALLOW), Some("POST"));
            assert!(response.header(header::SERVER).unwrap().starts_with("AUSF-"));
        }
    }
}

#[tokio::test]
async fn work_in_flight_is_bounded() {
    let core = Core::new();
    let member = core
        .member(
            json!({ "sbi": { "max_in_flight": 7, "request_timeout": "60s" }, "peers": { "timeout": "60s" } }),
        )
        .await;
    core.udm.ignore("generate-auth-data");
    let amf = amf([&member]);
    tokio::select! {
        _ = for_each(0..4, async |_| amf.challenge(SUCI, None).await) => panic!("the UDM has not answered"),
        _ = core.udm.awaited("generate-auth-data", 4) => {}
    }
    // The streams have been reset, but their work goes on, and is more than new work may add to.
    assert_eq!(refusal(amf.challenge(SUCI, None).await), "503 NF_CONGESTION");
}

async fn start_fails(settings: Value) -> String {
    let mut member = Member::spawn(&kedge(), settings).unwrap();
    assert_eq!(member.process.exited().await.unwrap().code(), Some(1));
    member.process.log()
}

#[tokio::test]
async fn a_member_that_cannot_start_says_why() {
    let running = Core::new().member(json!({})).await;
    let (data, key_file) = (running.folder().join("kedge-data"), running.folder().join("kedge.key"));
    assert_eq!(fs::metadata(&key_file).unwrap().permissions().mode() & 0o777, 0o600);
    let redis = Redis::start_with(Topology::Single, "requirepass secret", "").await.unwrap();

    for (settings, expected) in [
        (json!({ "ausf": { "akmaa": "udm" } }), "ausf.akmaa: unknown field"),
        (
            json!({ "sbi": { "listen": format!("127.0.0.1:{}", running.sbi.port()) } }),
            "sbi.listen: cannot listen on",
        ),
        (json!({ "store": { "path": data, "key_file": key_file } }), "another process is using it"),
        (json!({ "store": { "url": redis.store()["url"] } }), "store.key_file (kedge.key): No such file"),
        (json!({ "store": redis.store() }), "refuses the user, the password or a command"),
    ] {
        let log = start_fails(settings).await;
        assert!(log.contains(expected), "{log}");
    }
}
