//! EAP-AKA', EAP-TLS and wireline access, with the lab's UE.

use kedge_keys::Secret;
use kedge_lab::{
    Steering, Supplicant,
    sim::{Milenage, Usim},
    tls_identity,
};
use kedge_sbi::{Cause, json::Base64};
use rustls::{
    SupportedProtocolVersion,
    version::{TLS12, TLS13},
};

use crate::support::*;

pub(crate) const DEVICE: &str = "meter@tls.example.org";

/// With so many names in its certificate that the server's flight needs several fragments.
pub(crate) fn eap_tls(authority: &Authority) -> Value {
    let names: Vec<_> =
        (0..150).map(|n| format!("alias{n}.example.org")).chain(["ausf.example.org".into()]).collect();
    let server = authority.issue(&names).unwrap();
    let files = json!({ "cert_file": server.cert_file, "key_file": server.key_file, "ca_file": authority.ca_file, "crl_files": [authority.crl_file] });
    json!({ "ausf": { "eap_tls": files } })
}

fn device(authority: &Authority, certified_as: &str, version: &'static SupportedProtocolVersion) -> Ue {
    let tls = tls_identity(&authority.issue(&[certified_as]).unwrap(), &authority.ca_file, version).unwrap();
    Ue { tls: Some(tls), ..Ue::new(format!("nai-{DEVICE}").parse().unwrap()) }
}

#[track_caller]
fn assert_eap_failure<T: std::fmt::Debug>(result: Result<T, Failure>) {
    assert!(matches!(result, Err(Failure::NotAuthenticated)), "{result:?}");
}

/// An EAP session whose packets the test carries itself.
struct Session {
    path: String,
    request: Vec<u8>,
    supplicant: Supplicant,
}

impl Session {
    async fn start(member: &Member, ue: &Ue) -> Self {
        let context = body(&post(member, AUTHENTICATIONS, authentication_info(&ue.identity())).await);
        let link: kedge_sbi::Uri =
            context["_links"]["eap-session"]["href"].as_str().unwrap().parse().unwrap();
        Self {
            path: link.path().into(),
            request: payload(&context["5gAuthData"]),
            supplicant: Supplicant::default(),
        }
    }

    fn response(&mut self, ue: &mut Ue) -> Value {
        json!({ "eapPayload": Base64(self.supplicant.respond(ue, &NETWORK.parse().unwrap(), &self.request).unwrap().0) })
    }

    /// One round at this member, and its `authResult`.
    async fn round(&mut self, member: &Member, ue: &mut Ue) -> Value {
        let response = self.response(ue);
        let reply = body(&post(member, &self.path, response).await);
        self.request = payload(&reply["eapPayload"]);
        reply["authResult"].clone()
    }
}

fn payload(value: &Value) -> Vec<u8> {
    value.as_str().unwrap().parse::<Base64>().unwrap().0
}

#[tokio::test]
async fn eap_aka_begun_with_a_suci_ends_in_keys_an_event_and_akma() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    for (result_indications, sqn, packets) in [(false, 0, 1), (true, 0, 2), (true, 1000, 3)] {
        let mut ue = Ue { result_indications, ..Ue::numbered(Ue::EAP_AKA + packets) };
        ue.usim.sqn = sqn;
        let registration = amf([&member]).authenticate(&mut ue).await.unwrap();
        af([&member]).agree_on_key(&ue).await.unwrap();
        let events = format!("{}/auth-events", ue.supi.as_str());
        assert_eq!(core.udm.awaited(&events, 1).await[0]["authType"], "EAP_AKA_PRIME");
        amf([&member]).remove_result(&registration).await.unwrap();
        assert_eq!(core.udm.awaited(&events, 2).await[1]["authRemovalInd"], true);
    }
}

#[tokio::test]
async fn any_member_continues_an_eap_aka_session_even_after_the_first_has_died() {
    let (core, redis) = (Core::new(), Redis::start(Topology::Single).await.unwrap());
    let mut members = core.set(&redis, 3, json!({})).await;
    let mut ue = Ue { result_indications: true, ..Ue::numbered(Ue::EAP_AKA) };
    ue.usim.sqn = 1000;
    let mut session = Session::start(&members[0], &ue).await;
    members[0].process.kill();
    assert_eq!(session.round(&members[1], &mut ue).await, "AUTHENTICATION_ONGOING");
    assert_eq!(session.round(&members[2], &mut ue).await, "AUTHENTICATION_ONGOING");
    members[2].process.kill();
    assert_eq!(session.round(&members[1], &mut ue).await, "AUTHENTICATION_SUCCESS");
}

#[tokio::test]
async fn eap_aka_fails_cleanly_and_keeps_the_stored_key() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let mut ue = Ue::numbered(Ue::EAP_AKA);
    amf([&member]).authenticate(&mut ue).await.unwrap();

    let mut impostor =
        Ue { usim: Usim::new(Milenage::new(&Secret::random(), &Secret::random())), ..ue.clone() };
    assert_eap_failure(amf([&member]).authenticate(&mut impostor).await);

    let session = Session::start(&member, &ue).await;
    let as_5g_aka = request(Method::PUT, &session.path.replace("eap-session", "5g-aka-confirmation"))
        .with_body(&json!({ "resStar": null }));
    assert_eq!(summary(&send(&member.sbi, as_5g_aka).await), "404 CONTEXT_NOT_FOUND");
    assert_eq!(
        summary(&post(&member, &session.path, json!({ "eapPayload": "not base64" })).await),
        "400 MANDATORY_IE_INCORRECT /eapPayload"
    );
    let failure = json!({ "eapPayload": Base64(vec![4, session.request[1], 0, 4]), "authResult": "AUTHENTICATION_FAILURE", "supportedFeatures": "1" });
    assert_eq!(
        body(&post(&member, &session.path, json!({ "eapPayload": null, "supportedFeatures": "f" })).await),
        failure
    );

    af([&member]).agree_on_key(&ue).await.unwrap();
    Steering::new(caller([&member])).steer(&ue).await.unwrap();
}

#[tokio::test]
async fn a_resynchronisation_survives_trouble_at_the_udm_and_ends_at_its_refusal() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let mut ue = Ue::numbered(Ue::EAP_AKA);
    ue.usim.sqn = 1000;
    let mut session = Session::start(&member, &ue).await;
    core.udm.answer_with("generate-auth-data", Cause::NfCongestion.because("busy").into());
    let synchronisation_failure = session.response(&mut ue);
    assert_eq!(
        summary(&post(&member, &session.path, synchronisation_failure).await),
        "502 INBOUND_SERVER_ERROR"
    );

    core.udm.answer_with("generate-auth-data", Cause::AuthenticationRejected.because("no").into());
    assert_eq!(session.round(&member, &mut ue).await, "AUTHENTICATION_ONGOING");
    assert_eq!(session.round(&member, &mut ue).await, "AUTHENTICATION_FAILURE");
}

#[tokio::test]
async fn eap_tls_needs_a_trusted_unrevoked_certificate_that_names_the_supi() {
    let (core, authority, stranger) = (Core::new(), Authority::new().unwrap(), Authority::new().unwrap());
    let member = core.member(eap_tls(&authority)).await;
    let amf = amf([&member]);
    for version in [&TLS12, &TLS13] {
        let with = |credentials| Ue {
            tls: Some(tls_identity(credentials, &authority.ca_file, version).unwrap()),
            ..device(&authority, DEVICE, version)
        };
        let (own, foreign) = (authority.issue(&[DEVICE]).unwrap(), stranger.issue(&[DEVICE]).unwrap());
        let mut ue = with(&own);
        amf.authenticate(&mut ue).await.unwrap();

        assert_eap_failure(amf.authenticate(&mut device(&authority, "other@tls.example.org", version)).await);
        assert_eap_failure(amf.authenticate(&mut with(&foreign)).await);
        af([&member]).agree_on_key(&ue).await.unwrap();

        authority.revoke(&[&own]).unwrap();
        assert_eap_failure(Err::<(), _>(
            eventually("the new list is read", async || amf.authenticate(&mut with(&own)).await.err()).await,
        ));
    }
    let unconfigured = core.member(json!({})).await;
    assert_eq!(
        summary(&post(&unconfigured, AUTHENTICATIONS, authentication_info(&format!("nai-{DEVICE}"))).await),
        "501"
    );
}

#[tokio::test]
async fn eap_tls_refuses_replays_and_oversized_messages() {
    let (core, authority) = (Core::new(), Authority::new().unwrap());
    let member = core.member(eap_tls(&authority)).await;
    let mut ue = device(&authority, DEVICE, &TLS13);
    let mut session = Session::start(&member, &ue).await;
    let first = session.response(&mut ue);
    assert_eq!(summary(&post(&member, &session.path, first.clone()).await), "200");
    assert_eq!(summary(&post(&member, &session.path, first).await), "400 MANDATORY_IE_INCORRECT /eapPayload");

    // A fragment of a message of 16 MiB, and an acknowledgement of nothing.
    for data in [&[0xc0, 1, 0, 0, 0, 22][..], &[0]] {
        let session = Session::start(&member, &ue).await;
        let packet = [&[2, session.request[1], 0, 5 + data.len() as u8, 13][..], data].concat();
        assert_eq!(
            body(&post(&member, &session.path, json!({ "eapPayload": Base64(packet) })).await)["authResult"],
            "AUTHENTICATION_FAILURE"
        );
    }
}

#[tokio::test]
async fn a_handshake_is_forwarded_to_its_owner_and_fails_cleanly_when_that_dies() {
    let (core, redis, authority) =
        (Core::new(), Redis::start(Topology::Single).await.unwrap(), Authority::new().unwrap());
    let mut members = core.set(&redis, 2, eap_tls(&authority)).await;
    let mut ue = device(&authority, DEVICE, &TLS13);
    let mut session = Session::start(&members[0], &ue).await;
    let mut turns = members.iter().cycle();
    while session.round(turns.next().unwrap(), &mut ue).await == "AUTHENTICATION_ONGOING" {}
    assert_eq!(session.request[0], 3);

    let is_redirected = post(&members[0], REMOVE, json!({ "supi": ue.supi })).await.is_redirect();
    let mut session = Session::start(&members[0], &ue).await;
    session.round(&members[0], &mut ue).await;
    drop(members.remove(usize::from(is_redirected)));
    let acknowledgement = Base64(vec![2, session.request[1], 0, 6, 13, 0]);
    assert_eq!(
        summary(&post(&members[0], &session.path, json!({ "eapPayload": acknowledgement })).await),
        "500 SYSTEM_FAILURE"
    );
    amf(&members).authenticate(&mut ue).await.unwrap();
}

#[tokio::test]
async fn n5gc_and_nswo_return_the_msk_and_leave_the_stored_key_alone() {
    let (core, authority) = (Core::new(), Authority::new().unwrap());
    let member = core.member(eap_tls(&authority)).await;
    let steering = Steering::new(caller([&member]));
    for (mut ue, gateway, events) in [
        (Ue::numbered(1), amf([&member]).for_nswo(), 1),
        (device(&authority, DEVICE, &TLS12), amf([&member]).for_n5gc(), 2),
    ] {
        amf([&member]).authenticate(&mut ue).await.unwrap();
        assert_eq!(steering.steer(&ue).await.unwrap(), 1);
        assert!(gateway.authenticate(&mut ue).await.unwrap().msk.is_some());
        assert_eq!(steering.steer(&ue).await.unwrap(), 2);
        af([&member]).agree_on_key(&ue).await.unwrap();
        assert_eq!(
            core.udm.awaited(&format!("{}/auth-events", ue.supi.as_str()), events).await.len(),
            events
        );
    }
    let half = with(authentication_info(SUCI), json!({ "servingNetworkName": "5G:NSWO" }));
    assert_eq!(
        summary(&post(&member, AUTHENTICATIONS, half).await),
        "400 MANDATORY_IE_INCORRECT /servingNetworkName"
    );
}

#[tokio::test]
async fn anonymous_devices_authenticate_side_by_side_under_the_names_in_their_certificates() {
    const ANONYMOUS: &str = "suci-1-tls.example.org-0-0-0-anonymous";
    let (core, authority) = (Core::new(), Authority::new().unwrap());
    let member = core.member(eap_tls(&authority)).await;
    let gateway = amf([&member]).for_n5gc();
    for_each(0..20, async |n| {
        let nai = format!("meter{n}@tls.example.org");
        let mut ue = Ue { supi: format!("nai-{nai}").parse().unwrap(), ..device(&authority, &nai, &TLS13) };
        let registration = gateway.authenticate_as(ANONYMOUS, &mut ue).await.unwrap();
        gateway.remove_result(&registration).await.unwrap();
        core.udm.awaited(&format!("nai-{nai}/auth-events/1"), 1).await;
    })
    .await;
    assert_eap_failure(
        gateway.authenticate_as(ANONYMOUS, &mut device(&authority, "meter@other.example.org", &TLS13)).await,
    );
    assert_eq!(
        summary(&post(&member, AUTHENTICATIONS, authentication_info(ANONYMOUS)).await),
        "403 AUTHENTICATION_REJECTED"
    );
}

#[tokio::test]
async fn a_residential_gateway_needs_the_word_of_both_its_w_agf_and_the_udm() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let ask = async |suci: &str, is_authenticated| {
        post(
            &member,
            "/nausf-auth/v1/rg-authentications",
            json!({ "suci": suci, "authenticatedInd": is_authenticated }),
        )
        .await
    };
    let gateway = "suci-3-cable.example.org-0-0-0-00-00-5E-00-53-00";

    let accepted = ask(gateway, true).await;
    assert!(accepted.location().unwrap().path().starts_with("/nausf-auth/v1/rg-authentications/"));
    assert_eq!(
        body(&accepted),
        json!({ "authResult": "AUTHENTICATION_SUCCESS", "supi": "gci-00-00-5E-00-53-00@cable.example.org", "authInd": true })
    );
    assert_eq!(
        body(&ask(gateway, false).await),
        json!({ "authResult": "AUTHENTICATION_FAILURE", "authInd": false })
    );
    assert_eq!(summary(&ask("suci-0-001-01-0-0-0-9", true).await), "404 USER_NOT_FOUND");
    core.udm.answer_with("-rg", Response::ok(&json!({ "authInd": false, "supi": "imsi-00101123" })));
    assert_eq!(body(&ask(gateway, true).await)["authResult"], "AUTHENTICATION_FAILURE");
}

#[tokio::test]
async fn cag_information_is_passed_to_the_udm() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let ask = async |cags| {
        summary(
            &post(&member, AUTHENTICATIONS, with(authentication_info(SUCI), json!({ "cellCagInfo": cags })))
                .await,
        )
    };
    assert_eq!(ask(json!(["0000ABcd", "00000001"])).await, "201");
    assert_eq!(core.udm.bodies("generate-auth-data")[0]["cellCagInfo"], json!(["0000ABcd", "00000001"]));
    assert_eq!(ask(json!(["1"])).await, "400 OPTIONAL_IE_INCORRECT /cellCagInfo/0");
    assert_eq!(ask(json!([])).await, "400 OPTIONAL_IE_INCORRECT /cellCagInfo");
}
