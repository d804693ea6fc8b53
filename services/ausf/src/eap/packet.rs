//! EAP packets (RFC 3748 section 4).

use kedge_keys::Malformed;

/// What NAS can carry (TS 24.501 9.11.2.2).
pub(crate) const MAX_PACKET: usize = 1500;

pub(crate) const TYPE_TLS: u8 = 13;
pub(crate) const TYPE_AKA_PRIME: u8 = 50;

const REQUEST: u8 = 1;
const RESPONSE: u8 = 2;
const SUCCESS: u8 = 3;
const FAILURE: u8 = 4;

/// Code, identifier, length and type.
pub(crate) const HEADER: usize = 5;

/// An EAP-Response.
#[derive(Debug, Clone, Copy)]
pub(crate) struct EapResponse<'a> {
    pub identifier: u8,
    pub method_type: u8,
    pub data: &'a [u8],
    /// As received, which is what a MAC covers.
    pub whole: &'a [u8],
}

impl<'a> EapResponse<'a> {
    pub(crate) fn parse(octets: &'a [u8]) -> Result<Self, Malformed> {
        if octets.len() > MAX_PACKET {
            return Err(Malformed::expected(format!("an EAP packet of at most {MAX_PACKET} octets")));
        }
        let &[RESPONSE, identifier, high, low, method_type, ..] = octets else {
            return Err(Malformed::expected("an EAP-Response"));
        };
        // Octets beyond the length are padding.
        let whole = octets.get(..usize::from(u16::from_be_bytes([high, low])));
        let (whole, data) = whole
            .zip(whole.and_then(|whole| whole.get(HEADER..)))
            .ok_or(Malformed::expected("an EAP length that fits the packet"))?;
        Ok(Self { identifier, method_type, data, whole })
    }
}

pub(crate) fn request(identifier: u8, method_type: u8, data: &[u8]) -> Vec<u8> {
    let [high, low] = ((HEADER + data.len()) as u16).to_be_bytes();
    [&[REQUEST, identifier, high, low, method_type][..], data].concat()
}

pub(crate) fn success(identifier: u8) -> Vec<u8> {
    vec![SUCCESS, identifier, 0, 4]
}

pub(crate) fn failure(identifier: u8) -> Vec<u8> {
    vec![FAILURE, identifier, 0, 4]
}
