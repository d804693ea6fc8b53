//! The AKMA key identifier (TS 33.535 6.1).

use base64::{Engine, prelude::*};
use serde::{Deserialize, Serialize};

use crate::{Octets, Plmn, RoutingIndicator, Supi, checked_text, text::is_printable};

checked_text! {
    /// An A-KID: an NAI that is opaque and case-sensitive, apart from the RID in front.
    #[derive(Debug)]
    pub AKid,
    expected: "<username>@<realm>, at most 512 octets",
    valid: |text| {
        let parts = text.rsplit_once('@');
        is_printable(text, 3..=512) && parts.is_some_and(|(user, realm)| !user.is_empty() && !realm.is_empty())
    },
}

/// How the A-TID is written in an A-KID. No specification says, and the UE must do the same.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ATidEncoding {
    /// 64 lower-case hex digits.
    #[default]
    Hex,
    /// RFC 4648 section 4, padded.
    Base64,
    /// RFC 4648 section 5, without padding.
    Base64Url,
}

impl AKid {
    /// `rid<RID>.atid<A-TID>@<home network>` (TS 29.522 table 5.14.5.4.2-1).
    ///
    /// The home network is the realm of a SUPI that has one (TS 23.003 2.2B), or else the PLMN's domain.
    pub fn new(
        rid: &RoutingIndicator,
        a_tid: &Octets<32>,
        encoding: ATidEncoding,
        supi: &Supi,
        home: &Plmn,
    ) -> Self {
        let realm = supi.realm().map_or_else(|| home.domain(), str::to_owned);
        let a_tid = match encoding {
            ATidEncoding::Hex => a_tid.to_string(),
            ATidEncoding::Base64 => BASE64_STANDARD.encode(a_tid.0),
            ATidEncoding::Base64Url => BASE64_URL_SAFE_NO_PAD.encode(a_tid.0),
        };
        Self(format!("rid{}.atid{a_tid}@{realm}", rid.as_str()).into())
    }

    pub fn routing_indicator(&self) -> Option<RoutingIndicator> {
        let (rid, _) = self.0.strip_prefix("rid")?.split_once('.')?;
        rid.parse().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_routing_indicator_is_read() {
        let rid = |text: &str| text.parse::<AKid>().unwrap().routing_indicator();
        assert_eq!(rid("rid012.akid019345346@example.org"), "012".parse().ok());
        assert_eq!(rid("anything@example.org"), None);
        assert_eq!(rid("rid12345.atid0@example.org"), None);
        for bad in ["", "no-realm", "@example.org", "user@", "a b@example.org"] {
            assert!(bad.parse::<AKid>().is_err(), "{bad}");
        }
    }
}
