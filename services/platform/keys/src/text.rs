//! What all values that travel as text have in common.

use std::{borrow::Cow, fmt, marker::PhantomData, ops::RangeInclusive, str::FromStr};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::{Deserializer, de};

/// Text that is not the value it should be.
///
/// Says what was expected and never what was found, which could be a key or a SUPI.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct Malformed(Cow<'static, str>);

impl Malformed {
    pub fn expected(what: impl Into<Cow<'static, str>>) -> Self {
        Self(what.into())
    }
}

/// Deserializes through [`FromStr`], from a string and nothing else.
///
/// A configuration format would gladly turn the number `010` into the text `10`, which is
/// another network.
pub fn deserialize_text<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: fmt::Display>,
{
    struct Text<T>(PhantomData<T>);

    impl<T: FromStr<Err: fmt::Display>> de::Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string in quotes")
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }
    }

    deserializer.deserialize_any(Text(PhantomData))
}

/// A value that is written as text in the configuration, and otherwise not.
#[derive(Debug, Clone, PartialEq)]
pub struct AsText<T>(pub T);

impl<'de, T: FromStr<Err: fmt::Display>> de::Deserialize<'de> for AsText<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_text(deserializer).map(Self)
    }
}

/// Implements serde for a type through its [`FromStr`] and either `Display` or the given method.
#[macro_export]
macro_rules! serde_as_text {
    ($type:ty $(, $method:ident)?) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(&self$(.$method())?)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $crate::deserialize_text(deserializer)
            }
        }
    };
}

/// Defines a string type that holds only text for which `valid` is true, and is cheap to clone.
#[macro_export]
macro_rules! checked_text {
    ($(#[$meta:meta])* $vis:vis $name:ident, expected: $expected:expr, valid: $valid:expr $(,)?) => {
        $(#[$meta])*
        #[derive(Clone, PartialEq, Eq, Hash)]
        $vis struct $name(std::sync::Arc<str>);

        impl $name {
            $vis fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Malformed;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let valid: fn(&str) -> bool = $valid;
                match valid(text) {
                    true => Ok(Self(text.into())),
                    false => Err($crate::Malformed::expected($expected)),
                }
            }
        }

        $crate::serde_as_text!($name, as_str);
    };
}

pub(crate) fn is_digits(text: &str, count: RangeInclusive<usize>) -> bool {
    count.contains(&text.len()) && text.bytes().all(|octet| octet.is_ascii_digit())
}

pub(crate) fn is_printable(text: &str, octets: RangeInclusive<usize>) -> bool {
    octets.contains(&text.len()) && !text.chars().any(|c| c.is_control() || c.is_whitespace())
}

/// The text of a file as editors save it: UTF-8, or UTF-16, with or without a byte-order mark.
pub fn decode_file(octets: &[u8]) -> Result<String, Malformed> {
    let (encoding, mark) = Encoding::for_bom(octets).unwrap_or(match octets {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, had_errors) = encoding.decode_without_bom_handling(octets.get(mark..).unwrap_or_default());
    match text.lines().position(|line| line.contains('\0') || had_errors && line.contains('\u{fffd}')) {
        Some(line) => Err(Malformed::expected(format!(
            "UTF-8 or UTF-16 text in line {}; save the file as UTF-8",
            line + 1
        ))),
        None => Ok(text.replace("\r\n", "\n").replace('\r', "\n")),
    }
}
