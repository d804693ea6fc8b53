//! Concealing a SUPI and de-concealing it (TS 33.501 Annex C, TS 29.503 Annex C).

use aes::cipher::{KeyIvInit, StreamCipher};
use kedge_keys::{Plmn, RoutingIndicator, Secret, Supi, hmac_sha256};
use p256::elliptic_curve::sec1::ToSec1Point;
use sha2::{Digest, Sha256};

const MAC_OCTETS: usize = 8;

/// A protection scheme. Its number also serves as the id of the lab's home network key for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Scheme {
    Null = 0,
    ProfileA = 1,
    ProfileB = 2,
}

#[derive(Debug, PartialEq)]
pub(crate) enum SuciFault {
    UnsupportedScheme,
    UnknownKey,
    InvalidOutput,
}

fn home_network_key() -> Secret<32> {
    hmac_sha256(b"kedge-lab", &[b"home network key"])
}

/// A SUCI for an IMSI of `home`, or for an NAI.
pub fn conceal(supi: &Supi, home: &Plmn, rid: &RoutingIndicator, scheme: Scheme) -> Option<String> {
    let bare = supi.bare();
    let (network, secret, plaintext) = match bare.rsplit_once('@') {
        Some((user, realm)) => (format!("1-{realm}"), user, user.into()),
        None => {
            let msin = bare.strip_prefix(home.mcc.as_str())?.strip_prefix(home.mnc.as_str())?;
            (format!("0-{home}"), msin, to_bcd(msin))
        }
    };
    let output = match scheme {
        Scheme::Null => secret.into(),
        _ => hex::encode(encrypt(
            scheme,
            &public_key(scheme, &home_network_key())?,
            &Secret::random(),
            plaintext,
        )?),
    };
    Some(format!("suci-{network}-{}-{id}-{id}-{output}", rid.as_str(), id = scheme as u8))
}

/// The SUPI behind a SUCI. The lab's realms have no hyphens.
pub(crate) fn deconceal(suci: &str) -> Result<Supi, SuciFault> {
    let is_imsi = suci.starts_with("suci-0-");
    let fields: Vec<_> = suci.splitn(if is_imsi { 8 } else { 7 }, '-').collect();
    let [_, supi_type, network @ .., _, scheme, key_id, output] = &fields[..] else {
        return Err(SuciFault::InvalidOutput);
    };
    let decrypted = |profile| {
        let plaintext = decrypt(profile, &home_network_key(), &hex::decode(output).ok()?)?;
        if is_imsi { Some(from_bcd(&plaintext)) } else { String::from_utf8(plaintext).ok() }
    };
    let secret = match *scheme {
        "0" | "1" | "2" if scheme != key_id => return Err(SuciFault::UnknownKey),
        "0" => Some(output.to_string()),
        "1" => decrypted(Scheme::ProfileA),
        "2" => decrypted(Scheme::ProfileB),
        _ => return Err(SuciFault::UnsupportedScheme),
    };
    let supi = secret.map(|secret| match (*supi_type, network.concat()) {
        ("0", plmn) => format!("imsi-{plmn}{secret}"),
        ("2", realm) => format!("gli-{secret}@{realm}"),
        ("3", realm) => format!("gci-{secret}@{realm}"),
        (_, realm) => format!("nai-{secret}@{realm}"),
    });
    supi.and_then(|supi| supi.parse().ok()).ok_or(SuciFault::InvalidOutput)
}

/// The ephemeral public key, the ciphertext and the tag.
fn encrypt(
    profile: Scheme,
    home_public: &[u8],
    ephemeral: &Secret<32>,
    mut text: Vec<u8>,
) -> Option<Vec<u8>> {
    let ephemeral_public = public_key(profile, ephemeral)?;
    let keys = EciesKeys::derive(&shared_secret(profile, ephemeral, home_public)?, &ephemeral_public);
    keys.apply(&mut text);
    Some([&ephemeral_public[..], &text, keys.tag(&text).as_ref()].concat())
}

fn decrypt(profile: Scheme, home_private: &Secret<32>, output: &[u8]) -> Option<Vec<u8>> {
    let (ephemeral_public, rest) =
        output.split_at_checked(if profile == Scheme::ProfileA { 32 } else { 33 })?;
    let (ciphertext, tag) = rest.split_last_chunk::<MAC_OCTETS>()?;
    let keys = EciesKeys::derive(&shared_secret(profile, home_private, ephemeral_public)?, ephemeral_public);
    let mut text = ciphertext.to_vec();
    keys.apply(&mut text);
    (keys.tag(ciphertext) == Secret::new(*tag)).then_some(text)
}

fn public_key(profile: Scheme, private: &Secret<32>) -> Option<Vec<u8>> {
    Some(match profile {
        Scheme::ProfileA => {
            x25519_dalek::x25519(*private.expose(), x25519_dalek::X25519_BASEPOINT_BYTES).into()
        }
        _ => p256::SecretKey::from_slice(private.as_ref())
            .ok()?
            .public_key()
            .to_sec1_point(true)
            .as_bytes()
            .into(),
    })
}

fn shared_secret(profile: Scheme, private: &Secret<32>, public: &[u8]) -> Option<[u8; 32]> {
    if profile == Scheme::ProfileA {
        return Some(x25519_dalek::x25519(*private.expose(), public.try_into().ok()?));
    }
    let (private, public) =
        (p256::SecretKey::from_slice(private.as_ref()).ok()?, p256::PublicKey::from_sec1_bytes(public).ok()?);
    Some(
        (*p256::ecdh::diffie_hellman(private.to_nonzero_scalar(), public.as_affine()).raw_secret_bytes())
            .into(),
    )
}

struct EciesKeys {
    key_and_counter: Secret<32>,
    mac_key: Secret<32>,
}

impl EciesKeys {
    /// The ANSI X9.63 KDF, with the ephemeral public key as shared information.
    fn derive(shared_secret: &[u8], ephemeral_public: &[u8]) -> Self {
        let block = |counter: u32| {
            Secret::new(
                Sha256::digest([shared_secret, &counter.to_be_bytes(), ephemeral_public].concat()).into(),
            )
        };
        Self { key_and_counter: block(1), mac_key: block(2) }
    }

    fn apply(&self, text: &mut [u8]) {
        let (key, counter) = (self.key_and_counter.part::<0, 16>(), self.key_and_counter.part::<16, 16>());
        ctr::Ctr32BE::<aes::Aes128>::new(key.expose().into(), counter.expose().into()).apply_keystream(text);
    }

    fn tag(&self, ciphertext: &[u8]) -> Secret<MAC_OCTETS> {
        hmac_sha256(self.mac_key.as_ref(), &[ciphertext]).part::<0, MAC_OCTETS>()
    }
}

fn to_bcd(digits: &str) -> Vec<u8> {
    let nibble = |digit: Option<&u8>| digit.map_or(0xf, |digit| digit & 0xf);
    digits.as_bytes().chunks(2).map(|pair| nibble(pair.get(1)) << 4 | nibble(pair.first())).collect()
}

fn from_bcd(octets: &[u8]) -> String {
    let digits: String = octets.iter().map(|octet| format!("{:02x}", octet.rotate_left(4))).collect();
    digits.trim_end_matches('f').into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// TS 33.501 C.4.3 and C.4.4: the home network's and the ephemeral private key, and the output.
    #[test]
    fn both_profiles_match_ts_33_501() {
        let (msin, user) = (to_bcd("001002086"), b"verylongusername1".to_vec());
        for (profile, plaintext, home, ephemeral, output) in [
            (
                Scheme::ProfileA,
                &msin,
                "c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d",
                "c80949f13ebe61af4ebdbd293ea4f942696b9e815d7e8f0096bbf6ed7de62256",
                "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457dcb02352410cddd9e730ef3fa87",
            ),
            (
                Scheme::ProfileA,
                &user,
                "c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d",
                "be9eff3e9f22a4b42a3d236e7a6c500b3f2e7e0c7449988ba800d664bf4fcd97",
                "977d8b2fdaa7b64aa700d04227d5b440630ea4ec50f9082273a26bb678c922228e358a1582adb15322c10e515141d2039a12e1d7783a97f1ac",
            ),
            (
                Scheme::ProfileB,
                &msin,
                "f1ab1074477ebcc7f554ea1c5fc368b1616730155e0041ac447d6301975fecda",
                "99798858a1dc6a2c68637149a4b1dbfd1fdff5addd62a2142f06699ed7602529",
                "039aab8376597021e855679a9778ea0b67396e68c66df32c0f41e9acca2da9b9d146a33fc2716ac7dae96aa30a4d",
            ),
            (
                Scheme::ProfileB,
                &user,
                "f1ab1074477ebcc7f554ea1c5fc368b1616730155e0041ac447d6301975fecda",
                "90a5898bd29ffa3f261e00e980067c70a2b1b992a21f5b4fef6d4df69fe804ad",
                "03759bb22c563d9f4a6b3c1419e543fc2f39d6823f02a9d71162b39399218b244bbe22d8b9f856a52ed381cd7eaf4cf2d5253cddc61a0a7882eb",
            ),
        ] {
            let (home, output) = (home.parse().unwrap(), hex::decode(output).unwrap());
            let encrypted = encrypt(
                profile,
                &public_key(profile, &home).unwrap(),
                &ephemeral.parse().unwrap(),
                plaintext.clone(),
            );
            assert_eq!(encrypted.as_ref(), Some(&output));
            assert_eq!(decrypt(profile, &home, &output).as_ref(), Some(plaintext));
        }
    }
}
