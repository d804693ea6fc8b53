//! Identifiers of application functions.

use std::{fmt, str::FromStr};

use crate::{Malformed, Octets, checked_text, serde_as_text};

checked_text! {
    /// A host name, kept as written because its letter case enters K_AF.
    #[derive(Debug)]
    pub Fqdn,
    expected: "a domain name of letters, digits, hyphens and dots",
    valid: is_fqdn,
}

fn is_fqdn(text: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'-' || c == b'_')
    };
    text.len() <= 253 && text.strip_suffix('.').unwrap_or(text).split('.').all(is_label)
}

impl Fqdn {
    /// The spelling under which names are compared: lower case, without a final dot.
    pub fn canonical(&self) -> String {
        self.0.trim_end_matches('.').to_ascii_lowercase()
    }
}

checked_text! {
    /// A host name, `*.example.com` for every name below that domain, or `*` for every name.
    #[derive(Debug)]
    pub FqdnPattern,
    expected: "a domain name, which may start with *., or *",
    valid: |text| text == "*" || is_fqdn(text.strip_prefix("*.").unwrap_or(text)),
}

impl FqdnPattern {
    pub fn matches(&self, fqdn: &Fqdn) -> bool {
        let pattern = self.0.trim_end_matches('.').to_ascii_lowercase();
        match pattern.strip_prefix('*') {
            Some(suffix) => fqdn.canonical().ends_with(suffix),
            None => fqdn.canonical() == pattern,
        }
    }

    /// Greater for a pattern that matches fewer names.
    pub fn specificity(&self) -> impl Ord + use<> {
        (!self.0.starts_with('*'), self.0.len())
    }
}

/// AF_ID: an AF's FQDN and the Ua* security protocol identifier (TS 33.535 A.4).
///
/// As text it is `<FQDN>.<10 hex digits>` (TS 29.522 table 5.14.5.4.2-1).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct AfId {
    pub fqdn: Fqdn,
    pub protocol: Octets<5>,
}

impl AfId {
    /// The KDF parameter: the FQDN, then five raw octets, with no dot between them.
    pub fn octets(&self) -> Vec<u8> {
        [self.fqdn.0.as_bytes(), &self.protocol.0].concat()
    }
}

impl FromStr for AfId {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let parse = || {
            let (fqdn, protocol) = text.rsplit_once('.')?;
            Some(Self { fqdn: fqdn.parse().ok()?, protocol: protocol.parse().ok()? })
        };
        parse().ok_or(Malformed::expected("<FQDN>.<Ua* protocol identifier as 10 hex digits>"))
    }
}

impl fmt::Display for AfId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}.{}", self.fqdn.0, hex::encode_upper(self.protocol.0))
    }
}

serde_as_text!(AfId);

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_pattern_matches_whole_labels_in_any_case() {
        for (pattern, fqdn, matches) in [
            ("app.example.com", "APP.Example.com.", true),
            ("app.example.com", "x.app.example.com", false),
            ("*.example.com", "a.b.example.com", true),
            ("*.example.com", "example.com", false),
            ("*.example.com", "notexample.com", false),
            ("*", "example.org", true),
        ] {
            let pattern: FqdnPattern = pattern.parse().unwrap();
            assert_eq!(pattern.matches(&fqdn.parse().unwrap()), matches, "{pattern:?} {fqdn}");
        }
    }

    #[test]
    fn an_af_id_needs_a_name_and_five_octets() {
        for bad in ["app.example.com", ".0100000002", "a..b.0100000002", "a/b.0100000002", "a.01000000"] {
            assert!(bad.parse::<AfId>().is_err(), "{bad}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_af_id_keeps_its_spelling(fqdn in "[a-zA-Z0-9]{1,9}(\\.[a-zA-Z0-9-]{1,9}){0,3}", protocol: [u8; 5]) {
            let af_id: AfId = format!("{fqdn}.{}", hex::encode(protocol)).parse().unwrap();
            prop_assert_eq!(af_id.octets(), [fqdn.as_bytes(), &protocol].concat());
            prop_assert_eq!(af_id.to_string().parse(), Ok(af_id));
        }
    }
}
