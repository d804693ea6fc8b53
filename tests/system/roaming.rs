//! Roaming, and the service-disable notification (TS 33.535 6.2.1, 6.8).

use std::time::Duration;

use kedge_sbi::{Cause, DateTime, Uri};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use crate::support::*;

pub(crate) fn home_only() -> Value {
    json!({ "aanf": { "afs": [{ "fqdn": "*.example.com", "roaming": "deny", "visited_plmns": ["262-01"] }, { "fqdn": "free.example.com" }] } })
}

pub(crate) fn reports(plmn: &str, more: Value) -> Value {
    let report =
        json!({ "roaming": plmn != "001-01", "newServingPlmn": plmn.parse::<kedge_keys::Plmn>().unwrap() });
    json!([{ "referenceId": 1, "eventType": "ROAMING_STATUS", "timeStamp": DateTime::now(), "report": with(report, more) }])
}

/// The path of the latest subscription's callback.
pub(crate) fn callback(core: &Core) -> String {
    let subscriptions = core.udm.bodies("ee-subscriptions");
    let uri: Uri = subscriptions
        .iter()
        .rev()
        .find_map(|body| body["callbackReference"].as_str())
        .unwrap()
        .parse()
        .unwrap();
    uri.path().into()
}

fn subscriber(member: &Member, fqdn: &str, uri: Uri) -> Af {
    Af { notif_uri: Some(uri), ..Af::new(fqdn.parse().unwrap(), caller([member])) }
}

#[tokio::test]
async fn a_roaming_ue_is_refused_by_policy_on_either_access() {
    let (core, listener) = (Core::new(), Peer::listening());
    let member = core.member(home_only()).await;
    let (ue, af) = (
        registered(&member, 1).await,
        subscriber(&member, "app.example.com", listener.root.join("/disabled")),
    );
    af.agree_on_key(&ue).await.unwrap();
    let report = async |plmn, more| {
        assert_eq!(summary(&post(&member, &callback(&core), reports(plmn, more)).await), "204")
    };

    report("262-01", json!({})).await;
    af.agree_on_key(&ue).await.unwrap();
    report("234-15", json!({ "accessType": "NON_3GPP_ACCESS" })).await;
    report("001-01", json!({ "accessType": "3GPP_ACCESS" })).await;
    assert_eq!(refusal(af.agree_on_key(&ue).await), "403 ROAMING_AKMA_SERVICE_DENIED");
    assert_eq!(
        refusal(Af { notif_uri: None, ..af.clone() }.agree_on_key(&ue).await),
        "403",
        "Release 17 has no cause for it"
    );
    subscriber(&member, "free.example.com", listener.root.join("/disabled")).agree_on_key(&ue).await.unwrap();

    report("234-15", json!({ "accessType": "NON_3GPP_ACCESS", "purged": true })).await;
    af.agree_on_key(&ue).await.unwrap();
    assert_eq!(core.udm.requests("ee-subscriptions").len(), 1);

    let mut guessed = callback(&core);
    let last = guessed.pop().unwrap();
    guessed.insert(guessed.len() - 9, last);
    assert_eq!(
        summary(&post(&member, &guessed, reports("234-15", json!({}))).await),
        "400 RESOURCE_CONTEXT_NOT_FOUND"
    );
}

#[tokio::test]
async fn an_af_that_denies_roaming_gets_no_key_while_the_state_is_unknown() {
    let mut core = Core::new();
    let member = core.member(home_only()).await;
    let (ue, other, af) = (registered(&member, 1).await, registered(&member, 2).await, af([&member]));
    core.udm.answer_with("ee-subscriptions", Cause::UserNotFound.because("no").into());
    assert_eq!(refusal(af.agree_on_key(&ue).await), "502 INBOUND_SERVER_ERROR");

    core.udm.answer_with(
        "ee-subscriptions",
        Response::created(&core.udm.root.join("/1"), &json!({ "eeSubscription": {} })),
    );
    assert_eq!(refusal(af.agree_on_key(&ue).await), "502 INBOUND_SERVER_ERROR");
    post(&member, &callback(&core), reports("001-01", json!({}))).await;
    af.agree_on_key(&ue).await.unwrap();

    core.udm.stop().await;
    assert_eq!(refusal(af.agree_on_key(&other).await), "504 TARGET_NF_NOT_REACHABLE");
    Af::new("free.example.com".parse().unwrap(), caller([&member])).agree_on_key(&other).await.unwrap();
}

#[tokio::test]
async fn the_subscription_at_the_udm_is_renewed_and_ends_with_the_context() {
    let core = Core::new();
    let member = core.member(with(home_only(), json!({ "aanf": { "roaming_watch_lifetime": "16s" } }))).await;
    let ue = registered(&member, 1).await;
    af([&member]).agree_on_key(&ue).await.unwrap();
    let count = |method| {
        core.udm.requests("ee-subscriptions").iter().filter(|request| request.method == method).count()
    };
    eventually("the first one has been replaced", async || (count(Method::DELETE) > 0).then_some(())).await;

    assert_eq!(summary(&post(&member, REMOVE, json!({ "supi": ue.supi })).await), "204");
    eventually("all have ended", async || (count(Method::DELETE) == count(Method::POST)).then_some(())).await;
    assert_eq!(
        summary(&post(&member, &callback(&core), reports("234-15", json!({}))).await),
        "400 RESOURCE_CONTEXT_NOT_FOUND"
    );
}

#[tokio::test]
async fn an_af_is_told_the_a_kid_that_it_used_and_a_dead_one_holds_up_no_other() {
    let (core, dead, alive) = (Core::new(), Peer::listening(), Peer::listening());
    let member = core.member(home_only()).await;
    let mut ue = registered(&member, 1).await;
    dead.ignore("");
    for (fqdn, peer) in
        [("dead.example.com", &dead), ("app.example.com", &alive), ("free.example.com", &alive)]
    {
        subscriber(&member, fqdn, peer.root.join(format!("/disabled?af={fqdn}")))
            .agree_on_key(&ue)
            .await
            .unwrap();
    }
    let used = ue.a_kid().unwrap();
    amf([&member]).authenticate(&mut ue).await.unwrap();

    post(&member, &callback(&core), reports("234-15", json!({}))).await;
    assert_eq!(alive.awaited("af=app", 1).await, [json!({ "aKId": used })]);
    dead.awaited("/disabled", 2).await;
    assert!(alive.requests("af=free").is_empty());
}

#[tokio::test]
async fn a_notification_goes_only_to_the_afs_own_hosts() {
    let (core, first, second) = (Core::new(), Peer::listening(), Peer::listening());
    let afs =
        json!([{ "fqdn": "app.example.com", "roaming": "deny", "notif_hosts": ["*.hooks.example.com"] }]);
    let member = core.member(json!({ "aanf": { "afs": afs } })).await;
    // Nothing is sent to these, since that UE never roams.
    let settled = registered(&member, 2).await;
    for (uri, expected) in [
        ("https://APP.example.com:8443/a?b", "200"),
        ("http://eu.hooks.example.com/", "200"),
        ("http://other.example.com/", "400 OPTIONAL_IE_INCORRECT /notifUri"),
        ("http://app.example.com.example.org/", "400 OPTIONAL_IE_INCORRECT /notifUri"),
        ("http://app.example.com@example.org/", "400 OPTIONAL_IE_INCORRECT /notifUri"),
    ] {
        let request =
            json!({ "afId": AF_ID, "aKId": settled.a_kid().unwrap(), "notifUri": uri, "suppFeat": "2" });
        assert_eq!(summary(&post(&member, RETRIEVE, request).await), expected, "{uri}");
    }

    // This name leads to loopback, and is still not one of the AF's.
    let elsewhere = format!("http://other.localhost:{}/disabled", second.root.port()).parse().unwrap();
    first.answer_with("", Response::redirect(&elsewhere, None, false));
    subscriber(&member, "app.example.com", first.root.join("/disabled"))
        .agree_on_key(&registered(&member, 1).await)
        .await
        .unwrap();
    post(&member, &callback(&core), reports("234-15", json!({}))).await;
    first.awaited("/disabled", 2).await;
    assert!(second.requests("").is_empty());
    first.answer_with("", Response::redirect(&second.root.join("/disabled"), None, false));
    second.awaited("/disabled", 1).await;
}

#[tokio::test]
async fn an_af_that_has_only_http_1_is_notified() {
    let (core, listener) = (Core::new(), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let member = core.member(home_only()).await;
    let (ue, uri) =
        (registered(&member, 1).await, format!("http://{}/disabled", listener.local_addr().unwrap()));
    subscriber(&member, "app.example.com", uri.parse().unwrap()).agree_on_key(&ue).await.unwrap();
    post(&member, &callback(&core), reports("234-15", json!({}))).await;

    let notification = async {
        loop {
            let (mut stream, mut text) = (listener.accept().await.unwrap().0, Vec::new());
            while !text.starts_with(b"PRI")
                && !text.ends_with(b"}")
                && stream.read_buf(&mut text).await.unwrap() > 0
            {}
            if text.starts_with(b"POST /disabled HTTP/1.1\r\n") {
                stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").await.unwrap();
                return (String::from_utf8(text).unwrap(), stream);
            }
        }
    };
    let (text, _open) = tokio::time::timeout(Duration::from_secs(60), notification).await.unwrap();
    assert!(text.ends_with(&json!({ "aKId": ue.a_kid().unwrap() }).to_string()), "{text}");
    let is_done = async || {
        operate_json(&member, "ue show imsi-001010000000001").await["roles"]["AANF"]["pending_work"] == 1
    };
    eventually("only the renewal is left to do", async || is_done().await.then_some(())).await;
}

#[tokio::test]
async fn a_report_answered_by_a_member_that_is_then_killed_reaches_every_af() {
    let (core, redis, listener) =
        (Core::new(), Redis::start(Topology::Single).await.unwrap(), Peer::listening());
    let settings =
        json!({ "roles": ["ausf", "aanf", "nef"], "nef": { "afs": [{ "fqdn": "outside.example.com" }] } });
    let mut members = core.set(&redis, 3, with(home_only(), settings)).await;
    let ue = registered(&members[0], crate::routing::ue_of(&members, 2).await).await;
    let outside = Af {
        outside: true,
        aanf: Caller::new([members[2].nef.clone()]),
        ..subscriber(&members[2], "outside.example.com", listener.root.join("/disabled?c"))
    };
    for af in [
        subscriber(&members[0], "a.example.com", listener.root.join("/disabled?a")),
        subscriber(&members[1], "b.example.com", listener.root.join("/disabled?b")),
        outside,
    ] {
        af.agree_on_key(&ue).await.unwrap();
    }

    listener.ignore("");
    assert_eq!(summary(&post(&members[2], &callback(&core), reports("234-15", json!({}))).await), "204");
    members[2].process.kill();
    listener.awaited("/disabled", 1).await;
    let unanswered = ["?a", "?b", "?c"].map(|af| (af, listener.requests(af).len()));
    listener.answer_with("", Response::no_content());
    for (af, count) in unanswered {
        assert_eq!(listener.awaited(af, count + 1).await[count], json!({ "aKId": ue.a_kid().unwrap() }));
    }
    // The callback names the member that is gone, and works at any other.
    assert_eq!(summary(&post(&members[0], &callback(&core), reports("001-01", json!({}))).await), "204");
}
