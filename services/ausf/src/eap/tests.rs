//! EAP-AKA' as a state machine, against packets that are written out here.

use kedge_cluster::Rehearsal;
use kedge_keys::{KAut, Octets, Secret};
use proptest::{prelude::*, test_runner::RngSeed};

use super::{aka::EapAka, *};
use crate::{
    tests::{authenticate, challenge, role, ue},
    udm::{AvEapAkaPrime, Xres},
};

const ID: AuthenticationId = Octets([9; 16]);
const AT_RES: &[u8] = &[3, 3, 0, 64, 7, 7, 7, 7, 7, 7, 7, 7];
const AT_MAC: &[u8] = &[
    11, 5, 0, 0, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa, 0xaa,
    0xaa,
];
const AT_RESULT_IND: &[u8] = &[135, 1, 0, 0];

/// A UE that has a key already, and has now been sent the challenge with identifier 1.
fn challenged() -> (Rehearsal<Ausf>, KAut) {
    let mut ue = ue();
    authenticate(&mut ue, 1);
    let mut command = challenge(&ue, 9, 9);
    let vector = AvEapAkaPrime {
        rand: Octets([1; 16]),
        autn: Octets([2; 16]),
        xres: Xres(vec![7; 8].into()),
        ck_prime: Secret::new([3; 16]),
        ik_prime: Secret::new([4; 16]),
    };
    let (run, _) = EapAka::challenge(&role(), &command.supi, &command.challenge.serving_network, vector, 1);
    let k_aut = run.k_aut.clone();
    command.challenge.method = Method::EapAka(Box::new(run));
    ue.ask(&command).unwrap();
    (ue, k_aut)
}

fn response(identifier: u8, subtype: u8, attributes: &[&[u8]], k_aut: &KAut) -> Vec<u8> {
    let attributes = attributes.concat();
    let mut packet =
        [&[2, identifier, 0, 8 + attributes.len() as u8, 50, subtype, 0, 0][..], &attributes].concat();
    if let Some(at) = packet.windows(16).position(|window| window == [0xaa; 16]) {
        packet[at..at + 16].fill(0);
        let mac = k_aut.mac(&packet);
        packet[at..at + 16].copy_from_slice(mac.as_ref());
    }
    packet
}

/// The result, and the start of the next packet.
fn send(ue: &mut Rehearsal<Ausf>, packet: Option<Vec<u8>>) -> Result<(AuthResult, Vec<u8>), Cause> {
    match ue.ask(&Respond { id: ID, packet: packet.map(Base64) }).map_err(|problem| problem.cause())? {
        Reply::Session(session) => {
            assert_eq!(session.k_seaf.is_some(), session.auth_result == AuthResult::Success);
            Ok((session.auth_result, session.eap_payload.0.into_iter().take(12).collect()))
        }
        Reply::Resynchronise(_) => Ok((AuthResult::Ongoing, Vec::new())),
    }
}

#[test]
fn each_response_gets_the_answer_of_rfc_4187() {
    let success = (AuthResult::Success, vec![3, 1, 0, 4]);
    let failure = (AuthResult::Failure, vec![4, 1, 0, 4]);
    let failure_notified = (AuthResult::Ongoing, vec![1, 2, 0, 12, 50, 12, 0, 0, 12, 1, 0x40, 0]);
    let success_notified = (AuthResult::Ongoing, vec![1, 2, 0, 32, 50, 12, 0, 0, 12, 1, 0x80, 0]);
    let cases: [(u8, &[&[u8]], _); 14] = [
        (1, &[AT_RES, AT_MAC], &success),
        (1, &[AT_MAC, AT_RES], &success),
        (1, &[AT_RES, &[200, 2, 1, 2, 3, 4, 5, 6], &[134, 1, 0, 0], &[24, 1, 0, 1], AT_MAC], &success),
        (1, &[AT_RES, AT_RESULT_IND, AT_MAC], &success_notified),
        (2, &[], &failure),
        (14, &[&[22, 1, 0, 0]], &failure),
        (1, &[AT_RES], &failure_notified),
        (1, &[AT_MAC], &failure_notified),
        (1, &[&[3, 2, 0, 32, 7, 7, 7, 7], AT_MAC], &failure_notified),
        (1, &[AT_RES, AT_RES, AT_MAC], &failure_notified),
        (1, &[AT_RES, &[100, 1, 0, 0], AT_MAC], &failure_notified),
        (1, &[AT_RES, AT_MAC, &[200, 0, 0, 0]], &failure_notified),
        (1, &[&[24, 1, 0, 2]], &failure_notified),
        (12, &[AT_MAC], &failure_notified),
    ];
    for (subtype, attributes, expected) in cases {
        let (mut ue, k_aut) = challenged();
        assert_eq!(
            send(&mut ue, Some(response(1, subtype, attributes, &k_aut))).as_ref(),
            Ok(expected),
            "{attributes:?}"
        );
    }
    for no_aka in [None, Some(vec![2, 1, 0, 6, 3, 13])] {
        assert_eq!(send(&mut challenged().0, no_aka).as_ref(), Ok(&failure));
    }
}

#[test]
fn a_packet_out_of_turn_is_discarded_and_the_session_goes_on() {
    let (mut ue, k_aut) = challenged();
    let good = response(1, 1, &[AT_RES, AT_RESULT_IND, AT_MAC], &k_aut);
    let oversized = [&good[..], &[0; 1500]].concat();
    for bad in [
        vec![],
        vec![1, 1, 0, 5, 50],
        good[..20].to_vec(),
        oversized,
        response(7, 1, &[AT_RES, AT_MAC], &k_aut),
    ] {
        assert_eq!(send(&mut ue, Some(bad)), Err(Cause::MandatoryIeIncorrect));
    }
    assert_eq!(send(&mut ue, Some(good.clone())).unwrap().0, AuthResult::Ongoing);
    assert_eq!(send(&mut ue, Some(good)), Err(Cause::MandatoryIeIncorrect));
    let last = response(2, 12, &[AT_MAC], &k_aut);
    assert_eq!(send(&mut ue, Some(last.clone())), Ok((AuthResult::Success, vec![3, 2, 0, 4])));
    assert_eq!(send(&mut ue, Some(last)), Err(Cause::ContextNotFound));
}

#[test]
fn a_client_error_in_the_notification_round_releases_no_key() {
    let (mut ue, k_aut) = challenged();
    send(&mut ue, Some(response(1, 1, &[AT_RES, AT_RESULT_IND, AT_MAC], &k_aut))).unwrap();
    assert_eq!(
        send(&mut ue, Some(response(2, 14, &[&[22, 1, 0, 0]], &k_aut))),
        Ok((AuthResult::Failure, vec![4, 2, 0, 4]))
    );
}

#[test]
fn after_a_failure_notification_not_even_the_right_response_helps() {
    let (mut ue, k_aut) = challenged();
    send(&mut ue, Some(response(1, 1, &[AT_RES], &k_aut))).unwrap();
    assert_eq!(
        send(&mut ue, Some(response(2, 1, &[AT_RES, AT_MAC], &k_aut))),
        Ok((AuthResult::Failure, vec![4, 2, 0, 4]))
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_damaged_response_releases_a_key_or_harms_the_stored_one(at in 0..40usize, flip in 1..=255u8, cut in 0..60usize, after: Vec<u8>) {
        let (mut ue, k_aut) = challenged();
        let before = ue.context().security.clone();
        let mut packet = response(1, 1, &[AT_RES, AT_MAC], &k_aut);
        packet[at] ^= flip;
        packet.truncate(cut.max(at + 1));
        for packet in [packet, [&[2, 2, 0, 5 + after.len() as u8, 50][..], &after].concat()] {
            prop_assert!(!matches!(send(&mut ue, Some(packet)), Ok((AuthResult::Success, _))));
        }
        prop_assert_eq!(&ue.context().security, &before);
    }
}
