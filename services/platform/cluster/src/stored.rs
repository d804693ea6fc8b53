//! Between a role's own types and the protobuf messages that are stored.

use std::convert::Infallible;

use bytes::Bytes;
use kedge_keys::{Malformed, Secret};
pub(crate) use kedge_store::wiped;
use prost::Message;

/// A value with a stored form.
pub trait Stored: Clone + PartialEq + Send + Sync + Unpin + 'static {
    type Message: Message + Default;

    fn to_message(&self) -> Self::Message;

    fn from_message(message: Self::Message) -> Result<Self, Malformed>;
}

/// A field that holds a key, and is wiped like one.
pub fn secret<const N: usize>(secret: &Secret<N>) -> Bytes {
    Bytes::from_owner(secret.clone())
}

pub fn octets(octets: &[u8]) -> Bytes {
    Bytes::copy_from_slice(octets)
}

/// A field that every stored message has, although protobuf cannot say so.
pub fn required<T>(field: Option<T>) -> Result<T, Malformed> {
    field.ok_or(Malformed::expected("a field that is missing"))
}

pub fn all<T: Stored>(messages: Vec<T::Message>) -> Result<Vec<T>, Malformed> {
    messages.into_iter().map(T::from_message).collect()
}

pub(crate) fn encode(value: &impl Stored) -> Bytes {
    wiped(value.to_message().encode_to_vec())
}

pub(crate) fn decode<T: Stored>(octets: Bytes) -> Result<T, Malformed> {
    T::from_message(T::Message::decode(octets).map_err(|_| Malformed::expected("a protobuf message"))?)
}

/// Reads a field that holds text, if it is there.
pub fn parsed<T: std::str::FromStr<Err = Malformed>>(field: Option<String>) -> Result<Option<T>, Malformed> {
    field.map(|text| text.parse()).transpose()
}

/// The job of a role that has no follow-up work.
impl Stored for Infallible {
    type Message = ();

    fn to_message(&self) {}

    fn from_message((): ()) -> Result<Self, Malformed> {
        Err(Malformed::expected("no follow-up work"))
    }
}
