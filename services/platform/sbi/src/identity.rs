//! Who a network function is.

use std::fmt;

use kedge_keys::{Plmn, checked_text};
use sha2::{Digest, Sha256};
use uuid::Uuid;

/// The `NFType` values of TS 29.510 that Kedge and its lab deal with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum NfType {
    Aanf,
    Af,
    Amf,
    Ausf,
    /// The GBA server, and not the Binding Support Function.
    GbaBsf,
    Nef,
    Nrf,
    Pkmf,
    Udm,
}

impl NfType {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Aanf => "AANF",
            Self::Af => "AF",
            Self::Amf => "AMF",
            Self::Ausf => "AUSF",
            Self::GbaBsf => "GBA_BSF",
            Self::Nef => "NEF",
            Self::Nrf => "NRF",
            Self::Pkmf => "PKMF",
            Self::Udm => "UDM",
        }
    }
}

impl fmt::Display for NfType {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

checked_text! {
    /// The operator's part of an NF set id (TS 23.003 28.12).
    #[derive(Debug)]
    pub SetId,
    expected: "up to 32 letters, digits and hyphens, not ending in a hyphen",
    valid: |text| {
        let is_allowed = |c: u8| c.is_ascii_alphanumeric() || c == b'-';
        (1..=32).contains(&text.len()) && text.bytes().all(is_allowed) && !text.ends_with('-')
    },
}

impl Default for SetId {
    fn default() -> Self {
        Self("1".into())
    }
}

/// One NF instance.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    pub nf_type: NfType,
    pub instance_id: Uuid,
    pub plmn: Plmn,
    /// The NF set id, such as `set1.ausfset.5gc.mnc001.mcc001`.
    pub set_id: String,
}

impl Identity {
    /// The instance id follows from the names, so it survives a restart. It has the form of a
    /// version 4 UUID, which TS 29.571 5.3.2 demands.
    pub fn new(nf_type: NfType, plmn: &Plmn, set: &SetId, member: &str) -> Self {
        let set_id = format!("set{}.{nf_type}set.5gc.{}", set.as_str(), plmn.labels()).to_ascii_lowercase();
        let digest: [u8; 32] = Sha256::digest(format!("{member}@{set_id}")).into();
        let octets = digest.first_chunk().copied().unwrap_or_default();
        Self {
            nf_type,
            instance_id: uuid::Builder::from_random_bytes(octets).into_uuid(),
            plmn: plmn.clone(),
            set_id,
        }
    }
}

/// The value of `User-Agent` and `Server` (TS 29.500 5.2.2.2).
impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}-{}", self.nf_type, self.instance_id)
    }
}
