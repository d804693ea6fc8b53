//! Identifiers of networks.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{Malformed, checked_text, text::is_digits};

checked_text! {
    /// A mobile country code.
    #[derive(Debug)]
    pub Mcc,
    expected: "3 digits",
    valid: |text| is_digits(text, 3..=3),
}

checked_text! {
    /// A mobile network code. `01` and `001` are different networks.
    #[derive(Debug)]
    pub Mnc,
    expected: "2 or 3 digits",
    valid: |text| is_digits(text, 2..=3),
}

/// A PLMN id; as text, `001-01`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Plmn {
    pub mcc: Mcc,
    pub mnc: Mnc,
}

impl Plmn {
    /// 001-01, the PLMN of test networks.
    pub fn test_network() -> Self {
        Self { mcc: Mcc("001".into()), mnc: Mnc("01".into()) }
    }

    /// `mnc<MNC>.mcc<MCC>`, with the MNC padded to three digits (TS 23.003 28.2).
    pub fn labels(&self) -> String {
        format!("mnc{:0>3}.mcc{}", self.mnc.0, self.mcc.0)
    }

    /// The home network domain (TS 23.003 28.2).
    pub fn domain(&self) -> String {
        format!("5gc.{}.3gppnetwork.org", self.labels())
    }

    pub fn serving_network_name(&self) -> ServingNetworkName {
        ServingNetworkName(format!("5G:{}.3gppnetwork.org", self.labels()).into())
    }
}

impl FromStr for Plmn {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let parse = || {
            let (mcc, mnc) = text.split_once('-')?;
            Some(Self { mcc: mcc.parse().ok()?, mnc: mnc.parse().ok()? })
        };
        parse().ok_or(Malformed::expected("<MCC>-<MNC>, such as 001-01"))
    }
}

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}-{}", self.mcc.0, self.mnc.0)
    }
}

checked_text! {
    /// The serving network name (TS 33.501 6.1.1.4). It enters keys exactly as written.
    #[derive(Debug)]
    pub ServingNetworkName,
    expected: "5G:mnc<3 digits>.mcc<3 digits>.3gppnetwork.org, with an optional :<NID>, or 5G:NSWO",
    valid: |text| text == NSWO || split_name(text).is_some(),
}

const NSWO: &str = "5G:NSWO";

impl ServingNetworkName {
    /// The name for non-seamless WLAN offload (TS 33.501 S.3.2).
    pub fn nswo() -> Self {
        Self(NSWO.into())
    }

    /// Reads a network id as TS 29.500 writes it: `<MCC>-<MNC>`, then `-<NID>` for an SNPN.
    pub fn from_network_id(text: &str) -> Result<Self, Malformed> {
        let parse = || {
            let (plmn, nid) = match text.rsplit_once('-') {
                Some((plmn, nid)) if plmn.contains('-') => (plmn, Some(nid)),
                _ => (text, None),
            };
            let name = plmn.parse::<Plmn>().ok()?.serving_network_name();
            match nid {
                Some(nid) => format!("{}:{}", name.0, nid.to_ascii_uppercase()).parse().ok(),
                None => Some(name),
            }
        };
        parse().ok_or(Malformed::expected("<MCC>-<MNC> or <MCC>-<MNC>-<NID>, such as 001-01"))
    }
}

/// The MNC and MCC. Unlike the OpenAPI pattern, this is anchored at both ends.
fn split_name(text: &str) -> Option<(&str, &str)> {
    let (mnc, rest) = text.strip_prefix("5G:mnc")?.split_once(".mcc")?;
    let (mcc, rest) = rest.split_once(".3gppnetwork.org")?;
    let is_nid = |nid: &str| nid.len() == 11 && nid.bytes().all(|c| matches!(c, b'0'..=b'9' | b'A'..=b'F'));
    let ends_well = rest.is_empty() || rest.strip_prefix(':').is_some_and(is_nid);
    (is_digits(mnc, 3..=3) && is_digits(mcc, 3..=3) && ends_well).then_some((mnc, mcc))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_id_becomes_a_serving_network_name() {
        for (id, name) in [
            ("234-15", "5G:mnc015.mcc234.3gppnetwork.org"),
            ("310-410", "5G:mnc410.mcc310.3gppnetwork.org"),
            ("999-99-000007ed9d5", "5G:mnc099.mcc999.3gppnetwork.org:000007ED9D5"),
        ] {
            assert_eq!(ServingNetworkName::from_network_id(id).unwrap().as_str(), name);
        }
        for bad in ["", "00101", "001-1", "001-01-", "001-01-7"] {
            assert!(ServingNetworkName::from_network_id(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_serving_network_name_is_anchored_at_both_ends() {
        for bad in [
            "5G:mnc01.mcc001.3gppnetwork.org",
            "5G:mnc001.mcc001.3gppnetwork.org.evil",
            "5G:mnc001.mcc001.3gppnetwork.org:000007ed9d5",
            "5g:mnc001.mcc001.3gppnetwork.org",
            "junk5G:NSWO",
        ] {
            assert!(bad.parse::<ServingNetworkName>().is_err(), "{bad}");
        }
    }
}
