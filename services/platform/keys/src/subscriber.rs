//! Identifiers of subscribers (TS 29.571 5.3.2).

use std::{borrow::Cow, fmt, str::FromStr};

use crate::{
    Malformed, Plmn, checked_text,
    kdf::normalised,
    serde_as_text,
    text::{is_digits, is_printable},
};

/// The longest NAI (RFC 7542 2.3).
const MAX_NAI: usize = 253;

/// A proprietary scheme output may have 3,000 octets and more (TS 33.501 C.1), written as hex.
const MAX_SUCI: usize = 7168;

checked_text! {
    /// A subscription permanent identifier, with its type prefix. Prints masked.
    pub Supi,
    expected: "imsi-<5 to 15 digits>, or nai-, gli- or gci- and an NAI of at most 253 octets",
    valid: |text| match text.split_once('-') {
        Some(("imsi", digits)) => is_digits(digits, 5..=15),
        Some(("nai" | "gli" | "gci", nai)) => is_printable(nai, 1..=MAX_NAI),
        _ => false,
    },
}

impl Supi {
    /// The form that enters keys: the digits or the NAI, without the prefix (TS 33.501 A.7.0).
    pub fn bare(&self) -> Cow<'_, str> {
        normalised(self.0.split_once('-').map_or("", |(_, bare)| bare))
    }

    pub fn realm(&self) -> Option<&str> {
        self.0.rsplit_once('@').map(|(_, realm)| realm).filter(|realm| !realm.is_empty())
    }

    /// Whether it is an NAI that names only a realm (TS 23.003 28.7.3).
    pub fn is_anonymous(&self) -> bool {
        self.0.starts_with("nai-@") || self.0.starts_with("nai-anonymous@")
    }
}

/// Enough to tell subscribers apart in a log, not enough to name one.
impl fmt::Debug for Supi {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0.split_once('-') {
            Some(("imsi", digits)) if digits.len() >= 12 => {
                let plmn = digits.get(..5).unwrap_or_default();
                let last = digits.get(digits.len() - 3..).unwrap_or_default();
                write!(f, "imsi-{plmn}…{last}")
            }
            Some((kind, _)) => write!(f, "{kind}-…"),
            None => f.write_str("…"),
        }
    }
}

checked_text! {
    /// A generic public subscription identifier: a phone number or an external identifier.
    pub Gpsi,
    expected: "msisdn-<5 to 15 digits> or extid-<local id>@<domain>",
    valid: |text| match text.split_once('-') {
        Some(("msisdn", digits)) => is_digits(digits, 5..=15),
        Some(("extid", id)) => is_printable(id, 3..=MAX_NAI) && id.contains('@'),
        _ => false,
    },
}

impl Gpsi {
    pub fn is_external_id(&self) -> bool {
        self.0.starts_with("extid-")
    }
}

impl fmt::Debug for Gpsi {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("gpsi-…")
    }
}

checked_text! {
    /// A Routing Indicator (TS 23.003 2.2B). Leading zeros count: `012` is not `12`.
    #[derive(Debug)]
    pub RoutingIndicator,
    expected: "1 to 4 digits",
    valid: |text| is_digits(text, 1..=4),
}

impl RoutingIndicator {
    /// The default is `0`, which open cores write as `0000`.
    pub fn is_default(&self) -> bool {
        matches!(self.as_str(), "0" | "0000")
    }
}

impl Default for RoutingIndicator {
    fn default() -> Self {
        Self("0".into())
    }
}

/// A subscription concealed identifier in the text form of TS 29.503 Annex C.
///
/// The scheme output is not judged here: only the UDM knows which schemes it has.
#[derive(Clone, PartialEq, Eq)]
pub struct Suci {
    text: String,
    routing_indicator: RoutingIndicator,
}

impl Suci {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn routing_indicator(&self) -> &RoutingIndicator {
        &self.routing_indicator
    }

    /// The home network of an IMSI.
    pub fn plmn(&self) -> Option<Plmn> {
        let mut fields = self.text.strip_prefix("suci-0-")?.split('-');
        Some(Plmn { mcc: fields.next()?.parse().ok()?, mnc: fields.next()?.parse().ok()? })
    }

    fn find_routing_indicator(text: &str) -> Option<RoutingIndicator> {
        let (supi_type, rest) = text.strip_prefix("suci-")?.split_once('-')?;
        let fields: Vec<&str> = rest.split('-').collect();
        let tail_at = |at| match fields.get(at..)? {
            [rid, scheme, key_id, _output, ..] => {
                let is_scheme = scheme.len() == 1 && u8::from_str_radix(scheme, 16).is_ok();
                let is_key_id = is_digits(key_id, 1..=3) && key_id.parse::<u8>().is_ok();
                rid.parse().ok().filter(|_| is_scheme && is_key_id)
            }
            _ => None,
        };
        match (supi_type.as_bytes(), fields.as_slice()) {
            (b"0", [mcc, mnc, ..]) if is_digits(mcc, 3..=3) && is_digits(mnc, 2..=3) => tail_at(2),
            // Both a realm and a user name may hold hyphens, so the tail has to be searched for.
            ([b'1'..=b'7'], [realm, ..]) if !realm.is_empty() => (1..fields.len()).find_map(tail_at),
            _ => None,
        }
    }
}

impl FromStr for Suci {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        is_printable(text, 1..=MAX_SUCI)
            .then(|| Self::find_routing_indicator(text))
            .flatten()
            .map(|routing_indicator| Self { text: text.to_owned(), routing_indicator })
            .ok_or(Malformed::expected(
                "suci-<type>-<home network>-<routing indicator>-<scheme>-<key id>-<output>",
            ))
    }
}

/// Under the null scheme a SUCI holds the whole SUPI.
impl fmt::Debug for Suci {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("suci-…")
    }
}

serde_as_text!(Suci, as_str);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SupiOrSuci {
    Supi(Supi),
    Suci(Suci),
}

impl SupiOrSuci {
    pub fn as_str(&self) -> &str {
        match self {
            Self::Supi(supi) => supi.as_str(),
            Self::Suci(suci) => suci.as_str(),
        }
    }

    pub fn supi(&self) -> Option<&Supi> {
        match self {
            Self::Supi(supi) => Some(supi),
            Self::Suci(_) => None,
        }
    }

    pub fn routing_indicator(&self) -> Option<&RoutingIndicator> {
        match self {
            Self::Supi(_) => None,
            Self::Suci(suci) => Some(suci.routing_indicator()),
        }
    }
}

impl FromStr for SupiOrSuci {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        match text.starts_with("suci-") {
            true => text.parse().map(Self::Suci),
            false => text.parse().map(Self::Supi),
        }
    }
}

serde_as_text!(SupiOrSuci, as_str);

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn a_suci_yields_its_routing_indicator() {
        for (suci, rid) in [
            ("suci-0-310-410-0000-0-0-000000001", "0000"),
            ("suci-0-001-001-012-0-0-000000001", "012"),
            ("suci-0-460-00-7-F-255-ab", "7"),
            ("suci-1-my-realm.example-84-2-250-e9b9", "84"),
            ("suci-3-operator.com-012-0-0-00-00-5E-00-53-00", "012"),
            ("suci-1-operator.com-3456-0-0-", "3456"),
        ] {
            assert_eq!(suci.parse::<Suci>().unwrap().routing_indicator().as_str(), rid);
        }
    }

    #[test]
    fn malformed_identities_are_refused() {
        for bad in [
            "",
            "001010000000001",
            "imsi-1234",
            "imsi-0010100000000012",
            "nai-",
            "nai-a\nb@example.org",
            "suci-0-001-1-0-0-0-1",
            "suci-0-001-01-00000-0-0-1",
            "suci-0-001-01-0-1-256-ab",
            "suci-0-001-01-0-0-0",
            "suci-8-example.org-0-0-0-a",
        ] {
            assert!(bad.parse::<SupiOrSuci>().is_err(), "{bad}");
        }
    }

    #[test]
    fn identities_print_masked() {
        let printed = |text: &str| format!("{:?}", text.parse::<SupiOrSuci>().unwrap());
        assert_eq!(printed("imsi-001010123456789"), "Supi(imsi-00101…789)");
        assert_eq!(printed("imsi-00101123"), "Supi(imsi-…)");
        assert_eq!(printed("nai-meter@example.org"), "Supi(nai-…)");
        assert_eq!(printed("suci-0-001-01-0-0-0-0123456789"), "Suci(suci-…)");
    }

    #[test]
    fn an_nai_enters_keys_normalised() {
        assert_eq!("nai-ﬁ@example.org".parse::<Supi>().unwrap().bare(), "fi@example.org");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_well_formed_suci_parses(
            home in "0-[0-9]{3}-[0-9]{2,3}|[1-7]-[a-z]{1,5}(-[a-z]{1,5})?\\.org",
            rid in "[0-9]{1,4}",
            scheme in "[0-9a-fA-F]",
            key_id: u8,
            output in "[0-9a-f-]{0,40}",
        ) {
            let suci: Suci = format!("suci-{home}-{rid}-{scheme}-{key_id}-{output}").parse().unwrap();
            prop_assert_eq!(suci.routing_indicator().as_str(), rid);
        }

        #[test]
        fn whatever_parses_is_kept_verbatim(text in "(suci-|imsi-|nai-)([0-9]{0,4}-|\\PC){0,12}") {
            if let Ok(identity) = text.parse::<SupiOrSuci>() {
                prop_assert_eq!(identity.as_str(), text);
            }
        }
    }
}
