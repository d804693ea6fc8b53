//! The packets of EAP-AKA' (RFC 4187 sections 8 to 10, RFC 5448 section 3).

use kedge_keys::{Autn, Auts, KAut, Rand, Secret};

use super::packet::{self, EapResponse, TYPE_AKA_PRIME};

const CHALLENGE: u8 = 1;
const AUTHENTICATION_REJECT: u8 = 2;
const SYNCHRONIZATION_FAILURE: u8 = 4;
const NOTIFICATION: u8 = 12;
const CLIENT_ERROR: u8 = 14;

const AT_RAND: u8 = 1;
const AT_AUTN: u8 = 2;
const AT_RES: u8 = 3;
const AT_AUTS: u8 = 4;
const AT_MAC: u8 = 11;
const AT_NOTIFICATION: u8 = 12;
const AT_KDF_INPUT: u8 = 23;
const AT_KDF: u8 = 24;
const AT_CHECKCODE: u8 = 134;
const AT_RESULT_IND: u8 = 135;
const FIRST_SKIPPABLE: u8 = 128;

/// The one key derivation function that is defined.
const KDF: [u8; 2] = [0, 1];
const RESERVED: [u8; 2] = [0, 0];

const SUCCESS: u16 = 32768;
const GENERAL_FAILURE: u16 = 16384;

/// A response that makes sense.
#[derive(Debug)]
pub(super) enum AkaResponse<'a> {
    /// Its AT_MAC is right.
    Challenge {
        res: &'a [u8],
        wants_result_indication: bool,
    },
    SynchronizationFailure(Auts),
    /// An Authentication-Reject or a Client-Error.
    Refusal,
}

impl<'a> AkaResponse<'a> {
    pub(super) fn parse(response: &EapResponse<'a>, k_aut: &KAut) -> Option<Self> {
        let (&[subtype, _, _], mut rest) = response.data.split_first_chunk()?;
        if matches!(subtype, AUTHENTICATION_REJECT | CLIENT_ERROR) {
            return Some(Self::Refusal);
        }

        let (mut res, mut auts, mut is_authentic, mut wants_result_indication) = (None, None, None, false);
        while !rest.is_empty() {
            let (attribute, after) = rest.split_at_checked(usize::from(*rest.get(1)?) * 4)?;
            rest = after;
            match attribute.split_first_chunk()? {
                ([AT_RES, _], value) if res.is_none() => res = Some(res_of(value)?),
                ([AT_AUTS, _], value) if auts.is_none() => auts = Some(value.try_into().ok()?),
                ([AT_MAC, _], [_, _, mac @ ..]) if is_authentic.is_none() => {
                    is_authentic = Some(verify(
                        response.whole,
                        response.whole.len() - rest.len(),
                        mac.try_into().ok()?,
                        k_aut,
                    )?);
                }
                ([AT_RESULT_IND, _], _) => wants_result_indication = true,
                ([AT_KDF, _], value) if value == KDF => {}
                // There was no identity round, so there is nothing for a checkcode to cover.
                ([AT_CHECKCODE, _], value) if value.len() > RESERVED.len() => return None,
                ([FIRST_SKIPPABLE..=u8::MAX, _], _) => {}
                _ => return None,
            }
        }
        match subtype {
            CHALLENGE if is_authentic? => Some(Self::Challenge { res: res?, wants_result_indication }),
            SYNCHRONIZATION_FAILURE => auts.map(Self::SynchronizationFailure),
            _ => None,
        }
    }
}

fn res_of(value: &[u8]) -> Option<&[u8]> {
    let (bits, padded) = value.split_first_chunk()?;
    let bits = usize::from(u16::from_be_bytes(*bits));
    padded.get(..bits / 8).filter(|_| bits % 8 == 0)
}

/// Checks the MAC that ends at offset `end` of the packet.
fn verify(packet: &[u8], end: usize, mac: Secret<16>, k_aut: &KAut) -> Option<bool> {
    let mut zeroed = packet.to_vec();
    zeroed.get_mut(end.checked_sub(16)?..end)?.fill(0);
    Some(k_aut.mac(&zeroed) == mac)
}

pub(super) fn challenge(
    identifier: u8,
    rand: &Rand,
    autn: &Autn,
    network_name: &str,
    offers_result_indication: bool,
    k_aut: &KAut,
) -> Vec<u8> {
    let request = Builder::new(CHALLENGE)
        .with(AT_RAND, RESERVED, &rand.0)
        .with(AT_AUTN, RESERVED, &autn.0)
        .with(AT_KDF, KDF, &[])
        .with(AT_KDF_INPUT, (network_name.len() as u16).to_be_bytes(), network_name.as_bytes());
    let request = if offers_result_indication { request.with(AT_RESULT_IND, RESERVED, &[]) } else { request };
    request.signed(identifier, k_aut)
}

pub(super) fn success_notification(identifier: u8, k_aut: &KAut) -> Vec<u8> {
    Builder::new(NOTIFICATION).with(AT_NOTIFICATION, SUCCESS.to_be_bytes(), &[]).signed(identifier, k_aut)
}

/// For a failure before the UE is authenticated, so it has no MAC.
pub(super) fn failure_notification(identifier: u8) -> Vec<u8> {
    let request = Builder::new(NOTIFICATION).with(AT_NOTIFICATION, GENERAL_FAILURE.to_be_bytes(), &[]);
    packet::request(identifier, TYPE_AKA_PRIME, &request.0)
}

struct Builder(Vec<u8>);

impl Builder {
    fn new(subtype: u8) -> Self {
        Self(vec![subtype, 0, 0])
    }

    fn with(mut self, attribute: u8, [high, low]: [u8; 2], value: &[u8]) -> Self {
        let words = 1 + value.len().div_ceil(4);
        let end = self.0.len() + 4 * words;
        self.0.extend([attribute, words as u8, high, low].iter().chain(value));
        self.0.resize(end, 0);
        self
    }

    fn signed(self, identifier: u8, k_aut: &KAut) -> Vec<u8> {
        let mut request =
            packet::request(identifier, TYPE_AKA_PRIME, &self.with(AT_MAC, RESERVED, &[0; 16]).0);
        let mac = k_aut.mac(&request);
        request.splice(request.len() - 16.., *mac.expose());
        request
    }
}
