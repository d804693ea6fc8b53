//! An application function, as a consumer of keys.

use kedge_keys::{AKid, AfId, Fqdn, KAf, Octets};
use kedge_sbi::{DateTime, Uri};
use serde_json::{Value, json};

use crate::{Caller, Failure, Narrator, Ue, caller::attribute, rig::merge};

/// HTTP Digest (TS 33.220 H.3).
const HTTP_DIGEST: Octets<5> = Octets([1, 0, 0, 0, 2]);

#[derive(Clone)]
pub struct Af {
    pub id: AfId,
    /// Or the NEF, for an AF that is `outside`.
    pub aanf: Caller,
    pub outside: bool,
    /// If it has one, it speaks Release 18.
    pub notif_uri: Option<Uri>,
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
        Self {
            id: AfId { fqdn, protocol: HTTP_DIGEST },
            aanf,
            outside: false,
            notif_uri: None,
            narrator: Narrator::default(),
        }
    }

    pub async fn fetch_key(&self, a_kid: &AKid) -> Result<ApplicationKey, Failure> {
        let (producer, path, features) = match self.outside {
            true => ("NEF", "/3gpp-akma/v1/retrieve", "1"),
            false => ("AAnF", "/naanf-akma/v1/retrieve-applicationkey", "3"),
        };
        self.narrator.message("AF", producer, format_args!("POST {path}: A-KID, {}", self.id));
        let mut request = json!({ "afId": self.id, "aKId": a_kid });
        if let Some(uri) = &self.notif_uri {
            merge(&mut request, json!({ "notifUri": uri, "suppFeat": features }));
        }
        let data = self.aanf.post(path, &request).await;
        let data = data.inspect_err(|failure| {
            self.narrator.message(producer, "AF", format_args!("{}", failure.cause().unwrap_or("no key")))
        })?;
        let key = ApplicationKey {
            k_af: attribute(&data, "/kaf")?,
            expiry: attribute(&data, "/expiry")?,
            identity: data.get("supi").or(data.get("gpsi")).and_then(Value::as_str).map(Into::into),
        };
        let identity = key.identity.as_deref().unwrap_or("no identity");
        self.narrator.message(
            producer,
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
