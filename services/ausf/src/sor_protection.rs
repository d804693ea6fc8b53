//! Nausf_SoRProtection (TS 29.509 5.3; TS 33.501 6.14; the octets of TS 24.501 9.11.3.51).

use std::{fmt, sync::Arc};

use kedge_cluster::Nf;
use kedge_keys::{Octets, Plmn};
use kedge_sbi::{
    Answer, Cause, Features, Problem, Request,
    json::{Base64, NonEmpty},
};
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{
    Ausf,
    protection::{Protect, Protected, Protection, bcd, protect},
};

// The SoR header.
const LIST_PROVIDED: u8 = 0x02;
const PLMN_LIST: u8 = 0x04;
const ACK_REQUESTED: u8 = 0x08;

const MAX_PLMNS: usize = 16;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SorInfo {
    ack_ind: bool,
    steering_container: Option<SteeringContainer>,
    sor_header: Option<Base64>,
    sor_transparent_info: Option<Base64>,
    supported_features: Option<Features>,
}

enum SteeringContainer {
    List(Vec<SteeringInfo>),
    SecuredPacket(Base64),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SteeringInfo {
    plmn_id: Plmn,
    access_tech_list: Option<NonEmpty<AccessTech>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct SorSecurityInfo {
    sor_mac_iausf: Octets<16>,
    counter_sor: Octets<2>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sor_xmac_iue: Option<Octets<16>>,
}

pub(crate) async fn protect_sor(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let info: SorInfo = request.json()?;
    let (features, wants_acknowledgement) = (info.supported_features, info.ack_ind);
    let command =
        Protect { data: info.into_octets(ausf.config.sor_any_access_technology)?, wants_acknowledgement };
    protect(&ausf, &request, features, command, |Protection { mac, counter, acknowledgement }| {
        SorSecurityInfo { sor_mac_iausf: mac, counter_sor: counter, sor_xmac_iue: acknowledgement }
    })
    .await
}

impl SorInfo {
    /// The header and content as the UE will see them. What the UDM supplies is used as it is.
    fn into_octets(self, any_access_technology: Octets<2>) -> Result<Protected, Problem> {
        let (built_header, built_content) = match self.steering_container {
            Some(SteeringContainer::List(list)) if list.len() > MAX_PLMNS => {
                return Err(Cause::OptionalIeIncorrect
                    .because(format!("expected at most {MAX_PLMNS} PLMNs"))
                    .at("/steeringContainer"));
            }
            Some(SteeringContainer::List(list)) if !list.is_empty() => (
                PLMN_LIST | LIST_PROVIDED,
                Some(Base64(list.iter().flat_map(|entry| entry.octets(any_access_technology)).collect())),
            ),
            Some(SteeringContainer::SecuredPacket(packet)) => (0, Some(packet)),
            // An empty list is how TS 29.509 5.3.1 says "no change".
            Some(SteeringContainer::List(_)) | None => (PLMN_LIST, None),
        };
        let header = match self.sor_header.as_ref().map(|header| &header.0[..]) {
            Some(&[header]) => header,
            Some(_) => {
                return Err(Cause::OptionalIeIncorrect
                    .because("expected one octet in base64")
                    .at("/sorHeader"));
            }
            None if self.sor_transparent_info.is_some() => {
                return Err(Cause::MandatoryIeMissing
                    .because("needed with sorTransparentInfo")
                    .at("/sorHeader"));
            }
            None => built_header | if self.ack_ind { ACK_REQUESTED } else { 0 },
        };
        Ok(Protected::Sor {
            header,
            content: self.sor_transparent_info.or(built_content).filter(|content| !content.0.is_empty()),
        })
    }
}

impl SteeringInfo {
    fn octets(&self, any_access_technology: Octets<2>) -> [u8; 5] {
        let (mcc, mnc) = (self.plmn_id.mcc.as_str().as_bytes(), self.plmn_id.mnc.as_str().as_bytes());
        let [high, low] = self
            .access_tech_list
            .as_ref()
            .map_or(any_access_technology.0, |list| AccessTech::combine(list).to_be_bytes());
        [bcd(mcc.first(), mcc.get(1)), bcd(mcc.get(2), mnc.get(2)), bcd(mnc.first(), mnc.get(1)), high, low]
    }
}

/// With the bits of TS 31.102 4.2.5.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[repr(u16)]
enum AccessTech {
    Utran = 0x8000,
    #[serde(rename = "EUTRAN_IN_WBS1_MODE_AND_NBS1_MODE")]
    Eutran = 0x4000,
    #[serde(rename = "EUTRAN_IN_WBS1_MODE_ONLY")]
    EutranWideband = 0x6000,
    #[serde(rename = "EUTRAN_IN_NBS1_MODE_ONLY")]
    EutranNarrowband = 0x5000,
    Nr = 0x0800,
    #[serde(rename = "GSM_AND_ECGSM_IoT")]
    Gsm = 0x0080,
    #[serde(rename = "GSM_WITHOUT_ECGSM_IoT")]
    GsmOnly = 0x0084,
    #[serde(rename = "ECGSM_IoT_ONLY")]
    EcGsmOnly = 0x0088,
    GsmCompact = 0x0040,
    CdmaHrpd = 0x0020,
    #[serde(rename = "CDMA_1xRTT")]
    Cdma1xRtt = 0x0010,
}

impl AccessTech {
    /// An "only" bit would narrow a family that is also listed whole, so it is then left out.
    fn combine(list: &[Self]) -> u16 {
        let only_bits = |family, bits| if list.contains(&family) { bits } else { 0 };
        list.iter().fold(0, |bits, &tech| bits | tech as u16)
            & !only_bits(Self::Eutran, 0x3000)
            & !only_bits(Self::Gsm, 0x000c)
    }
}

/// By hand, because an untagged enum would not say where a fault lies.
impl<'de> Deserialize<'de> for SteeringContainer {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;

        impl<'de> de::Visitor<'de> for Either {
            type Value = SteeringContainer;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a list of PLMNs, or a secured packet in base64")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
                text.parse().map(SteeringContainer::SecuredPacket).map_err(E::custom)
            }

            fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(list)).map(SteeringContainer::List)
            }
        }

        deserializer.deserialize_any(Either)
    }
}
