//! Shedding, deadlines, idle connections, and overload control in both directions.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::*;

fn start() -> Request {
    request(Method::POST, AUTHENTICATIONS).with_body(&authentication_info(SUCI))
}

#[tokio::test]
async fn a_full_member_refuses_new_work_finishes_old_work_and_says_so() {
    let core = Core::new();
    let member = core.member(json!({ "sbi": { "max_in_flight": 10, "request_timeout": "60s" }, "peers": { "timeout": "60s" } })).await;
    let (amf, mut ue) = (amf([&member]), Ue::numbered(1));
    let challenge = amf.challenge(&ue.identity(), None).await.unwrap();
    core.udm.ignore("0000000002/security");
    tokio::select! {
        _ = for_each(0..6, async |_| amf.challenge("imsi-001010000000002", None).await) => panic!("the UDM has not answered"),
        _ = core.udm.awaited("0000000002/security", 6) => {}
    }

    let refused = send(&member.sbi, start()).await;
    assert_eq!(
        (summary(&refused).as_str(), refused.header(header::RETRY_AFTER).is_some()),
        ("503 NF_CONGESTION", true)
    );
    assert_eq!(summary(&send(&member.sbi, start().with_header(header::MESSAGE_PRIORITY, 3)).await), "201");
    amf.complete(&mut ue, challenge).await.unwrap();

    let is_full = |response: &Response| {
        response.header(header::LCI).unwrap().contains("Load-Metric: 100%; NF-Instance: ")
    };
    let announced = eventually("the overload is announced", async || {
        Some(send(&member.sbi, start()).await).filter(is_full)?.header(header::OCI).map(str::to_owned)
    })
    .await;
    assert!(announced.contains("GMT\"; Period-of-Validity: 3s; Overload-Reduction-Metric: "), "{announced}");
}

#[tokio::test]
async fn a_udm_that_asks_for_less_traffic_gets_less_until_its_time_is_up() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let announce = |second: u8, validity: u8, percent: u8| {
        let oci = format!(
            "Timestamp: \"Tue, 04 Feb 2020 08:49:{second} GMT\"; Period-of-Validity: {validity}s; Overload-Reduction-Metric: {percent}%; NF-Instance: 54804518-4191-46b3-955c-ac631f953ed8"
        );
        core.udm.answer_with(
            "",
            Response::from(kedge_sbi::Cause::UserNotFound.because("no")).with_header(header::OCI, oci),
        );
    };
    let passed = async || {
        let answers = for_each(0..200, async |_| summary(&send(&member.sbi, start()).await)).await;
        assert!(
            answers
                .iter()
                .all(|answer| ["404 USER_NOT_FOUND", "502 INBOUND_SERVER_ERROR"].contains(&answer.as_str()))
        );
        answers.iter().filter(|answer| answer.starts_with("404")).count()
    };
    announce(20, 200, 50);
    send(&member.sbi, start()).await;
    // Older news changes nothing.
    announce(10, 200, 0);
    assert!((50..150).contains(&passed().await));
    announce(30, 1, 100);
    eventually("it has run out", async || (passed().await == 200).then_some(())).await;
}

#[tokio::test]
async fn a_request_that_nobody_waits_for_is_dropped() {
    let core = Core::new();
    let mut member = core.member(json!({})).await;
    let sent_in = |year| {
        start()
            .with_header(header::SENDER_TIMESTAMP, format!("Sun, 04 Aug {year} 08:49:37.845 GMT"))
            .with_header(header::MAX_RSP_TIME, 10_000)
    };
    assert_eq!(summary(&send(&member.sbi, sent_in(2019)).await), "504 TIMED_OUT_REQUEST");
    assert!(core.udm.requests("").is_empty());
    assert_eq!(summary(&send(&member.sbi, sent_in(2219)).await), "201");
    member.restart_with(json!({ "sbi": { "client_deadlines": false } })).await.unwrap();
    assert_eq!(summary(&send(&member.sbi, sent_in(2019)).await), "201");
}

#[tokio::test]
async fn silent_slow_and_idle_connections_are_closed() {
    let member = Core::new().member(json!({ "sbi": { "idle_timeout": "1s" } })).await;
    let idle_http2 =
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x03\x01\x05\0\0\0\x01\x82\x86\x84";
    let unfinished_body =
        b"POST /nausf-auth/v1/ue-authentications HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n{";
    for opening in [&b""[..], b"POST /nausf", unfinished_body, idle_http2] {
        let mut stream = TcpStream::connect(("127.0.0.1", member.sbi.port())).await.unwrap();
        stream.write_all(opening).await.unwrap();
        assert!(
            tokio::time::timeout(Duration::from_secs(50), stream.read_to_end(&mut Vec::new())).await.is_ok()
        );
    }
}

#[tokio::test]
async fn unfinished_requests_take_no_place_from_others() {
    let member = Core::new().member(json!({ "sbi": { "max_in_flight": 2, "request_timeout": "60s" } })).await;
    let mut stalled = Vec::new();
    for _ in 0..8 {
        let mut stream = TcpStream::connect(("127.0.0.1", member.sbi.port())).await.unwrap();
        stream
            .write_all(b"POST /x HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ncontent-length: 9\r\n\r\n")
            .await
            .unwrap();
        stream.read_u8().await.unwrap();
        stalled.push(stream);
    }
    assert_eq!(summary(&send(&member.sbi, start()).await), "201");
}

#[tokio::test]
async fn a_burst_of_small_replies_does_not_break_the_connection_of_their_calls() {
    let (peer, client) = (Peer::listening(), kedge_sbi::Client::default());
    peer.answer_with("", Response::ok(&json!({})));
    let proxy = Proxy::filtering(([127, 0, 0, 1], peer.root.port()).into(), |_| None).await.unwrap();
    let (root, call) = (kedge_sbi::ApiRoot::of(proxy.address, false), request(Method::GET, "/status"));
    client.send(&root, &call).await.unwrap();

    proxy.set(Fault::HoldReplies);
    let release = async {
        eventually("all calls have arrived", async || (peer.requests("").len() > 1000).then_some(())).await;
        proxy.set(Fault::None);
    };
    let calls = futures_util::future::try_join_all((0..1000).map(|_| client.send(&root, &call)));
    assert!(tokio::join!(calls, release).0.unwrap().iter().all(|response| response.body == "{}"));
}
