//! wpa_supplicant's EAP peer against Kedge, through a bridge from RADIUS (RFC 3579).

use std::{fs, path::Path};

use hmac::{Hmac, KeyInit, Mac};
use kedge_keys::{KAusf, Rand};
use kedge_lab::sim::Rejection;
use kedge_sbi::json::Base64;
use md5::{Digest, Md5};
use tokio::{
    net::{UdpSocket, UnixDatagram},
    process::Command,
};

use crate::{
    eap::{DEVICE, eap_tls},
    support::*,
};

const SECRET: &[u8] = b"radius";
const EAP_MESSAGE: u8 = 79;
const MESSAGE_AUTHENTICATOR: u8 = 80;

/// Plays the AMF until EAP ends, and returns Kedge's last reply and the number of rounds.
async fn bridge(socket: UdpSocket, member: &Member, info: Value) -> (Value, usize) {
    let (mut buffer, mut session) = ([0; 4096], None::<kedge_sbi::Uri>);
    let (mut rounds, mut last) = (0, (Vec::new(), Vec::new()));
    loop {
        let (length, peer) = socket.recv_from(&mut buffer).await.unwrap();
        let access_request = &buffer[..length];
        if access_request == last.0 {
            socket.send_to(&last.1, peer).await.unwrap();
            continue;
        }
        // The first request holds the EAP identity, for which 5G has the SUCI.
        let (reply, packet) = match &session {
            None => (body(&post(member, AUTHENTICATIONS, info.clone()).await), "5gAuthData"),
            Some(link) => (
                body(
                    &post(member, link.path(), json!({ "eapPayload": Base64(eap_message(access_request)) }))
                        .await,
                ),
                "eapPayload",
            ),
        };
        let packet = reply[packet].as_str().unwrap_or_else(|| panic!("{reply}")).parse::<Base64>().unwrap().0;
        last = (access_request.to_vec(), radius_response(access_request, &packet));
        socket.send_to(&last.1, peer).await.unwrap();
        match reply["_links"]["eap-session"]["href"].as_str() {
            Some(link) => (session, rounds) = (link.parse().ok(), rounds + 1),
            None => return (reply, rounds),
        }
    }
}

fn eap_message(request: &[u8]) -> Vec<u8> {
    let (mut message, mut rest) = (Vec::new(), &request[20..]);
    while let [attribute, length, ..] = *rest {
        if attribute == EAP_MESSAGE {
            message.extend(&rest[2..length.into()]);
        }
        rest = &rest[length.into()..];
    }
    message
}

fn radius_response(request: &[u8], eap: &[u8]) -> Vec<u8> {
    let code = match eap[0] {
        1 => 11,
        3 => 2,
        _ => 3,
    };
    let mut response = [&[code, request[1], 0, 0], &request[4..20]].concat();
    for part in eap.chunks(253) {
        response.extend([EAP_MESSAGE, 2 + part.len() as u8].iter().chain(part));
    }
    response.extend([MESSAGE_AUTHENTICATOR, 18].iter().chain(&[0; 16]));
    let length = response.len();
    response[2..4].copy_from_slice(&(length as u16).to_be_bytes());
    let mac = Hmac::<Md5>::new_from_slice(SECRET).unwrap().chain_update(&response).finalize().into_bytes();
    response[length - 16..].copy_from_slice(&mac);
    let authenticator = Md5::digest([&response, SECRET].concat());
    response[4..20].copy_from_slice(&authenticator);
    response
}

/// Plays the USIM on the supplicant's control interface.
async fn usim(folder: &Path, mut ue: Ue) {
    let socket = UnixDatagram::bind(folder.join("usim")).unwrap();
    eventually("the supplicant listens", async || socket.connect(folder.join("control/test")).ok()).await;
    socket.send(b"ATTACH").await.unwrap();
    let mut buffer = [0; 4096];
    while let Ok(length) = socket.recv(&mut buffer).await {
        let event = String::from_utf8_lossy(&buffer[..length]).into_owned();
        let Some((_, challenge)) = event.split_once("UMTS-AUTH:") else { continue };
        let [rand, autn]: [Rand; 2] =
            [0, 1].map(|nth| challenge.split([':', ' ']).nth(nth).unwrap().parse().unwrap());
        let answer = match ue.usim.authenticate(&rand, &autn) {
            Ok((res, keys)) => {
                format!("UMTS-AUTH:{}:{}:{}", *keys.ik.expose_hex(), *keys.ck.expose_hex(), hex::encode(res))
            }
            Err(Rejection::Synchronisation(auts)) => format!("UMTS-AUTS:{auts}"),
            Err(rejection) => panic!("{rejection}"),
        };
        socket.send(format!("CTRL-RSP-SIM-0:{answer}").as_bytes()).await.unwrap();
    }
}

/// Runs the supplicant with this `network` block, and returns its log and what the bridge returns.
async fn run(member: &Member, ue: &Ue, more: Value, network: &str) -> (String, Value, usize) {
    let (folder, socket) = (tempfile::tempdir().unwrap(), UdpSocket::bind("127.0.0.1:0").await.unwrap());
    let config = format!(
        "ctrl_interface=control\nexternal_sim=1\nnetwork={{\nkey_mgmt=IEEE8021X\nidentity=\"{}\"\n{network}\n}}\n",
        ue.supi.bare()
    );
    fs::write(folder.path().join("conf"), config).unwrap();
    let mut supplicant = Command::new("eapol_test");
    supplicant.current_dir(&folder).args([
        "-cconf",
        "-a127.0.0.1",
        "-n",
        "-W",
        "-t60",
        &format!("-p{}", socket.local_addr().unwrap().port()),
    ]);

    let mut ending = None;
    let bridge = async {
        ending = Some(bridge(socket, member, with(authentication_info(&ue.identity()), more)).await)
    };
    let output = tokio::select! {
        output = supplicant.kill_on_drop(true).output() => output.expect("eapol_test is needed"),
        _ = async { tokio::join!(bridge, usim(folder.path(), ue.clone()), std::future::pending::<()>()) } => unreachable!(),
    };
    let log = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{log}");
    let (reply, rounds) = ending.unwrap();
    (log, reply, rounds)
}

/// The last key that the supplicant logged under this label, in hex.
fn logged(log: &str, label: &str) -> String {
    let line = log.lines().rfind(|line| line.starts_with(&format!("{label} - hexdump"))).expect(log);
    line.rsplit_once("): ").unwrap().1.replace(' ', "")
}

fn assert_same_k_seaf(reply: &Value, emsk: &str) {
    let k_ausf: KAusf = emsk.get(..64).unwrap().parse().unwrap();
    assert_eq!(reply["kSeaf"], json!(k_ausf.k_seaf(&NETWORK.parse().unwrap())));
}

#[tokio::test]
async fn wpa_supplicant_completes_eap_aka_prime() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    let mut ue = Ue::numbered(Ue::EAP_AKA);
    for (options, sqn, expected_rounds) in [("", 0, 1), ("result_ind=1", 0, 2), ("result_ind=1", 1000, 3)] {
        ue.usim.sqn = sqn;
        let (log, reply, rounds) =
            run(&member, &ue, json!({}), &format!("eap=AKA'\nphase1=\"{options}\"")).await;
        assert_same_k_seaf(&reply, &logged(&log, "EAP-AKA': EMSK"));
        assert_eq!(rounds, expected_rounds);
    }
    let (log, reply, _) =
        run(&member, &ue, json!({ "nswoInd": true, "servingNetworkName": "5G:NSWO" }), "eap=AKA'").await;
    assert_eq!(reply["msk"], logged(&log, "EAP-AKA': MSK"));
}

#[tokio::test]
async fn wpa_supplicant_completes_eap_tls_in_both_versions() {
    let (core, authority) = (Core::new(), Authority::new().unwrap());
    let member = core.member(eap_tls(&authority)).await;
    let (ue, own) = (Ue::new(format!("nai-{DEVICE}").parse().unwrap()), authority.issue(&[DEVICE]).unwrap());
    let files = format!(
        "ca_cert={:?}\nclient_cert={:?}\nprivate_key={:?}",
        authority.ca_file, own.cert_file, own.key_file
    );

    for (version, without_1_3) in [("1.2", 1), ("1.3", 0)] {
        let network =
            format!("eap=TLS\n{files}\nfragment_size=300\nphase1=\"tls_disable_tlsv1_3={without_1_3}\"");
        let (log, reply, rounds) = run(&member, &ue, json!({}), &network).await;
        assert!(
            log.lines().rfind(|line| line.contains("Using TLS version")).unwrap().ends_with(version)
                && rounds > 5,
            "{log}"
        );
        assert_same_k_seaf(&reply, &logged(&log, "EAP-TLS: Derived EMSK"));

        let (log, reply, _) = run(&member, &ue, json!({ "n5gcInd": true }), &network).await;
        assert_eq!((&reply["msk"], reply.get("kSeaf")), (&json!(logged(&log, "EAP-TLS: Derived key")), None));
    }
}
