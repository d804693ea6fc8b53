//! What the AAnF keeps for a UE.

mod stored;

use std::time::Duration;

use kedge_keys::{AKid, AfId, Gpsi, KAkma, Octets, Supi, hmac_sha256};
use kedge_sbi::DateTime;
use serde::{Deserialize, Serialize};

/// How long, and how many, former keys are remembered. A retry takes seconds.
const REMEMBER_FOR: Duration = Duration::from_secs(3600);
const MAX_FORMER_KEYS: usize = 4;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct AanfContext {
    pub(crate) anchor_key: Option<AnchorKey>,
    /// Oldest first.
    pub(crate) former_keys: Vec<FormerKey>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AnchorKey {
    pub ue: UeId,
    pub a_kid: AKid,
    pub k_akma: KAkma,
    pub authenticated: DateTime,
    pub application_keys: Vec<ApplicationKey>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum UeId {
    Supi(Supi),
    Gpsi(Gpsi),
}

/// K_AF itself is derived when needed.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ApplicationKey {
    pub af_id: AfId,
    pub expires: DateTime,
}

/// What is left of a key, so that a late retry cannot bring it back.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FormerKey {
    /// Absent if the key was removed and not replaced.
    pub digest: Option<Octets<8>>,
    pub authenticated: DateTime,
    pub ended: DateTime,
}

impl AanfContext {
    /// Ends the key in use, if there is one.
    pub(crate) fn retire_key(&mut self, is_replaced: bool, now: DateTime) -> Option<AnchorKey> {
        let key = self.anchor_key.take()?;
        let digest = is_replaced.then(|| digest(&key.a_kid, &key.k_akma));
        self.former_keys.push(FormerKey { digest, authenticated: key.authenticated, ended: now });
        if self.former_keys.len() > MAX_FORMER_KEYS {
            self.former_keys.remove(0);
        }
        Some(key)
    }
}

/// Recognises a key without keeping it.
pub(crate) fn digest(a_kid: &AKid, k_akma: &KAkma) -> Octets<8> {
    Octets(
        *hmac_sha256(k_akma.0.as_ref(), &[b"former key", a_kid.as_str().as_bytes()]).part::<0, 8>().expose(),
    )
}

impl FormerKey {
    pub(crate) fn forgotten(&self) -> DateTime {
        self.ended + REMEMBER_FOR
    }
}

impl UeId {
    pub(crate) fn as_str(&self) -> &str {
        match self {
            Self::Supi(supi) => supi.as_str(),
            Self::Gpsi(gpsi) => gpsi.as_str(),
        }
    }
}
