//! What an operator's command says to a member.
//!
//! Both ways are sealed with the keys of `store.key_file`. Whoever has that file can read the store
//! anyway, so it is the operator's credential, and subscribers' data needs no TLS here.

use std::time::Duration;

use bytes::Bytes;
use kedge_keys::{PrukId, Supi};
use kedge_pkmf::Provision;
use kedge_sbi::{DateTime, SetId};
use kedge_store::{Keyring, Version};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use zeroize::Zeroizing;

pub(crate) const PATH: &str = "/orders";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Order {
    Drain,
    Retire,
    ShowUe(Supi),
    RemoveUe(Supi),
    IssuePruk(Supi, Option<Duration>),
    /// Gives an objection, or null, for each.
    CheckPruks(Vec<Provision>),
    ImportPruks(Vec<Provision>),
    RevokePruk(PrukId),
    RevokePruksOf(Supi),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope {
    pub issued: DateTime,
    /// An order is for one member, so that it cannot be played again at another.
    pub member: String,
    pub order: Order,
}

pub(crate) struct Seal {
    keyring: Keyring,
    set: String,
}

impl Seal {
    pub(crate) fn new(keyring: Keyring, set: &SetId) -> Self {
        Self { keyring, set: set.as_str().to_ascii_lowercase() }
    }

    /// A reply is bound to the order that it is `answering`.
    fn binding(&self, answering: Option<Version>) -> Vec<u8> {
        [
            format!("orders of set {}.", self.set).as_bytes(),
            answering.as_ref().map_or(&[][..], |order| &order.0),
        ]
        .concat()
    }

    pub(crate) fn close(
        &self,
        message: &impl Serialize,
        answering: Option<Version>,
    ) -> anyhow::Result<(Version, Bytes)> {
        let (version, sealed) =
            self.keyring.seal(&self.binding(answering), &Zeroizing::new(serde_json::to_vec(message)?))?;
        Ok((version, sealed.into()))
    }

    pub(crate) fn open<T: DeserializeOwned>(
        &self,
        sealed: &[u8],
        answering: Option<Version>,
    ) -> Option<(Version, T)> {
        let opened = self.keyring.open(&self.binding(answering), sealed).ok()?;
        Some((opened.version, serde_json::from_slice(&opened.content).ok()?))
    }
}
