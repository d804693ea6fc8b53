//! Reads JSON bodies under the rules of TS 29.501 6.2, and says exactly what is wrong with one.

mod reader;
mod strict;
#[cfg(test)]
mod tests;
mod types;

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, IntoDeserializer},
};

pub use self::types::{Base64, NonEmpty};
use crate::{Cause, Problem};

/// Parses `body`. The problem names the attribute, and never quotes a value.
pub fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Problem> {
    let tree = strict::parse(body)?;
    Ok(T::deserialize(reader::Reader(&tree))?)
}

/// For `deserialize_with`: an attribute that is mandatory, but may be null.
pub fn nullable<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    struct Nullable<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Nullable<T> {
        type Value = Option<T>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a string or null")
        }

        fn visit_unit<E>(self) -> Result<Option<T>, E> {
            Ok(None)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<Option<T>, E> {
            T::deserialize(text.into_deserializer()).map(Some)
        }
    }

    deserializer.deserialize_any(Nullable(PhantomData))
}

/// A fault in a body. It gathers its location on the way out of the nested values.
#[derive(Debug, thiserror::Error)]
#[error("{reason}")]
struct Fault {
    cause: Cause,
    reason: String,
    pointer: String,
}

impl Fault {
    fn new(cause: Cause, reason: impl ToString) -> Self {
        Self { cause, reason: reason.to_string(), pointer: String::new() }
    }

    fn within(mut self, name: &str) -> Self {
        let name: String = name.chars().take(64).collect();
        // RFC 6901 section 3.
        self.pointer = format!("/{}{}", name.replace('~', "~0").replace('/', "~1"), self.pointer);
        self
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        match fault.pointer.is_empty() {
            true => Cause::InvalidMsgFormat.because(format!("the body is not valid: {fault}")),
            false => fault.cause.because(fault.reason).at(fault.pointer),
        }
    }
}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(reason: T) -> Self {
        Self::new(Cause::MandatoryIeIncorrect, reason)
    }

    fn missing_field(name: &'static str) -> Self {
        Self::new(Cause::MandatoryIeMissing, "missing").within(name)
    }

    fn invalid_type(_: de::Unexpected, expected: &dyn de::Expected) -> Self {
        Self::custom(format_args!("expected {expected}"))
    }

    fn invalid_value(_: de::Unexpected, expected: &dyn de::Expected) -> Self {
        Self::custom(format_args!("expected {expected}"))
    }

    fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Self {
        Self::custom(format_args!("expected one of {}", expected.join(", ")))
    }
}
