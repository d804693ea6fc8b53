//! Sealing. A stored value is the format octet, the version, and then its content.

use std::{
    fs::{self, File},
    io::Write,
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use aws_lc_rs::{
    aead::{Aad, CHACHA20_POLY1305, LessSafeKey, Nonce, UnboundKey},
    error::Unspecified,
};
use bytes::Bytes;
use kedge_keys::Secret;
use zeroize::Zeroizing;

use crate::StoreError;

/// The stored format that this release writes.
pub(crate) const FORMAT: u8 = 1;
const TAG: usize = 16;

/// Tells one write from every other.
///
/// It is the nonce of the sealed value. A counter would repeat after a record is deleted, or
/// after a failover loses a write.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Version(pub [u8; 24]);

impl Version {
    pub(crate) fn random() -> Self {
        Self(rand::random())
    }

    /// The first octets of a value of this version.
    pub(crate) fn header(&self) -> [u8; 25] {
        let mut header = [FORMAT; 25];
        header[1..].copy_from_slice(&self.0);
        header
    }

    pub(crate) fn split(value: &[u8]) -> Result<(Self, &[u8]), StoreError> {
        match value.split_first() {
            Some((&FORMAT, rest)) => {
                let (version, content) = rest.split_first_chunk().ok_or(StoreError::DoesNotOpen)?;
                Ok((Self(*version), content))
            }
            Some((&format, _)) if format > FORMAT => Err(StoreError::NewerFormat(format)),
            _ => Err(StoreError::DoesNotOpen),
        }
    }
}

/// The content of a sealed value. It is wiped when the last slice of it is dropped.
pub struct Opened {
    pub version: Version,
    pub content: Bytes,
}

/// Keys for sealing: the first seals, all open.
///
/// XChaCha20-Poly1305, because its nonces are long enough to be random for any number of writes.
#[derive(Clone)]
pub struct Keyring {
    sealing: Secret<32>,
    others: Vec<Secret<32>>,
}

impl Keyring {
    pub fn of(key: &Secret<32>) -> Self {
        Self { sealing: key.clone(), others: Vec::new() }
    }

    /// Reads a key file: one key of 64 hex digits on each line.
    pub fn load(path: &Path) -> Result<Self, StoreError> {
        let invalid = |why: String| StoreError::file("store.key_file", path, why);
        let octets = Zeroizing::new(fs::read(path).map_err(|error| {
            invalid(format!(
                "{error}; `openssl rand -hex 32` makes a key, and all members need the same file"
            ))
        })?);
        let text =
            Zeroizing::new(kedge_keys::decode_file(&octets).map_err(|error| invalid(error.to_string()))?);

        let lines = (1..).zip(text.lines().map(str::trim));
        let mut keys = lines
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            .map(|(number, line)| line.parse().map_err(|error| invalid(format!("line {number}: {error}"))));
        let sealing = keys.next().ok_or_else(|| invalid("the file holds no key".into()))??;
        Ok(Self { sealing, others: keys.collect::<Result<_, _>>()? })
    }

    /// Writes a key file with a new key. A crash leaves either no file or a whole one.
    pub(crate) fn create(path: &Path) -> Result<(), StoreError> {
        let write = || {
            let folder = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
            let draft = folder.join(format!(".kedge-key-{:x}", rand::random::<u64>()));
            let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
            writeln!(file, "{}", *Secret::<32>::random().expose_hex())?;
            file.sync_all()?;
            // Unlike a rename, a link never replaces a key that has appeared meanwhile.
            let linked = fs::hard_link(&draft, path);
            fs::remove_file(&draft).and(linked)?;
            File::open(folder)?.sync_all()
        };
        write().map_err(|error| StoreError::file("store.key_file", path, error))
    }

    /// Seals `content` so that it opens only with the same `binding`.
    pub fn seal(&self, binding: &[u8], content: &[u8]) -> Result<(Version, Vec<u8>), StoreError> {
        let version = Version::random();
        let (cipher, nonce) = cipher(&self.sealing, &version).map_err(StoreError::unavailable)?;
        let mut value = [&version.header()[..], content, &[0; TAG]].concat();
        let (sealed, tag) = value.split_at_mut(version.header().len()).1.split_at_mut(content.len());
        let made = cipher.seal_in_place_separate_tag(nonce, aad(binding), sealed);
        tag.copy_from_slice(made.map_err(StoreError::unavailable)?.as_ref());
        Ok((version, value))
    }

    pub fn open(&self, binding: &[u8], value: &[u8]) -> Result<Opened, StoreError> {
        let (version, sealed) = Version::split(value)?;
        let content = [&self.sealing].into_iter().chain(&self.others).find_map(|key| {
            let ((cipher, nonce), mut content) = (cipher(key, &version).ok()?, sealed.to_vec());
            let length = cipher.open_in_place(nonce, aad(binding), &mut content).ok()?.len();
            content.truncate(length);
            Some(wiped(content))
        });
        Ok(Opened { version, content: content.ok_or(StoreError::DoesNotOpen)? })
    }
}

/// A buffer that is wiped when its last slice is dropped.
pub fn wiped(octets: Vec<u8>) -> Bytes {
    struct Wiped(Vec<u8>);

    impl AsRef<[u8]> for Wiped {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }

    /// `Zeroizing` would go octet by octet, and twice.
    impl Drop for Wiped {
        fn drop(&mut self) {
            self.0.fill(0);
            zeroize::optimization_barrier(self.0.as_slice());
        }
    }

    Bytes::from_owner(Wiped(octets))
}

fn aad(binding: &[u8]) -> Aad<Vec<u8>> {
    Aad::from([&[FORMAT], binding].concat())
}

/// XChaCha20-Poly1305 is ChaCha20-Poly1305 under a key that HChaCha20 makes of the nonce's first 16
/// octets. AWS-LC has only ChaCha20-Poly1305, but is faster than the `chacha20poly1305` crate.
fn cipher(key: &Secret<32>, Version(nonce): &Version) -> Result<(LessSafeKey, Nonce), Unspecified> {
    let [head @ .., a, b, c, d, e, f, g, h] = *nonce;
    let key = Secret::<32>::new(chacha20::hchacha::<chacha20::R20>(key.expose().into(), &head.into()).into());
    let cipher = LessSafeKey::new(UnboundKey::new(&CHACHA20_POLY1305, key.as_ref())?);
    Ok((cipher, Nonce::assume_unique_for_key([0, 0, 0, 0, a, b, c, d, e, f, g, h])))
}

#[cfg(test)]
mod tests {
    use chacha20poly1305::{
        XChaCha20Poly1305,
        aead::{Aead, KeyInit, Payload},
    };
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn another_implementation_of_xchacha20_poly1305_seals_alike(key: [u8; 32], content: Vec<u8>) {
            let (version, value) = Keyring::of(&Secret::new(key)).seal(b"here", &content).unwrap();
            let payload = Payload { msg: &content, aad: b"\x01here" };
            let theirs = XChaCha20Poly1305::new(&key.into()).encrypt(&version.0.into(), payload).unwrap();
            prop_assert_eq!(&value[25..], theirs);
        }

        #[test]
        fn a_value_opens_only_whole_and_under_its_own_name(content: Vec<u8>, at: prop::sample::Index, bit in 0..8u8) {
            let keyring = Keyring::of(&Secret::new([7; 32]));
            let (version, mut value) = keyring.seal(b"here", &content).unwrap();
            let opened = keyring.open(b"here", &value).unwrap();
            prop_assert_eq!((opened.version, &opened.content[..]), (version, &content[..]));

            let at = at.index(value.len());
            prop_assert!(keyring.open(b"there", &value).is_err());
            prop_assert!(keyring.open(b"here", &value[..at]).is_err());
            value[at] ^= 1u8 << bit;
            prop_assert!(keyring.open(b"here", &value).is_err());
        }
    }
}
