//! How records are named.

use std::fmt;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};

/// The name of a UE's records, or of an alias: a keyed hash, which reveals nothing.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name(pub [u8; 16]);

impl Name {
    pub fn partition(&self) -> Partition {
        Partition(self.0[0])
    }

    pub(crate) fn text(&self) -> [u8; 22] {
        let mut text = [0; 22];
        // Sixteen octets fit exactly.
        BASE64_URL_SAFE_NO_PAD.encode_slice(self.0, &mut text).ok();
        text
    }

    pub(crate) fn from_text(text: &str) -> Option<Self> {
        Self::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(text).ok()?)
    }

    pub fn from_slice(octets: &[u8]) -> Option<Self> {
        octets.try_into().ok().map(Self)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(str::from_utf8(&self.text()).map_err(|_| fmt::Error)?)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One of 256 shares of all names: the unit of ownership, and of placement in a Redis Cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Partition(pub u8);

impl Partition {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..=u8::MAX).map(Self)
    }
}

/// Keeps the records of one role apart from those of the others: a lower-case ASCII letter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Kind(pub u8);

impl Kind {
    pub(crate) fn is_of_records(self) -> bool {
        self.0.is_ascii_lowercase()
    }

    pub(crate) fn of_aliases(self) -> Self {
        Self(self.0.to_ascii_uppercase())
    }
}

/// Where one value lives.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Key {
    pub kind: Kind,
    pub name: Name,
}

impl Key {
    pub(crate) const NAMING_KEY: Self = Self { kind: Kind(b'_'), name: Name([0; 16]) };
    pub(crate) const LEASES: Self = Self { kind: Kind(b'@'), name: Name([0; 16]) };

    pub(crate) fn octets(&self) -> [u8; 17] {
        let mut octets = [self.kind.0; 17];
        octets[1..].copy_from_slice(&self.name.0);
        octets
    }
}
