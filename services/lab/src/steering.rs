//! The UDM as a consumer: it has the AUSF protect steering and parameter updates for a UE.

use kedge_keys::Octets;
use kedge_sbi::segment;
use serde_json::{Value, json};

use crate::{Caller, Failure, Narrator, Ue, caller::attribute};

#[derive(Clone)]
pub struct Steering {
    pub ausf: Caller,
    pub narrator: Narrator,
}

impl Steering {
    pub fn new(ausf: Caller) -> Self {
        Self { ausf, narrator: Narrator::default() }
    }

    /// Steers the UE to NR in 001-01. The UE checks the MAC, and the UDM its acknowledgement.
    pub async fn steer(&self, ue: &Ue) -> Result<u16, Failure> {
        let list = json!([{ "plmnId": { "mcc": "001", "mnc": "01" }, "accessTechList": ["NR"] }]);
        let info = self.ask(ue, "sor", json!({ "ackInd": true, "steeringContainer": list })).await?;
        let (counter, key) = (u16::from_be_bytes(attribute::<Octets<2>>(&info, "/counterSor")?.0), ue.key()?);
        let expected = (
            key.sor_mac(0x0e, counter, Some(&[0x00, 0xf1, 0x10, 0x08, 0x00])),
            key.sor_acknowledgement(counter),
        );
        self.deliver(
            counter,
            (attribute(&info, "/sorMacIausf")?, attribute(&info, "/sorXmacIue")?) == expected,
        )
    }

    /// Gives the UE a default NSSAI of slice type 1, with the same checks.
    pub async fn update(&self, ue: &Ue) -> Result<u16, Failure> {
        let info = self
            .ask(
                ue,
                "upu",
                json!({ "upuAckInd": true, "upuDataList": [{ "defaultConfNssai": [{ "sst": 1 }] }] }),
            )
            .await?;
        let (counter, key) = (u16::from_be_bytes(attribute::<Octets<2>>(&info, "/counterUpu")?.0), ue.key()?);
        let expected = (key.upu_mac(&[2, 0, 2, 1, 1], counter), key.upu_acknowledgement(counter));
        self.deliver(
            counter,
            (attribute(&info, "/upuMacIausf")?, attribute(&info, "/upuXmacIue")?) == expected,
        )
    }

    async fn ask(&self, ue: &Ue, service: &str, info: Value) -> Result<Value, Failure> {
        self.narrator.message(
            "UDM",
            "AUSF",
            format_args!("POST /nausf-{service}protection/v1/…/ue-{service}"),
        );
        self.ausf
            .post(&format!("/nausf-{service}protection/v1/{}/ue-{service}", segment(ue.supi.as_str())), &info)
            .await
    }

    fn deliver(&self, counter: u16, macs_agree: bool) -> Result<u16, Failure> {
        self.narrator.message(
            "AUSF",
            "UDM",
            format_args!("200: MAC, counter {counter}, and the acknowledgement to expect"),
        );
        if !macs_agree {
            return Err(Failure::wrong("a MAC is not the one that the UE computes"));
        }
        self.narrator.message("UE", "UDM", format_args!("the MAC is right, and so is this acknowledgement"));
        Ok(counter)
    }
}
