//! The UE's side of EAP.

mod aka;
mod tls;

use kedge_keys::{EapKeys, ServingNetworkName};

pub use self::tls::tls_identity;
use crate::{Failure, Ue};

const TYPE_TLS: u8 = 13;
const TYPE_AKA_PRIME: u8 = 50;

/// One run, in whichever method the network chooses.
#[derive(Default)]
pub struct Supplicant {
    aka: aka::Peer,
    tls: Option<tls::Peer>,
    /// Once the UE has authenticated the network.
    pub keys: Option<EapKeys>,
}

impl Supplicant {
    /// The response to an EAP-Request, and its name.
    pub fn respond(
        &mut self,
        ue: &mut Ue,
        network: &ServingNetworkName,
        request: &[u8],
    ) -> Result<(Vec<u8>, &'static str), Failure> {
        match *request {
            _ if request.len() > 1500 => Err(Failure::wrong("an EAP packet that NAS cannot carry")),
            [1, identifier, _, _, TYPE_AKA_PRIME, ..] => {
                self.aka.respond(ue, network, identifier, request, &mut self.keys)
            }
            [1, identifier, _, _, TYPE_TLS, ref data @ ..] => {
                let peer = match &mut self.tls {
                    Some(peer) => peer,
                    None => self.tls.insert(tls::Peer::new(ue)?),
                };
                Ok((response(identifier, TYPE_TLS, &peer.respond(data, &mut self.keys)?), "TLS"))
            }
            _ => Err(Failure::wrong("not an EAP-Request of a known method")),
        }
    }
}

fn response(identifier: u8, method_type: u8, data: &[u8]) -> Vec<u8> {
    let [high, low] = (5 + data.len() as u16).to_be_bytes();
    [&[2, identifier, high, low, method_type][..], data].concat()
}
