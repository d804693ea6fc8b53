//! Octet strings of a fixed length, written as hex in JSON.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use subtle::ConstantTimeEq;
use zeroize::{Zeroize, Zeroizing};

use crate::{Malformed, deserialize_text};

pub type Rand = Octets<16>;
pub type Autn = Octets<16>;
pub type Auts = Octets<14>;

/// Octets that anyone may see.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Octets<const N: usize>(pub [u8; N]);

impl<const N: usize> Octets<N> {
    pub fn random() -> Self {
        Self(rand::random())
    }
}

impl<const N: usize> FromStr for Octets<N> {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let mut octets = [0; N];
        hex::decode_to_slice(text, &mut octets)
            .map_err(|_| Malformed::expected(format!("{} hex digits", 2 * N)))?;
        Ok(Self(octets))
    }
}

impl<const N: usize> TryFrom<&[u8]> for Octets<N> {
    type Error = Malformed;

    fn try_from(octets: &[u8]) -> Result<Self, Malformed> {
        let octets = octets.try_into();
        octets.map(Self).map_err(|_| Malformed::expected(format!("{N} octets")))
    }
}

/// Lower case, because free5GC compares HXRES* as text.
impl<const N: usize> fmt::Display for Octets<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&to_hex(&self.0))
    }
}

/// `hex::encode` goes through a `char` for each digit.
fn to_hex(octets: &[u8]) -> String {
    let mut digits = vec![0; 2 * octets.len()];
    hex::encode_to_slice(octets, &mut digits).ok();
    String::from_utf8(digits).unwrap_or_default()
}

impl<const N: usize> fmt::Debug for Octets<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<const N: usize> Serialize for Octets<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de, const N: usize> Deserialize<'de> for Octets<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_text(deserializer)
    }
}

/// Octets that are wiped on drop, compared in constant time and never printed.
#[derive(Clone)]
pub struct Secret<const N: usize>([u8; N]);

impl<const N: usize> Secret<N> {
    pub fn new(octets: [u8; N]) -> Self {
        Self(octets)
    }

    pub fn random() -> Self {
        Self(rand::random())
    }

    pub fn expose(&self) -> &[u8; N] {
        &self.0
    }

    pub fn expose_hex(&self) -> Zeroizing<String> {
        Zeroizing::new(to_hex(&self.0))
    }

    /// The `LEN` octets from offset `AT` on; the range is checked at compile time.
    pub fn part<const AT: usize, const LEN: usize>(&self) -> Secret<LEN> {
        const { assert!(AT + LEN <= N) };
        let mut part = Secret([0; LEN]);
        for (to, from) in part.0.iter_mut().zip(self.0.iter().skip(AT)) {
            *to = *from;
        }
        part
    }
}

impl<const N: usize> Drop for Secret<N> {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl<const N: usize> PartialEq for Secret<N> {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl<const N: usize> Eq for Secret<N> {}

impl<const N: usize> AsRef<[u8]> for Secret<N> {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl<const N: usize> FromStr for Secret<N> {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        text.parse().map(|Octets(octets)| Self(octets))
    }
}

impl<const N: usize> TryFrom<&[u8]> for Secret<N> {
    type Error = Malformed;

    fn try_from(octets: &[u8]) -> Result<Self, Malformed> {
        octets.try_into().map(|Octets(octets)| Self(octets))
    }
}

impl<const N: usize> fmt::Debug for Secret<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("<secret>")
    }
}

impl<const N: usize> Serialize for Secret<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.expose_hex())
    }
}

impl<'de, const N: usize> Deserialize<'de> for Secret<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_text(deserializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_read_in_either_case_and_written_in_lower_case() {
        assert_eq!("aB0F".parse::<Octets<2>>().unwrap().to_string(), "ab0f");
        for bad in ["", "ab0", "ab0f00", "ab0g", "+b0f", "abé"] {
            let error = bad.parse::<Octets<2>>().unwrap_err();
            assert_eq!(error.to_string(), "expected 4 hex digits");
        }
    }

    #[test]
    fn a_secret_is_not_printed() {
        assert_eq!(format!("{:?}", Secret::new([0xab; 4])), "<secret>");
    }
}
