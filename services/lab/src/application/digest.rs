//! HTTP Digest with `qop=auth`, as Ua* uses it (TS 33.535 B.1.2).

use std::collections::HashMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use kedge_keys::{AfId, Fqdn, KAf, Octets};
use md5::Md5;
use sha2::{Digest as _, Sha256};

/// The parameters of a challenge or of credentials.
pub(super) struct Digest<'a>(HashMap<&'a str, &'a str>);

/// The realm that tells a UE to use AKMA.
pub(super) fn realm(af: &Fqdn) -> String {
    format!("3GPP-bootstrapping-akma@{}", af.as_str())
}

/// Digest inside TLS with this cipher suite (TS 33.220 H.3).
pub(super) fn af_id(af: &Fqdn, cipher_suite: u16) -> AfId {
    let [high, low] = cipher_suite.to_be_bytes();
    AfId { fqdn: af.clone(), protocol: Octets([1, 0, 1, high, low]) }
}

pub fn password(k_af: &KAf) -> String {
    BASE64_STANDARD.encode(k_af.0.expose())
}

impl<'a> Digest<'a> {
    pub(super) fn parse(header: &'a str) -> Option<Self> {
        let (mut parameters, mut rest) = (HashMap::new(), header.strip_prefix("Digest ")?);
        while let Some((name, after)) = rest.split_once('=') {
            let value;
            (value, rest) = match after.strip_prefix('"') {
                Some(quoted) => quoted.split_once('"')?,
                None => after.split_once(',').unwrap_or((after, "")),
            };
            parameters.insert(name.trim_matches([',', ' ']), value);
        }
        Some(Self(parameters))
    }

    pub(super) fn get(&self, name: &str) -> &'a str {
        self.0.get(name).copied().unwrap_or_default()
    }

    /// The `response` that these credentials should have.
    pub(super) fn response(&self, method: &str, k_af: &KAf) -> String {
        let hash = |parts: &[&str]| match self.get("algorithm") {
            "SHA-256" => hex::encode(Sha256::digest(parts.join(":"))),
            _ => hex::encode(Md5::digest(parts.join(":"))),
        };
        let secret = hash(&[self.get("username"), self.get("realm"), &password(k_af)]);
        hash(&[
            &secret,
            self.get("nonce"),
            self.get("nc"),
            self.get("cnonce"),
            "auth",
            &hash(&[method, self.get("uri")]),
        ])
    }
}
