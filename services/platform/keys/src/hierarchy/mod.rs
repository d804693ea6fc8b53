//! The key hierarchy: TS 33.501 Annex A and TS 33.535 Annex A.

#[cfg(test)]
mod tests;

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::{AfId, Autn, Malformed, Octets, Rand, Secret, ServingNetworkName, Supi, kdf};

/// Gives a secret a type of its own, so that one key cannot be passed for another.
macro_rules! key {
    ($(#[$doc:meta])* $name:ident, $octets:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub Secret<$octets>);

        impl FromStr for $name {
            type Err = Malformed;

            fn from_str(text: &str) -> Result<Self, Malformed> {
                text.parse().map(Self)
            }
        }
    };
}

key!(
    /// The root of everything that the home network derives from one authentication.
    KAusf, 32
);
key!(
    /// The anchor key of the serving network.
    KSeaf, 32
);
key!(
    /// The AKMA anchor key.
    KAkma, 32
);
key!(
    /// The key that a UE shares with one application function.
    KAf, 32
);
key!(
    /// RES* from the UE, or XRES* from the UDM.
    ResStar, 16
);

key!(
    /// The key that a remote UE shares with its PKMF.
    UpPruk, 32
);
key!(
    /// The key between a remote UE and its relay.
    KNrp, 32
);

/// The cipher and integrity keys of one AKA run, known to the USIM and the UDM.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct CkIk {
    pub ck: Secret<16>,
    pub ik: Secret<16>,
}

impl CkIk {
    /// TS 33.501 A.2.
    pub fn k_ausf(&self, network: &ServingNetworkName, autn: &Autn) -> KAusf {
        KAusf(self.derive(0x6a, &[network.as_str().as_bytes(), sqn_xor_ak(autn)]))
    }

    /// TS 33.501 A.4.
    pub fn res_star(&self, network: &ServingNetworkName, rand: &Rand, res: &[u8]) -> ResStar {
        ResStar(self.derive(0x6b, &[network.as_str().as_bytes(), &rand.0, res]).part::<16, 16>())
    }

    /// The KDF under the key CK || IK.
    pub fn derive(&self, fc: u8, parameters: &[&[u8]]) -> Secret<32> {
        kdf(&Zeroizing::new([self.ck.as_ref(), self.ik.as_ref()].concat()), fc, parameters)
    }
}

pub(crate) fn sqn_xor_ak(autn: &Autn) -> &[u8] {
    &autn.0[..6]
}

impl ResStar {
    /// HRES* or HXRES* (TS 33.501 A.5).
    pub fn hashed(&self, rand: &Rand) -> Octets<16> {
        let digest = Sha256::new().chain_update(rand.0).chain_update(&self.0).finalize();
        Octets(*Secret::<32>::new(digest.into()).part::<16, 16>().expose())
    }
}

impl KAusf {
    /// TS 33.501 A.6.
    pub fn k_seaf(&self, network: &ServingNetworkName) -> KSeaf {
        KSeaf(kdf(self.0.as_ref(), 0x6c, &[network.as_str().as_bytes()]))
    }

    /// SoR-MAC-I_AUSF (TS 33.501 A.17).
    pub fn sor_mac(&self, header: u8, counter: u16, content: Option<&[u8]>) -> Octets<16> {
        match content {
            Some(content) => self.mac(0x77, &[&[header], &counter.to_be_bytes(), content]),
            None => self.mac(0x77, &[&[header], &counter.to_be_bytes()]),
        }
    }

    /// SoR-MAC-I_UE (TS 33.501 A.18).
    pub fn sor_acknowledgement(&self, counter: u16) -> Octets<16> {
        self.mac(0x78, &[&[1], &counter.to_be_bytes()])
    }

    /// UPU-MAC-I_AUSF (TS 33.501 A.19).
    pub fn upu_mac(&self, list: &[u8], counter: u16) -> Octets<16> {
        self.mac(0x7b, &[list, &counter.to_be_bytes()])
    }

    /// UPU-MAC-I_UE (TS 33.501 A.20).
    pub fn upu_acknowledgement(&self, counter: u16) -> Octets<16> {
        self.mac(0x7c, &[&[1], &counter.to_be_bytes()])
    }

    fn mac(&self, fc: u8, parameters: &[&[u8]]) -> Octets<16> {
        Octets(*kdf(self.0.as_ref(), fc, parameters).part::<16, 16>().expose())
    }

    /// TS 33.535 A.2.
    pub fn k_akma(&self, supi: &Supi) -> KAkma {
        KAkma(kdf(self.0.as_ref(), 0x80, &[b"AKMA", supi.bare().as_bytes()]))
    }

    /// TS 33.535 A.3.
    pub fn a_tid(&self, supi: &Supi) -> Octets<32> {
        Octets(*kdf(self.0.as_ref(), 0x81, &[b"A-TID", supi.bare().as_bytes()]).expose())
    }
}

impl KAkma {
    /// TS 33.535 A.4.
    pub fn k_af(&self, af_id: &AfId) -> KAf {
        KAf(kdf(self.0.as_ref(), 0x82, &[&af_id.octets()]))
    }
}
