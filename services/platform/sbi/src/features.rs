//! Feature negotiation (TS 29.500 6.6.2).

use std::{fmt, ops, str::FromStr};

use kedge_keys::{Malformed, serde_as_text};

/// An optional feature of one API, by its number, from 1 to 64.
#[derive(Debug, Clone, Copy)]
pub struct Feature(pub u8);

/// A `SupportedFeatures` bitmask. Features beyond the 64th are unknown here, so they are dropped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Features(u64);

impl Features {
    pub const NONE: Self = Self(0);

    pub const fn with(self, feature: Feature) -> Self {
        Self(self.0 | 1 << (feature.0 - 1))
    }

    pub fn has(self, feature: Feature) -> bool {
        self.with(feature) == self
    }
}

/// The features that both sides support.
impl ops::BitAnd for Features {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromStr for Features {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        text.chars()
            .try_fold(0, |mask: u64, digit| Some(mask << 4 | u64::from(digit.to_digit(16)?)))
            .map(Self)
            .ok_or(Malformed::expected("hex digits"))
    }
}

impl fmt::Display for Features {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:x}", self.0)
    }
}

serde_as_text!(Features);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_character_holds_the_first_features() {
        let ours = Features::NONE.with(Feature(1)).with(Feature(5));
        for (theirs, agreed) in [("", "0"), ("1", "1"), ("1E", "10"), ("fffffffffffffffffff3", "11")] {
            assert_eq!((ours & theirs.parse().unwrap()).to_string(), agreed);
        }
        assert!("0x1".parse::<Features>().is_err());
    }
}
