//! With an NRF and an SCP: registration, discovery, failover between peers, and tokens as a client.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use kedge_lab::{Nrf, Udm, UdmConfig};
use kedge_sbi::{Cause, Router};

use crate::support::*;

struct Registry {
    nrf: Arc<Nrf>,
    peer: Peer,
}

impl Registry {
    fn new() -> Self {
        let nrf = Nrf::new(1).unwrap();
        Self { peer: Peer::new(nrf.serve(Router::default())), nrf }
    }

    fn add_udm(&self) -> (Peer, String) {
        let udm = Core::new().udm;
        let id = self.nrf.add("UDM", &["nudm-ueau"], &udm.root);
        (udm, id)
    }

    /// For a member that is told of no other peer.
    fn settings(&self, more: Value) -> Value {
        with(json!({ "peers": { "nrf": self.peer.root, "udm": null, "bsf": null } }), more)
    }

    async fn member(&self, more: Value) -> Member {
        Core::new().member(self.settings(more)).await
    }

    /// Once there are exactly `count`.
    async fn profiles(&self, nf_type: &str, count: usize) -> Vec<Value> {
        let of_type = || {
            self.nrf
                .profiles
                .lock()
                .values()
                .filter(|profile| profile["nfType"] == nf_type)
                .cloned()
                .collect::<Vec<_>>()
        };
        eventually("the NRF has the profiles", async || {
            Some(of_type()).filter(|profiles| profiles.len() == count)
        })
        .await
    }
}

#[tokio::test]
async fn a_member_that_starts_before_its_nrf_serves_registers_obeys_the_timer_and_registers_again() {
    let (core, registry) = (Core::new(), Registry::new());
    registry.peer.answer_with("", Cause::NfCongestion.because("starting").into());
    let settings = json!({ "roles": ["ausf", "aanf", "nef", "pkmf"], "peers": { "nrf": registry.peer.root }, "set": { "id": "7", "routing_indicators": ["0012"] } });
    let mut member = core.member(settings).await;
    registered(&member, 1).await;
    registry.peer.behave();

    let ausf = registry.profiles("AUSF", 1).await.remove(0);
    assert_eq!(
        (&ausf["nfSetIdList"], &ausf["ausfInfo"]),
        (&json!(["set7.ausfset.5gc.mnc001.mcc001"]), &json!({ "routingIndicators": ["0012"] }))
    );
    assert_eq!(
        ausf["nfServices"][0]["ipEndPoints"],
        json!([{ "ipv4Address": "127.0.0.1", "port": member.sbi.port() }])
    );
    assert_eq!(registry.profiles("AANF", 1).await[0]["aanfInfoList"]["1"]["routingIndicators"][0], "0012");
    assert_eq!(registry.profiles("PKMF", 1).await[0]["nfServices"][0]["serviceName"], "npkmf-keyreq");

    // At the timer that it proposed, so many heartbeats would take longer than this waits.
    let id = ausf["nfInstanceId"].as_str().unwrap();
    registry.peer.awaited(id, registry.peer.requests(id).len() + 13).await;
    registry.nrf.profiles.lock().clear();
    registry.profiles("AUSF", 1).await;
    registry.profiles("NEF", 1).await;
    member.drain().await.unwrap();
    assert_eq!(registry.nrf.profiles.lock().len(), 0);
}

#[tokio::test]
async fn the_profile_and_the_links_have_the_advertised_name() {
    let (registry, port) = (Registry::new(), free_address().unwrap().port());
    let (_udm, root) = (registry.add_udm(), format!("http://ausf.localhost:{port}"));
    let mut member =
        registry.member(json!({ "sbi": { "listen": format!("127.0.0.1:{port}"), "advertise": root } })).await;
    let profile = registry.profiles("AUSF", 1).await.remove(0);
    assert_eq!(
        (&profile["nfServices"][0]["fqdn"], profile.get("ipv4Addresses")),
        (&json!("ausf.localhost"), None)
    );
    let response = post(&member, AUTHENTICATIONS, authentication_info(SUCI)).await;
    assert_eq!(response.location().unwrap().root().as_str(), root);
    assert_eq!(response.header(header::BINDING), Some("bl=nf-set; nfset=set1.ausfset.5gc.mnc001.mcc001"));

    member.drain().await.unwrap();
    member.restart_with(json!({ "peers": { "register_fqdn": false } })).await.unwrap();
    let again = registry.profiles("AUSF", 1).await.remove(0);
    assert_eq!(
        (again.get("fqdn"), &again["ipv4Addresses"][0], &again["nfInstanceId"]),
        (None, &json!("127.0.0.1"), &profile["nfInstanceId"])
    );
}

#[tokio::test]
async fn behind_one_address_the_ausf_stays_registered_while_any_member_lives() {
    let (registry, redis) = (Registry::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = Core::new()
        .set(&redis, 2, registry.settings(json!({ "set": { "advertise": "http://127.0.0.1:1" } })))
        .await;
    registry.profiles("AANF", 2).await;
    let id = registry.profiles("AUSF", 1).await.remove(0)["nfInstanceId"].as_str().unwrap().to_owned();
    members[0].drain().await.unwrap();
    registry.profiles("AANF", 1).await;
    assert!(registry.peer.requests(&id).iter().all(|request| request.method != Method::DELETE));
    members[1].drain().await.unwrap();
    assert_eq!(registry.nrf.profiles.lock().len(), 0);
}

#[tokio::test]
async fn a_udm_that_moves_is_found_again_within_the_request_and_a_dead_nrf_stops_nothing() {
    let mut registry = Registry::new();
    let ((mut old, id), member) = (registry.add_udm(), registry.member(json!({})).await);
    for_each(0..50, async |number| registered(&member, number).await).await;
    assert_eq!(registry.peer.requests("nnrf-disc").len(), 1);

    old.stop().await;
    registry.nrf.profiles.lock().remove(&id);
    let (new, _) = registry.add_udm();
    registered(&member, 100).await;
    registry.peer.stop().await;
    registered(&member, 101).await;
    assert!(member.is_ready().await && new.requests("generate-auth-data").len() == 2);
}

#[tokio::test]
async fn calls_fail_over_between_udms_and_a_resynchronisation_goes_to_the_one_that_challenged() {
    let (registry, redis) = (Registry::new(), Redis::start(Topology::Single).await.unwrap());
    let (udms, members) = (
        [registry.add_udm().0, registry.add_udm().0],
        Core::new().set(&redis, 2, registry.settings(json!({}))).await,
    );
    let (amf, elsewhere) = (amf(&members), registry.add_udm());
    registry.nrf.profiles.lock().get_mut(&elsewhere.1).unwrap()["udmInfo"] = json!({ "routingIndicators": ["9"], "supiRanges": [{ "start": "1", "end": "2" }, { "pattern": "^imsi-999.*$" }] });
    let authenticate = async |number: u32| {
        let mut ue =
            Ue { routing_indicator: "7".parse().unwrap(), ..Ue::numbered(number + number % 2 * Ue::EAP_AKA) };
        ue.usim.sqn = 1000;
        amf.authenticate(&mut ue).await.unwrap();
    };
    for_each(0..40, authenticate).await;
    for udm in &udms {
        let asked = udm.bodies("generate-auth-data");
        let resynchronisations =
            asked.iter().filter(|body| body.get("resynchronizationInfo").is_some()).count();
        assert!(resynchronisations > 0);
        for number in 0..40 {
            assert_eq!(
                udm.requests(&format!("{:010}/security-information", number + number % 2 * Ue::EAP_AKA))
                    .len()
                    % 2,
                0
            );
        }
    }
    udms[0].answer_with("", Cause::NfCongestion.because("busy").into());
    for_each(40..60, authenticate).await;
    assert!(elsewhere.0.requests("").is_empty());
}

#[tokio::test]
async fn another_set_its_aanf_and_another_networks_pkmf_are_found_through_the_nrf() {
    let (core, registry, abroad) =
        (Core::new(), Registry::new(), "999-70".parse::<kedge_keys::Plmn>().unwrap());
    let settings = |id: &str, roles| json!({ "roles": roles, "set": { "id": id, "routing_indicators": [id] }, "peers": { "nrf": registry.peer.root } });
    let ours = core.member(with(crate::pkmf::settings(), settings("1", ["ausf", "pkmf"].as_slice()))).await;
    let (_ausf, aanf) =
        (core.member(settings("2", &["ausf"])).await, core.member(settings("2", &["aanf"])).await);
    let home = Core::with(UdmConfig { home: abroad.clone(), ..UdmConfig::default() });
    let _pkmf = home
        .member(with(
            crate::pkmf::settings(),
            json!({ "plmn": abroad, "peers": { "nrf": registry.peer.root } }),
        ))
        .await;
    for (nf_type, count) in [("AUSF", 2), ("AANF", 1), ("PKMF", 2)] {
        registry.profiles(nf_type, count).await;
    }

    let mut ue = Ue { routing_indicator: "2".parse().unwrap(), ..Ue::numbered(1) };
    amf([&ours]).authenticate(&mut ue).await.unwrap();
    af([&aanf]).agree_on_key(&ue).await.unwrap();
    assert_eq!(
        summary(&post(&ours, AUTHENTICATIONS, authentication_info("suci-0-001-01-3-0-0-0000000001")).await),
        "400 MANDATORY_IE_INCORRECT /supiOrSuci"
    );
    let ue = Ue { home: abroad, ..Ue::new("imsi-999700000000001".parse().unwrap()) };
    crate::pkmf::relay(&ours).connect(&mut kedge_lab::RemoteUe { ue, pruk: None }).await.unwrap();
}

#[tokio::test]
async fn a_thousand_authentications_take_one_token_and_a_refused_one_is_replaced() {
    let registry = Registry::new();
    let ((udm, _), member) = (
        registry.add_udm(),
        registry
            .member(json!({ "roles": ["ausf"], "ausf": { "akma": "never" }, "peers": { "oauth2": true } }))
            .await,
    );
    registry.profiles("AUSF", 1).await;
    let amf = amf([&member]);
    for_each(0..1000, async |number| amf.authenticate(&mut Ue::numbered(number)).await.unwrap()).await;
    let granted = |scope: &str| {
        registry
            .peer
            .requests("/oauth2/token")
            .iter()
            .filter(|request| request.body.ends_with(scope.as_bytes()))
            .count()
    };
    assert_eq!([granted("targetNfType=UDM&scope=nudm-ueau"), granted("scope=nnrf-disc")], [1, 1]);

    let old = udm.requests("").pop().unwrap().headers[header::AUTHORIZATION].clone();
    let challenge = Response::from(Cause::Unauthorized.because("no"))
        .with_header(header::WWW_AUTHENTICATE, "Bearer error=\"invalid_token\"");
    udm.answer(move |request| (request.headers[header::AUTHORIZATION] == old).then(|| challenge.clone()));
    registered(&member, 1000).await;
    assert_eq!(granted("scope=nudm-ueau"), 2);
}

#[tokio::test]
async fn an_nrf_that_says_it_wants_tokens_gets_them() {
    let registry = Registry::new();
    let (udm, _) = registry.add_udm();
    let nrf = registry.nrf.clone();
    registry.peer.answer(move |request| {
        let profile: Value = request.json().ok().filter(|_| request.method == Method::PUT)?;
        nrf.profiles.lock().insert(profile["nfInstanceId"].as_str()?.into(), profile.clone());
        Some(Response::ok(&with(profile, json!({ "customInfo": { "oauth2": true } }))))
    });
    let member = registry.member(json!({ "roles": ["ausf"], "ausf": { "akma": "never" } })).await;
    eventually("it is registered", async || {
        (member.status().await["registered"]["AUSF"] == true).then_some(())
    })
    .await;
    registered(&member, 1).await;
    assert!(udm.requests("")[0].header(header::AUTHORIZATION).unwrap().starts_with("Bearer ey"));
}

#[tokio::test]
async fn through_an_scp_the_target_is_named_or_left_to_be_discovered() {
    let (registry, udm) = (Registry::new(), Udm::new(UdmConfig::default()));
    let ((never_called, _), scp) = (registry.add_udm(), Peer::new(registry.nrf.serve(udm.router())));
    let header_of = |request: &Request, name: &str| {
        request.headers.get(format!("3gpp-sbi-{name}")).map(|value| value.to_str().unwrap().to_owned())
    };

    let delegating = registry.member(json!({ "peers": { "nrf": null, "scp": scp.root } })).await;
    registered(&delegating, 1).await;
    registry.profiles("AUSF", 1).await;
    for (part, target, service) in
        [("generate-auth-data", "UDM", "nudm-ueau"), ("nf-instances", "NRF", "nnrf-nfm")]
    {
        let request = scp
            .requests(part)
            .into_iter()
            .find(|request| request.header(header::USER_AGENT).unwrap().starts_with("AUSF-"))
            .unwrap();
        let factors = ["target-nf-type", "requester-nf-type", "service-names"]
            .map(|name| header_of(&request, &format!("discovery-{name}")).unwrap());
        assert_eq!(factors, [target, "AUSF", service]);
    }

    let (has_moved, moved_to) = (Arc::new(AtomicBool::new(false)), "http://udm2.localhost:1");
    scp.answer(move |request| {
        let location = format!("{moved_to}{}", request.path)
            .parse()
            .ok()
            .filter(|_| request.path.contains("0000000002/security"))?;
        (!has_moved.swap(true, Relaxed)).then(|| Response::redirect(&location, None, false))
    });
    registered(&registry.member(json!({ "set": { "id": "2" }, "peers": { "scp": scp.root } })).await, 2)
        .await;
    let targets: Vec<_> = scp
        .requests("0000000002/security")
        .iter()
        .map(|request| header_of(request, "target-apiroot").unwrap())
        .collect();
    assert_eq!(targets, [never_called.root.as_str(), moved_to]);
    assert!(never_called.requests("").is_empty());
}

#[tokio::test]
async fn an_scp_is_told_the_routing_indicator_by_which_to_find_the_aanf() {
    let (core, scp) = (Core::new(), Peer::new(Udm::new(UdmConfig::default()).router()));
    let member = core.member(json!({ "roles": ["ausf"], "peers": { "udm": null, "scp": scp.root } })).await;
    amf([&member])
        .authenticate(&mut Ue { routing_indicator: "0012".parse().unwrap(), ..Ue::numbered(1) })
        .await
        .unwrap();
    scp.awaited(REGISTER, 1).await;
    let headers = scp.requests(REGISTER).remove(0).headers;
    assert_eq!(
        [&headers["3gpp-sbi-discovery-target-nf-type"], &headers["3gpp-sbi-discovery-routing-indicator"]],
        ["AANF", "0012"]
    );
}
