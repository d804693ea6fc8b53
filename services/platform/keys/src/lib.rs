//! The identifiers and the key hierarchy of 5G authentication, AKMA and ProSe.
//!
//! Each identifier is parsed once and valid from then on. Each key has a type of its own, whose
//! methods derive the keys below it. Nothing here does I/O.

mod af;
mod akid;
mod eap_aka;
mod hierarchy;
mod kdf;
mod network;
mod octets;
mod prose;
mod subscriber;
mod text;

pub use af::{AfId, Fqdn, FqdnPattern};
pub use akid::{AKid, ATidEncoding};
pub use eap_aka::{EapKeys, KAut};
pub use hierarchy::{CkIk, KAf, KAkma, KAusf, KNrp, KSeaf, ResStar, UpPruk};
pub use kdf::{HmacKey, hmac_sha256, kdf};
pub use network::{Mcc, Mnc, Plmn, ServingNetworkName};
pub use octets::{Autn, Auts, Octets, Rand, Secret};
pub use prose::{Freshness, PrukId, RelayServiceCode};
pub use subscriber::{Gpsi, RoutingIndicator, Suci, Supi, SupiOrSuci};
pub use text::{AsText, Malformed, decode_file, deserialize_text};
