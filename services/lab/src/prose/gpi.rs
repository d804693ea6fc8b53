//! The lab's GBA Push Info. It is JSON in hex, and not the encoding of TS 33.223.

use std::{fmt, str::FromStr};

use kedge_keys::{AfId, Autn, CkIk, Malformed, Plmn, PrukId, Rand, Supi, UpPruk};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Gpi {
    pub rand: Rand,
    pub autn: Autn,
    /// It has the same two parts as an AF_ID.
    pub naf_id: AfId,
    pub pruk_id: PrukId,
}

impl Gpi {
    /// TS 33.220 B.3.
    pub(super) fn ks_naf(&self, run: &CkIk, impi: &str) -> UpPruk {
        UpPruk(run.derive(0x01, &[b"gba-me", &self.rand.0, impi.as_bytes(), &self.naf_id.octets()]))
    }
}

/// TS 23.003 13.3.
pub(super) fn impi(supi: &Supi, home: &Plmn) -> String {
    format!("{}@ims.{}.3gppnetwork.org", supi.bare(), home.labels())
}

impl fmt::Display for Gpi {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&hex::encode_upper(serde_json::to_vec(self).map_err(|_| fmt::Error)?))
    }
}

impl FromStr for Gpi {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        hex::decode(text)
            .ok()
            .and_then(|json| serde_json::from_slice(&json).ok())
            .ok_or(Malformed::expected("the lab's GPI"))
    }
}

#[cfg(test)]
mod tests {
    use kedge_keys::RelayServiceCode;

    use super::*;

    /// Computed apart from Kedge, from TS 33.220 B.3 and TS 33.503 A.8.
    #[test]
    fn the_chain_from_ck_and_ik_matches_the_worked_example() {
        let run = CkIk {
            ck: "b40ba9a3c58b2a05bbf0d987b21bf8cb".parse().unwrap(),
            ik: "f769bcd751044604127672711c6d3441".parse().unwrap(),
        };
        let rand = "23553cbe9637a89d218ae64dae47bf35".parse().unwrap();
        let gpi = Gpi {
            rand,
            autn: rand,
            naf_id: "pkmf.example.org.0100000002".parse().unwrap(),
            pruk_id: "1".parse().unwrap(),
        };
        let key = gpi.ks_naf(&run, &impi(&"imsi-001010000000001".parse().unwrap(), &Plmn::test_network()));
        assert_eq!(*key.0.expose_hex(), "cc3eaa33ad11b585ff3da6841c38cd317bd23b577b9487c770504c987a6641e9");

        let [first, second] = ["a0a1a2a3a4a5a6a7a8a9aaabacadaeaf", "b0b1b2b3b4b5b6b7b8b9babbbcbdbebf"]
            .map(|text| text.parse().unwrap());
        let k_nrp = key.k_nrp(RelayServiceCode::new(1).unwrap(), &first, &second);
        assert_eq!(*k_nrp.0.expose_hex(), "03ee0574fef14ba11c3624914157f3ae60615319a0b007586fb292bb48819a10");
    }
}
