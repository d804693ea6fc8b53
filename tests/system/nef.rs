//! The NEF's AKMA API (TS 33.535 6.3).

use kedge_sbi::Router;

use crate::{
    roaming::{callback, home_only, reports},
    support::*,
};

fn settings(roles: &[&str]) -> Value {
    json!({ "roles": roles, "nef": { "afs": [{ "fqdn": "app.example.com", "identity": "gpsi" }, { "fqdn": "*.example.net" }] } })
}

async fn ask(nef: &Member, ue: &Ue, more: Value) -> Response {
    let asked = with(json!({ "afId": AF_ID, "aKId": ue.a_kid().unwrap() }), more);
    send(&nef.nef, request(Method::POST, NEF_RETRIEVE).with_body(&asked)).await
}

#[tokio::test]
async fn an_outside_af_gets_its_key_and_perhaps_an_external_id_but_never_the_supi() {
    let core = Core::new();
    let member = core.member(settings(&["ausf", "aanf", "nef"])).await;
    let ue = registered(&member, 1).await;

    let data = body(&ask(&member, &ue, json!({})).await);
    assert_eq!(
        data,
        json!({ "kaf": ue.k_af(&AF_ID.parse().unwrap()).unwrap(), "expiry": data["expiry"], "gpsi": data["gpsi"].as_str().unwrap() })
    );
    assert_eq!(core.udm.requests("requested-gpsi-type=EXT_ID&af-id=app.example.com").len(), 1);
    core.udm.answer_with(
        "id-translation",
        Response::ok(&json!({ "supi": ue.supi, "gpsi": "msisdn-4915112345678" })),
    );
    for more in [json!({}), json!({ "anonInd": true }), json!({ "afId": "app.example.net.0100000002" })] {
        assert_eq!(
            body(&ask(&member, &ue, more).await).as_object().unwrap().keys().collect::<Vec<_>>(),
            ["expiry", "kaf"]
        );
    }

    assert_eq!(
        summary(&ask(&member, &ue, json!({ "afId": "inside.example.com.0100000002" })).await),
        "403 /afId"
    );
    assert_eq!(
        summary(&ask(&member, &ue, json!({ "aKId": "rid0.atid0@example.org" })).await),
        "403 K_AKMA_NOT_PRESENT"
    );
    assert_eq!(
        summary(&ask(&member, &ue, json!({ "notifUri": "http://example.org/" })).await),
        "400 OPTIONAL_IE_INCORRECT /notifUri"
    );
    let on_sbi = json!({ "afId": "app.example.net.0100000002", "aKId": ue.a_kid().unwrap() });
    assert_eq!(summary(&post(&member, RETRIEVE, on_sbi.clone()).await), "403 /afId");
    assert_eq!(summary(&post(&member, NEF_RETRIEVE, on_sbi.clone()).await), "400 INVALID_API");
    assert_eq!(
        summary(&send(&member.nef, request(Method::POST, RETRIEVE).with_body(&on_sbi)).await),
        "400 INVALID_API"
    );
}

#[tokio::test]
async fn the_nef_chooses_the_aanf_by_routing_indicator_follows_it_and_relays_its_notifications() {
    let (core, listener, front) = (Core::new(), Peer::listening(), Peer::new(Router::default()));
    let aanf = core.member(home_only()).await;
    front.answer_with("", Response::redirect(&aanf.sbi.join(RETRIEVE), None, false));
    let routes = json!({ "set": { "routes": [{ "routing_indicators": ["77"], "api_root": front.root }] } });
    let nef = core.member(with(settings(&["nef"]), routes)).await;
    let mut ue = Ue { routing_indicator: "77".parse().unwrap(), ..Ue::numbered(1) };
    amf([&aanf]).authenticate(&mut ue).await.unwrap();

    let subscribing = json!({ "notifUri": listener.root.join("/disabled"), "suppFeat": "3" });
    assert_eq!(body(&ask(&nef, &ue, subscribing.clone()).await)["suppFeat"], "1");
    let onward = front.bodies(RETRIEVE).remove(0);
    assert!(
        onward["suppFeat"] == "3" && onward["notifUri"].as_str().unwrap().starts_with(nef.sbi.as_str()),
        "{onward}"
    );

    post(&aanf, &callback(&core), reports("234-15", json!({}))).await;
    assert_eq!(listener.awaited("/disabled", 1).await, [json!({ "aKId": ue.a_kid().unwrap() })]);
    assert_eq!(summary(&ask(&nef, &ue, subscribing).await), "403 ROAMING_AKMA_SERVICE_DENIED");
    assert_eq!(summary(&ask(&nef, &ue, json!({})).await), "403");
    assert_eq!(
        summary(&ask(&nef, &registered(&aanf, 2).await, json!({})).await),
        "504 TARGET_NF_NOT_REACHABLE"
    );
}
