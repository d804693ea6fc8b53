//! Shapes that recur in 3GPP's schemas.

use std::{fmt, ops::Deref, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use kedge_keys::{Malformed, serde_as_text};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

/// A string of `format: byte`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Base64(pub Vec<u8>);

impl FromStr for Base64 {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        BASE64_STANDARD.decode(text).map(Self).map_err(|_| Malformed::expected("base64, with padding"))
    }
}

impl fmt::Display for Base64 {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&BASE64_STANDARD.encode(&self.0))
    }
}

serde_as_text!(Base64);

/// An array with `minItems: 1`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct NonEmpty<T>(Vec<T>);

impl<T> Deref for NonEmpty<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for NonEmpty<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let items = Vec::deserialize(deserializer)?;
        if items.is_empty() { Err(D::Error::custom("expected at least one item")) } else { Ok(Self(items)) }
    }
}
