//! Text to tree, refusing duplicate keys and deep nesting anywhere, unknown attributes included.

use std::{borrow::Cow, cell::Cell, fmt};

use serde::de::{self, DeserializeSeed, Error};

use super::Fault;
use crate::Cause;

/// TS 29.501 6.2.
const MAX_DEPTH: usize = 32;

/// Unlike `serde_json::Value`, it borrows its text from the body.
pub(super) enum Value<'a> {
    Null,
    Bool(bool),
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    Text(Cow<'a, str>),
    Array(Vec<Self>),
    Object(Vec<(Cow<'a, str>, Self)>),
}

pub(super) fn parse(body: &[u8]) -> Result<Value<'_>, Fault> {
    let fault = Cell::new(None);
    let mut text = serde_json::Deserializer::from_slice(body);
    let tree = Strict { depth: 0, fault: &fault }.deserialize(&mut text);
    tree.and_then(|tree| text.end().map(|()| tree))
        .map_err(|error| fault.take().unwrap_or_else(|| Fault::new(Cause::InvalidMsgFormat, error)))
}

#[derive(Clone, Copy)]
struct Strict<'a> {
    depth: usize,
    /// serde_json's error has no room for a location, so a duplicate key is reported here.
    fault: &'a Cell<Option<Fault>>,
}

impl Strict<'_> {
    fn deeper<E: Error>(self) -> Result<Self, E> {
        match self.depth < MAX_DEPTH {
            true => Ok(Self { depth: self.depth + 1, ..self }),
            false => Err(E::custom(format_args!("nested deeper than {MAX_DEPTH} levels"))),
        }
    }

    fn locate(self, name: &str) {
        self.fault.set(self.fault.take().map(|fault| fault.within(name)));
    }
}

impl<'de> DeserializeSeed<'de> for Strict<'_> {
    type Value = Value<'de>;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Value<'de>, D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for Strict<'_> {
    type Value = Value<'de>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value<'de>, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value<'de>, E> {
        Ok(Value::Bool(value))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value<'de>, E> {
        Ok(Value::Signed(value))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value<'de>, E> {
        Ok(Value::Unsigned(value))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value<'de>, E> {
        Ok(Value::Float(value))
    }

    fn visit_borrowed_str<E>(self, value: &'de str) -> Result<Value<'de>, E> {
        Ok(Value::Text(value.into()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Value<'de>, E> {
        Ok(Value::Text(value.to_owned().into()))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut items: A) -> Result<Value<'de>, A::Error> {
        let inner = self.deeper()?;
        let mut array = Vec::new();
        while let Some(item) =
            items.next_element_seed(inner).inspect_err(|_| self.locate(&array.len().to_string()))?
        {
            array.push(item);
        }
        Ok(Value::Array(array))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut members: A) -> Result<Value<'de>, A::Error> {
        let inner = self.deeper()?;
        let mut object = Vec::with_capacity(8);
        while let Some(Value::Text(name)) = members.next_key_seed(inner)? {
            let value = members.next_value_seed(inner).inspect_err(|_| self.locate(&name))?;
            object.push((name, value));
        }
        object.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
        if let Some([(name, _), _]) = object.array_windows().find(|[(a, _), (b, _)]| a == b) {
            self.fault.set(Some(Fault::new(Cause::InvalidMsgFormat, "duplicate key").within(name)));
            return Err(A::Error::custom("duplicate key"));
        }
        Ok(Value::Object(object))
    }
}
