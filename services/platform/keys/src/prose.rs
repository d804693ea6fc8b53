//! Identifiers and keys of ProSe relays over the user plane (TS 33.503 6.3.3.2).

use serde::{Deserialize, Deserializer, Serialize, de::Error};

use crate::{KNrp, Octets, Plmn, UpPruk, checked_text, kdf, text::is_printable};

/// A K_NRP freshness parameter.
pub type Freshness = Octets<16>;

/// A Relay Service Code: a number of three octets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct RelayServiceCode(u32);

impl RelayServiceCode {
    pub fn new(code: u32) -> Option<Self> {
        (code < 1 << 24).then_some(Self(code))
    }

    pub fn octets(self) -> [u8; 3] {
        let [_, octets @ ..] = self.0.to_be_bytes();
        octets
    }
}

impl<'de> Deserialize<'de> for RelayServiceCode {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(u32::deserialize(deserializer)?).ok_or_else(|| D::Error::custom("expected 0 to 16777215"))
    }
}

impl UpPruk {
    /// TS 33.503 A.8.
    pub fn k_nrp(&self, code: RelayServiceCode, first: &Freshness, second: &Freshness) -> KNrp {
        KNrp(kdf(self.0.as_ref(), 0x8a, &[&code.octets(), &first.0, &second.0]))
    }
}

checked_text! {
    /// A UP-PRUK ID, bare or as an NAI (TS 23.003 28.7.10). Only its realm has a meaning.
    #[derive(Debug)]
    pub PrukId,
    expected: "an identifier or an NAI, of at most 254 octets",
    valid: |text| is_printable(text, 1..=254) && !text.starts_with('@') && !text.ends_with('@'),
}

impl PrukId {
    /// 64 random bits as an NAI.
    pub fn random(home: &Plmn) -> Self {
        Self(format!("{}@{}", Octets::<8>::random(), realm(home)).into())
    }

    /// The network in its realm, whose MNC has three digits there.
    pub fn plmn(&self) -> Option<Plmn> {
        let realm = self.0.rsplit_once('@')?.1.to_ascii_lowercase();
        let (mnc, mcc) =
            realm.strip_prefix("prose-up.5gc.mnc")?.strip_suffix(".3gppnetwork.org")?.split_once(".mcc")?;
        Some(Plmn { mcc: mcc.parse().ok()?, mnc: mnc.parse().ok()? })
    }

    /// The same for both forms of one of this network's IDs.
    pub fn within(&self, home: &Plmn) -> Self {
        match self.0.rsplit_once('@') {
            Some((username, own)) if own.eq_ignore_ascii_case(&realm(home)) && !username.contains('@') => {
                Self(username.into())
            }
            _ => self.clone(),
        }
    }
}

fn realm(home: &Plmn) -> String {
    format!("prose-up.{}", home.domain())
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    /// Computed apart from Kedge, from TS 33.503 A.8; 3GPP publishes no vector.
    #[test]
    fn k_nrp_matches_the_worked_example() {
        let key: UpPruk = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f".parse().unwrap();
        let [first, second] = ["a0a1a2a3a4a5a6a7a8a9aaabacadaeaf", "b0b1b2b3b4b5b6b7b8b9babbbcbdbebf"]
            .map(|text| text.parse().unwrap());
        let k_nrp = key.k_nrp(RelayServiceCode::new(0x12_3456).unwrap(), &first, &second);
        assert_eq!(*k_nrp.0.expose_hex(), "0085c234f2567f076b54e7aff6dd81dcf70856371ce704a88bc585a81abee1aa");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_id_names_its_network_and_is_bare_only_there(plmn in "[0-9]{3}-[0-9]{2,3}") {
            let (home, other): (Plmn, Plmn) = (plmn.parse().unwrap(), "999-998".parse().unwrap());
            let id = PrukId::random(&home);
            prop_assert_eq!(id.plmn().unwrap().labels(), home.labels());
            prop_assert_eq!(id.within(&home).as_str().len(), 16);
            prop_assert_eq!(id.within(&other) == id, home != other);
        }
    }
}
