//! Sealing. A stored value is the format octet, the version, and then its content.

use std::{
    fs::{self, File},
    io::Write,
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use bytes::Bytes;
use chacha20poly1305::{
    XChaCha20Poly1305,
    aead::{Aead, KeyInit, Payload},
};
use kedge_keys::Secret;
use zeroize::Zeroizing;

use crate::StoreError;

/// The stored format that this release writes.
pub(crate) const FORMAT: u8 = 1;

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
    pub(crate) fn header(&self) -> Vec<u8> {
        [&[FORMAT][..], &self.0].concat()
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
    sealing: XChaCha20Poly1305,
    others: Vec<XChaCha20Poly1305>,
}

impl Keyring {
    pub fn of(key: &Secret<32>) -> Self {
        Self { sealing: cipher(key), others: Vec::new() }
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
        let mut keys =
            lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).map(|(number, line)| {
                line.parse()
                    .map(|key| cipher(&key))
                    .map_err(|error| invalid(format!("line {number}: {error}")))
            });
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
        let payload = Payload { msg: content, aad: &[&[FORMAT], binding].concat() };
        let sealed = self.sealing.encrypt(&version.0.into(), payload).map_err(StoreError::unavailable)?;
        Ok((version, [&[FORMAT][..], &version.0, &sealed].concat()))
    }

    pub fn open(&self, binding: &[u8], value: &[u8]) -> Result<Opened, StoreError> {
        let (version, sealed) = Version::split(value)?;
        let aad = [&[FORMAT], binding].concat();
        let mut keys = [&self.sealing].into_iter().chain(&self.others);
        let content =
            keys.find_map(|key| key.decrypt(&version.0.into(), Payload { msg: sealed, aad: &aad }).ok());
        let content = content.ok_or(StoreError::DoesNotOpen)?;
        Ok(Opened { version, content: Bytes::from_owner(Zeroizing::new(content)) })
    }
}

fn cipher(key: &Secret<32>) -> XChaCha20Poly1305 {
    XChaCha20Poly1305::new(key.expose().into())
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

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
