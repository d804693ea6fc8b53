//! An application function, as a consumer of keys.

use kedge_keys::{AKid, AfId, Fqdn, KAf, Octets};
use kedge_sbi::DateTime;
use serde_json::{Value, json};

use crate::{Caller, Failure, Narrator, Ue, caller::attribute};

/// HTTP Digest (TS 33.220 H.3).
const HTTP_DIGEST: Octets<5> = Octets([1, 0, 0, 0, 2]);

#[derive(Clone)]
pub struct Af {
    pub id: AfId,
    pub aanf: Caller,
    pub narrator: Narrator,
}

#[derive(Debug)]
pub struct ApplicationKey {
    pub k_af: KAf,
    pub expiry: DateTime,
    /// The SUPI or the GPSI.
    pub identity: Option<String>,
}

impl Af {
    pub fn new(fqdn: Fqdn, aanf: Caller) -> Self {
        Self { id: AfId { fqdn, protocol: HTTP_DIGEST }, aanf, narrator: Narrator::default() }
    }

    pub async fn fetch_key(&self, a_kid: &AKid) -> Result<ApplicationKey, Failure> {
        const PATH: &str = "/naanf-akma/v1/retrieve-applicationkey";
        self.narrator.message("AF", "AAnF", format_args!("POST {PATH}: A-KID, {}", self.id));
        let data = self.aanf.post(PATH, &json!({ "afId": self.id, "aKId": a_kid })).await?;
        let key = ApplicationKey {
            k_af: attribute(&data, "/kaf")?,
            expiry: attribute(&data, "/expiry")?,
            identity: data.get("supi").or(data.get("gpsi")).and_then(Value::as_str).map(Into::into),
        };
        let identity = key.identity.as_deref().unwrap_or("no identity");
        self.narrator.message(
            "AAnF",
            "AF",
            format_args!("200: K_AF, valid until {}, {identity}", key.expiry.whole_seconds()),
        );
        Ok(key)
    }

    /// Fetches the key for this UE's A-KID, and checks that it is the UE's own.
    pub async fn agree_on_key(&self, ue: &Ue) -> Result<ApplicationKey, Failure> {
        let key = self.fetch_key(&ue.a_kid()?).await?;
        match key.k_af == ue.k_af(&self.id)? {
            true => Ok(key),
            false => Err(Failure::wrong("the AF's K_AF differs from the UE's")),
        }
    }
}
