//! Milenage (TS 35.206), and the AKA tokens built from it (TS 33.102 6.3).

use aes::{
    Aes128,
    cipher::{BlockCipherEncrypt, KeyInit},
};
use kedge_keys::{Autn, Auts, CkIk, Octets, Rand, Secret, Supi, hmac_sha256};

/// The authentication management field with the separation bit that 5G demands.
const AMF_5G: u16 = 0x8000;
const SQN_MASK: u64 = (1 << 48) - 1;

#[derive(Clone)]
pub struct Milenage {
    k: Aes128,
    opc: u128,
}

/// What one RAND yields on both sides.
pub(crate) struct Run {
    pub res: [u8; 8],
    pub keys: CkIk,
    ak: u64,
}

impl Milenage {
    pub fn new(k: &Secret<16>, opc: &Secret<16>) -> Self {
        Self { k: Aes128::new(k.expose().into()), opc: u128::from_be_bytes(*opc.expose()) }
    }

    /// The credentials that the lab gives this subscriber.
    pub fn of(supi: &Supi) -> Self {
        let keys = hmac_sha256(b"kedge-lab", &[supi.as_str().as_bytes()]);
        Self::new(&keys.part::<0, 16>(), &keys.part::<16, 16>())
    }

    fn encrypt(&self, input: u128) -> u128 {
        let mut block = input.to_be_bytes().into();
        self.k.encrypt_block(&mut block);
        u128::from_be_bytes(block.into())
    }

    fn temp(&self, rand: &Rand) -> u128 {
        self.encrypt(u128::from_be_bytes(rand.0) ^ self.opc)
    }

    /// f1 and f1*: MAC-A and MAC-S.
    fn f1(&self, rand: &Rand, sqn: u64, amf: u16) -> (u64, u64) {
        let half = u128::from(sqn << 16 | u64::from(amf));
        let out = self.encrypt(self.temp(rand) ^ ((half << 64 | half) ^ self.opc).rotate_left(64)) ^ self.opc;
        ((out >> 64) as u64, out as u64)
    }

    /// OUT2 to OUT5, which differ in their rotation and constant.
    fn out(&self, rand: &Rand, rotation: u32, constant: u128) -> u128 {
        self.encrypt((self.temp(rand) ^ self.opc).rotate_left(rotation) ^ constant) ^ self.opc
    }

    /// f2 to f5.
    pub(crate) fn run(&self, rand: &Rand) -> Run {
        let out2 = self.out(rand, 0, 1);
        let key = |rotation, constant| Secret::new(self.out(rand, rotation, constant).to_be_bytes());
        Run {
            res: (out2 as u64).to_be_bytes(),
            ak: (out2 >> 80) as u64,
            keys: CkIk { ck: key(32, 2), ik: key(64, 4) },
        }
    }

    fn f5_star(&self, rand: &Rand) -> u64 {
        (self.out(rand, 96, 8) >> 80) as u64
    }

    /// SQN ⊕ AK || AMF || MAC-A.
    pub(crate) fn autn(&self, rand: &Rand, run: &Run, sqn: u64) -> Autn {
        let head = (sqn ^ run.ak) << 16 | u64::from(AMF_5G);
        Octets((u128::from(head) << 64 | u128::from(self.f1(rand, sqn, AMF_5G).0)).to_be_bytes())
    }

    /// The SQN of an AUTN whose MAC is right.
    pub(crate) fn verify_autn(&self, rand: &Rand, run: &Run, autn: &Autn) -> Option<u64> {
        let sqn = (u128::from_be_bytes(autn.0) >> 80) as u64 ^ run.ak;
        (self.autn(rand, run, sqn) == *autn).then_some(sqn)
    }

    /// SQN ⊕ AK* || MAC-S, where the MAC is taken with an AMF of zero.
    pub(crate) fn auts(&self, rand: &Rand, sqn: u64) -> Auts {
        let token = u128::from(sqn ^ self.f5_star(rand)) << 64 | u128::from(self.f1(rand, sqn, 0).1);
        let [_, _, auts @ ..] = token.to_be_bytes();
        Octets(auts)
    }

    /// The USIM's SQN, from an AUTS whose MAC is right.
    pub(crate) fn verify_auts(&self, rand: &Rand, auts: &Auts) -> Option<u64> {
        let concealed = auts.0.iter().take(6).fold(0, |sqn, &octet| sqn << 8 | u64::from(octet));
        let sqn = (concealed ^ self.f5_star(rand)) & SQN_MASK;
        (self.auts(rand, sqn) == *auts).then_some(sqn)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The test sets of TS 35.207: K, OPc, RAND, SQN, AMF, and then f1, f1*, f2, f3, f4, f5, f5*.
    const SETS: [&str; 6] = [
        "465b5ce8b199b49faa5f0a2ee238a6bc cd63cb71954a9f4e48a5994e37a02baf 23553cbe9637a89d218ae64dae47bf35 ff9bb4d0b607 b9b9 \
         4a9ffac354dfafb3 01cfaf9ec4e871e9 a54211d5e3ba50bf b40ba9a3c58b2a05bbf0d987b21bf8cb f769bcd751044604127672711c6d3441 aa689c648370 451e8beca43b",
        "0396eb317b6d1c36f19c1c84cd6ffd16 53c15671c60a4b731c55b4a441c0bde2 c00d603103dcee52c4478119494202e8 fd8eef40df7d af17 \
         5df5b31807e258b0 a8c016e51ef4a343 d3a628ed988620f0 58c433ff7a7082acd424220f2b67c556 21a8c1f929702adb3e738488b9f5c5da c47783995f72 30f1197061c1",
        "fec86ba6eb707ed08905757b1bb44b8f 1006020f0a478bf6b699f15c062e42b3 9f7c8d021accf4db213ccff0c7f71a6a 9d0277595ffc 725c \
         9cabc3e99baf7281 95814ba2b3044324 8011c48c0c214ed2 5dbdbb2954e8f3cde665b046179a5098 59a92d3b476a0443487055cf88b2307b 33484dc2136b deacdd848cc6",
        "9e5944aea94b81165c82fbf9f32db751 a64a507ae1a2a98bb88eb4210135dc87 ce83dbc54ac0274a157c17f80d017bd6 0b604a81eca8 9e09 \
         74a58220cba84c49 ac2cc74a96871837 f365cd683cd92e96 e203edb3971574f5a94b0d61b816345d 0c4524adeac041c4dd830d20854fc46b f0b9c08ad02e 6085a86c6f63",
        "4ab1deb05ca6ceb051fc98e77d026a84 dcf07cbd51855290b92a07a9891e523e 74b0cd6031a1c8339b2b6ce2b8c4a186 e880a1b580b6 9f07 \
         49e785dd12626ef2 9e85790336bb3fa2 5860fc1bce351e7e 7657766b373d1c2138f307e3de9242f9 1c42e960d89b8fa99f2744e0708ccb53 31e11a609118 fe2555e54aa9",
        "6c38a116ac280c454f59332ee35c8c4f 3803ef5363b947c6aaa225e58fae3934 ee6466bc96202c5a557abbeff8babf63 414b98222181 4464 \
         078adfb488241a57 80246b8d0186bcf1 16c8233f05a0ac28 3f8c7587fe8e4b233af676aede30ba3b a7466cc1e6b2a1337d49d3b66e95d7b4 45b0f69ab06c 1f53cd2b1113",
    ];

    #[test]
    fn the_functions_match_ts_35_207() {
        for set in SETS {
            let set: Vec<_> = set.split(' ').collect();
            let milenage = Milenage::new(&set[0].parse().unwrap(), &set[1].parse().unwrap());
            let (rand, number) = (set[2].parse().unwrap(), |text| u64::from_str_radix(text, 16).unwrap());
            let (run, (f1, f1_star)) =
                (milenage.run(&rand), milenage.f1(&rand, number(set[3]), number(set[4]) as u16));
            let (ck, ik, f5_star) =
                (run.keys.ck.expose_hex(), run.keys.ik.expose_hex(), milenage.f5_star(&rand));
            let results = format!(
                "{f1:016x} {f1_star:016x} {} {} {} {:012x} {f5_star:012x}",
                hex::encode(run.res),
                *ck,
                *ik,
                run.ak
            );
            assert_eq!(results, set[5..].join(" "));
        }
    }

    /// Values from wmnsk/milenage, `milenage_test.go`.
    #[test]
    fn the_tokens_match_wmnsk_milenage() {
        let k = "00112233445566778899aabbccddeeff";
        let milenage =
            Milenage::new(&k.parse().unwrap(), &"62e75b8d6fa5bf46ec87a9276f9df54d".parse().unwrap());
        let rand = k.parse().unwrap();
        assert_eq!(
            milenage.autn(&rand, &milenage.run(&rand), 1).to_string(),
            "de656c8b0bcf80004af30b82a8531115"
        );
        assert_eq!(milenage.verify_auts(&rand, &"b9ac50c48a82cdf74673bc86e7ab".parse().unwrap()), Some(1));
    }
}
