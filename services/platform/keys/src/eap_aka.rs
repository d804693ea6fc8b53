//! The keys of EAP-AKA' (RFC 5448 3.3, TS 33.501 A.3 and Annex F).

use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::{Autn, CkIk, KAusf, Secret, hierarchy::sqn_xor_ak, hmac_sha256};

/// What 5G uses of an EAP method's MSK and EMSK.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct EapKeys {
    pub msk: Secret<64>,
    pub k_ausf: KAusf,
}

impl EapKeys {
    /// From MSK || EMSK. K_AUSF is the first half of the EMSK (TS 33.501 6.1.3.1, B.2.1.1).
    pub fn new(material: &Secret<128>) -> Self {
        Self { msk: material.part::<0, 64>(), k_ausf: KAusf(material.part::<64, 32>()) }
    }
}

/// K_aut, which protects the packets of one run.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct KAut(pub Secret<32>);

impl KAut {
    /// The value of AT_MAC for a packet whose own is zero.
    pub fn mac(&self, packet: &[u8]) -> Secret<16> {
        hmac_sha256(self.0.as_ref(), &[packet]).part::<0, 16>()
    }
}

impl CkIk {
    /// CK' and IK', which are bound to the network's name.
    pub fn primed(&self, network_name: &str, autn: &Autn) -> Self {
        let both = self.derive(0x20, &[network_name.as_bytes(), sqn_xor_ak(autn)]);
        Self { ck: both.part::<0, 16>(), ik: both.part::<16, 16>() }
    }

    /// From CK' and IK'. In 5G, the identity is always the bare SUPI (TS 33.501 F.3).
    pub fn eap_aka_keys(&self, identity: &str) -> (KAut, EapKeys) {
        let master_key = self.master_key(identity);
        (KAut(master_key.part::<16, 32>()), EapKeys::new(&master_key.part::<80, 128>()))
    }

    /// PRF'(IK' || CK', "EAP-AKA'" || Identity).
    fn master_key(&self, identity: &str) -> Secret<208> {
        let key = Zeroizing::new([self.ik.as_ref(), self.ck.as_ref()].concat());
        let (mut output, mut previous) = (Zeroizing::new([0; 208]), None::<Secret<32>>);
        for (round, block) in (1..).zip(output.chunks_mut(32)) {
            let chained = previous.as_ref().map_or(&[][..], Secret::as_ref);
            let next = hmac_sha256(&key, &[chained, b"EAP-AKA'", identity.as_bytes(), &[round]]);
            block.iter_mut().zip(next.expose()).for_each(|(to, from)| *to = *from);
            previous = Some(next);
        }
        Secret::new(*output)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RFC 5448 Appendix C: network name, CK, IK, AUTN, and then K_encr, K_aut, K_re, MSK and EMSK.
    const CASES: [[&str; 9]; 4] = [
        [
            "WLAN",
            "5349fbe098649f948f5d2e973a81c00f",
            "9744871ad32bf9bbd1dd5ce54e3e2e5a",
            "bb52e91c747ac3ab2a5c23d15ee351d5",
            "766fa0a6c317174b812d52fbcd11a179",
            "0842ea722ff6835bfa2032499fc3ec23c2f0e388b4f07543ffc677f1696d71ea",
            "cf83aa8bc7e0aced892acc98e76a9b2095b558c7795c7094715cb3393aa7d17a",
            "67c42d9aa56c1b79e295e3459fc3d187d42be0bf818d3070e362c5e967a4d544e8ecfe19358ab3039aff03b7c930588c055babee58a02650b067ec4e9347c75a",
            "f861703cd775590e16c7679ea3874ada866311de290764d760cf76df647ea01c313f69924bdd7650ca9bac141ea075c4ef9e8029c0e290cdbad5638b63bc23fb",
        ],
        [
            "HRPD",
            "5349fbe098649f948f5d2e973a81c00f",
            "9744871ad32bf9bbd1dd5ce54e3e2e5a",
            "bb52e91c747ac3ab2a5c23d15ee351d5",
            "05ad73ac915fce89ac77e1520d82187b",
            "5b4acaef62c6ebb8882b2f3d534c4b35277337a00184f20ff25d224c04be2afd",
            "3f90bf5c6e5ef325ff04eb5ef6539fa8cca8398194fbd00be425b3f40dba10ac",
            "87b321570117cd6c95ab6c436fb5073ff15cf85505d2bc5bb7355fc21ea8a75757e8f86a2b138002e05752913bb43b82f868a96117e91a2d95f526677d572900",
            "c891d5f20f148a1007553e2dea555c9cb672e9675f4a66b4bafa027379f93aee539a5979d0a0042b9d2ae28bed3b17a31dc8ab75072b80bd0c1da612466e402c",
        ],
        [
            "WLAN",
            "c0c0c0c0c0c0c0c0c0c0c0c0c0c0c0c0",
            "b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0",
            "a0a0a0a0a0a0a0a0a0a0a0a0a0a0a0a0",
            "897d302fa2847416488c28e20dcb7be4",
            "c40700e7722483ae3dc7139eb0b88bb558cb3081eccd057f9207d1286ee7dd53",
            "0a591a22dd8b5b1cf29e3d508c91dbbdb4aee23051892c42b6a2de66ea504473",
            "9f7dca9e37bb22029ed986e7cd09d4a70d1ac76d95535c5cac40a7504699bb8961a29ef6f3e90f183de5861ad1bedc81ce9916391b401aa006c98785a5756df7",
            "724de00bdb9e568187be3fe746114557d5018779537ee37f4d3c6c738cb97b9dc651bc19bfadc344ffe2b52ca78bd8316b51dacc5f2b1440cb9515521cc7ba23",
        ],
        [
            "HRPD",
            "c0c0c0c0c0c0c0c0c0c0c0c0c0c0c0c0",
            "b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0",
            "a0a0a0a0a0a0a0a0a0a0a0a0a0a0a0a0",
            "745e7439ba238f50fcac4d15d47cd1d9",
            "3e1d2aa4e677025cfd862a4be18361a13a645765571463df833a9759e8099879",
            "99da835e2ae82462576fe6516fad1f802f0fa1191655dd0a273da96d04e0fcd3",
            "c6d3a6e0ceea951eb20d74f32c3061d0680a04b0b086ee8700ace3e0b95fa02683c287beee44432294ff98af26d2cc783bace75c4b0af7fdfeb5511ba8e4cbd0",
            "7fb56813838adafa99d140c2f198f6dacebfb6afee444961105402b508c7f363352cb2919644b50463e6a69354150147ae09cbc54b8a651d8787a6893ed8536d",
        ],
    ];

    #[test]
    fn the_keys_match_rfc_5448() {
        for [network, ck, ik, autn, k_encr, k_aut, k_re, msk, emsk] in CASES {
            let primed = CkIk { ck: ck.parse().unwrap(), ik: ik.parse().unwrap() }
                .primed(network, &autn.parse().unwrap());
            assert_eq!(
                *primed.master_key("0555444333222111").expose_hex(),
                [k_encr, k_aut, k_re, msk, emsk].concat()
            );
            let keys =
                EapKeys { msk: msk.parse().unwrap(), k_ausf: emsk.get(..64).unwrap().parse().unwrap() };
            assert_eq!(primed.eap_aka_keys("0555444333222111"), (KAut(k_aut.parse().unwrap()), keys));
        }
    }
}
