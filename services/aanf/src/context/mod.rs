//! What the AAnF keeps for a UE.

mod stored;

use std::time::Duration;

use kedge_keys::{AKid, AfId, Gpsi, KAkma, Octets, Supi, hmac_sha256};
use kedge_sbi::DateTime;
use serde::{Deserialize, Serialize};

/// A removal is remembered for as long as a Kedge AUSF retries. A replacement needs remembering
/// only for other AUSFs, whose registrations carry no time.
const REMEMBER_REMOVAL: Duration = Duration::from_secs(24 * 3600);
const REMEMBER_REPLACEMENT: Duration = Duration::from_secs(600);
const MAX_FORMER_KEYS: usize = 16;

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
    /// Makes way for another key.
    pub(crate) fn replace_key(&mut self, now: DateTime) {
        if let Some(key) = self.anchor_key.take() {
            self.remember(FormerKey {
                digest: Some(digest(&key.a_kid, &key.k_akma)),
                authenticated: key.authenticated,
                ended: now,
            });
        }
    }

    /// Removes the key, and shuts out every other from an authentication up to `through`.
    pub(crate) fn remove_key(&mut self, through: DateTime, now: DateTime) -> Option<AnchorKey> {
        let key = self.anchor_key.take()?;
        self.remember(FormerKey { digest: None, authenticated: key.authenticated.max(through), ended: now });
        Some(key)
    }

    fn remember(&mut self, former: FormerKey) {
        self.former_keys.push(former);
        if self.former_keys.len() > MAX_FORMER_KEYS {
            self.former_keys.remove(0);
        }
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
        self.ended + if self.digest.is_some() { REMEMBER_REPLACEMENT } else { REMEMBER_REMOVAL }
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
