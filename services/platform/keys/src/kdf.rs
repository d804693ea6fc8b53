//! The generic key derivation function of TS 33.220 Annex B.2.

use std::borrow::Cow;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use unicode_normalization::UnicodeNormalization;

use crate::Secret;

/// `HMAC-SHA-256(key, FC || P0 || L0 || … || Pn || Ln)`.
///
/// No parameter may exceed 65,535 octets; the types that callers parse into see to that.
pub fn kdf(key: &[u8], fc: u8, parameters: &[&[u8]]) -> Secret<32> {
    let mut mac = keyed(key);
    mac.update(&[fc]);
    for parameter in parameters {
        debug_assert!(u16::try_from(parameter.len()).is_ok());
        mac.update(parameter);
        mac.update(&(parameter.len() as u16).to_be_bytes());
    }
    Secret::new(mac.finalize().into_bytes().into())
}

/// HMAC-SHA-256 of the parts run together.
pub fn hmac_sha256(key: &[u8], parts: &[&[u8]]) -> Secret<32> {
    HmacKey::new(key).mac(parts)
}

/// A key for many HMACs, which saves each of them half its work.
#[derive(Clone)]
pub struct HmacKey(Hmac<Sha256>);

impl HmacKey {
    pub fn new(key: &[u8]) -> Self {
        Self(keyed(key))
    }

    pub fn mac(&self, parts: &[&[u8]]) -> Secret<32> {
        let mut mac = self.0.clone();
        parts.iter().for_each(|part| mac.update(part));
        Secret::new(mac.finalize().into_bytes().into())
    }
}

#[expect(clippy::expect_used, reason = "HMAC takes a key of any length")]
fn keyed(key: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("any key length is valid")
}

/// Text as a KDF parameter is NFKC-normalised UTF-8 (TS 33.220 B.2.1.2).
pub(crate) fn normalised(text: &str) -> Cow<'_, str> {
    match text.is_ascii() {
        true => Cow::Borrowed(text),
        false => Cow::Owned(text.nfkc().collect()),
    }
}
