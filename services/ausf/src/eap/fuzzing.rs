//! The entry point of the fuzz target.

use kedge_keys::{KAut, Secret};

use super::{
    aka_packet::AkaResponse,
    packet::{EapResponse, MAX_PACKET},
    tls_fragments::{Fragments, Received},
};

/// Takes the octets for one packet after another.
#[doc(hidden)]
pub fn fuzz_eap(mut octets: &[u8]) {
    let (k_aut, mut fragments, total) = (KAut(Secret::new([0; 32])), Fragments::default(), octets.len());
    while let Ok(response) = EapResponse::parse(octets.get(..MAX_PACKET).unwrap_or(octets)) {
        let is_authentic =
            matches!(AkaResponse::parse(&response, &k_aut), Some(AkaResponse::Challenge { .. }));
        assert!(!is_authentic || response.whole.len() >= 28, "a challenge response without a MAC");
        if let Some(Received::Message(records)) = fragments.receive(response.data) {
            assert!(records.len() < total);
        }
        octets = octets.get(response.whole.len()..).unwrap_or_default();
    }
}
