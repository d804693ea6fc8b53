//! The peer of EAP-AKA' (RFC 5448).

use std::collections::HashMap;

use kedge_keys::{EapKeys, KAut, ServingNetworkName};

use super::{TYPE_AKA_PRIME, response};
use crate::{Failure, Ue, sim::Rejection};

const AT_RAND: u8 = 1;
const AT_AUTN: u8 = 2;
const AT_MAC: u8 = 11;
const AT_KDF_INPUT: u8 = 23;
const AT_RESULT_IND: u8 = 135;

#[derive(Default)]
pub(super) struct Peer {
    k_aut: Option<KAut>,
}

impl Peer {
    pub(super) fn respond(
        &mut self,
        ue: &mut Ue,
        network: &ServingNetworkName,
        identifier: u8,
        request: &[u8],
        keys: &mut Option<EapKeys>,
    ) -> Result<(Vec<u8>, &'static str), Failure> {
        let attributes = attributes(request);
        let value =
            |attribute| attributes.get(&attribute).and_then(|value| value.get(2..)).unwrap_or_default();
        let plain = |data: &[u8]| response(identifier, TYPE_AKA_PRIME, data);
        if request.get(5) == Some(&12) {
            return Ok(match attributes.contains_key(&AT_MAC) {
                true => (self.signed(request, identifier, vec![12, 0, 0])?, "AKA'-Notification"),
                false => (plain(&[12, 0, 0]), "AKA'-Notification"),
            });
        }

        let (rand, autn) = (
            value(AT_RAND).try_into().map_err(Failure::wrong)?,
            value(AT_AUTN).try_into().map_err(Failure::wrong)?,
        );
        if !value(AT_KDF_INPUT).starts_with(network.as_str().as_bytes()) {
            return Err(Failure::wrong("AT_KDF_INPUT is not the serving network's name"));
        }
        let (res, ck_ik) = match ue.usim.authenticate(&rand, &autn) {
            Ok(accepted) => accepted,
            Err(Rejection::Mac) => return Ok((plain(&[2, 0, 0]), "AKA'-Authentication-Reject")),
            Err(Rejection::Synchronisation(auts)) => {
                return Ok((
                    plain(&[&[4, 0, 0, 4, 4][..], &auts.0, &[24, 1, 0, 1]].concat()),
                    "AKA'-Synchronization-Failure",
                ));
            }
        };
        let (k_aut, derived) = ck_ik.primed(network.as_str(), &autn).eap_aka_keys(&ue.supi.bare());
        (self.k_aut, *keys) = (Some(k_aut), Some(derived));

        let mut data = [&[1, 0, 0, 3, 3, 0, 64][..], &res].concat();
        if ue.result_indications && attributes.contains_key(&AT_RESULT_IND) {
            data.extend([AT_RESULT_IND, 1, 0, 0]);
        }
        Ok((self.signed(request, identifier, data)?, "AKA'-Challenge"))
    }

    /// Checks the AT_MAC that ends the request, and ends the response with one.
    fn signed(&self, request: &[u8], identifier: u8, mut data: Vec<u8>) -> Result<Vec<u8>, Failure> {
        let mac_of = |k_aut: &KAut, body: &[u8]| *k_aut.mac(&[body, &[0; 16]].concat()).expose();
        let checked = self
            .k_aut
            .as_ref()
            .zip(request.split_last_chunk())
            .filter(|(k_aut, (body, mac))| mac_of(k_aut, body) == **mac);
        let (k_aut, _) = checked.ok_or_else(|| Failure::wrong("the request's AT_MAC is wrong"))?;

        data.extend([AT_MAC, 5, 0, 0].into_iter().chain([0; 16]));
        let mut packet = response(identifier, TYPE_AKA_PRIME, &data);
        packet.truncate(packet.len() - 16);
        packet.extend(mac_of(k_aut, &packet));
        Ok(packet)
    }
}

fn attributes(request: &[u8]) -> HashMap<u8, &[u8]> {
    let (mut found, mut rest) = (HashMap::new(), request.get(8..).unwrap_or_default());
    while let Some(([attribute, _, value @ ..], after)) =
        rest.get(1).and_then(|&words| rest.split_at_checked(4 * usize::from(words)))
    {
        found.insert(*attribute, value);
        rest = after;
    }
    found
}
