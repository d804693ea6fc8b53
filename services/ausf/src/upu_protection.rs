//! Nausf_UPUProtection (TS 29.509 5.4; TS 33.501 6.15; the octets of TS 24.501 9.11.3.53A).

use std::sync::Arc;

use kedge_cluster::Nf;
use kedge_keys::{Octets, RoutingIndicator};
use kedge_sbi::{
    Answer, Cause, Features, Problem, Request,
    json::{Base64, NonEmpty},
};
use serde::{Deserialize, Serialize};

use crate::{
    Ausf,
    protection::{Protect, Protected, Protection, bcd, protect},
};

// The types of data set.
const ROUTING_INDICATOR_UPDATE: u8 = 1;
const DEFAULT_CONFIGURED_NSSAI: u8 = 2;
const DISASTER_ROAMING: u8 = 3;
const ME_ROUTING_INDICATOR: u8 = 4;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpuInfo {
    upu_data_list: NonEmpty<UpuData>,
    upu_ack_ind: bool,
    /// Checked, but not part of the MAC (TS 33.501 A.19).
    #[serde(rename = "upuHeader")]
    _upu_header: Option<Octets<1>>,
    upu_transparent_info: Option<Base64>,
    supported_features: Option<Features>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct UpuData {
    sec_packet: Option<Base64>,
    default_conf_nssai: Option<NonEmpty<Snssai>>,
    routing_id: Option<RoutingIndicator>,
    drei: Option<bool>,
    aol: Option<bool>,
}

#[derive(Deserialize)]
struct Snssai {
    sst: u8,
    sd: Option<Octets<3>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct UpuSecurityInfo {
    upu_mac_iausf: Octets<16>,
    counter_upu: Octets<2>,
    #[serde(skip_serializing_if = "Option::is_none")]
    upu_xmac_iue: Option<Octets<16>>,
}

pub(crate) async fn protect_upu(ausf: Arc<Nf<Ausf>>, request: Request) -> Answer {
    let info: UpuInfo = request.json()?;
    let list = match info.upu_transparent_info {
        Some(list) if list.0.is_empty() => {
            return Err(Cause::OptionalIeIncorrect.because("expected some data").at("/upuTransparentInfo"));
        }
        Some(list) => list,
        None => update_list(&info.upu_data_list)?,
    };
    let command = Protect { data: Protected::Upu { list }, wants_acknowledgement: info.upu_ack_ind };
    protect(
        &ausf,
        &request,
        info.supported_features,
        command,
        |Protection { mac, counter, acknowledgement }| UpuSecurityInfo {
            upu_mac_iausf: mac,
            counter_upu: counter,
            upu_xmac_iue: acknowledgement,
        },
    )
    .await
}

/// The data sets in the order of the request, each as type, length and value.
fn update_list(updates: &[UpuData]) -> Result<Base64, Problem> {
    let mut list = Vec::new();
    for (index, update) in updates.iter().enumerate() {
        let sets = update.data_sets();
        if sets.is_empty() {
            return Err(Cause::MandatoryIeIncorrect
                .because("holds no update that this AUSF can encode")
                .at(format!("/upuDataList/{index}")));
        }
        for (set_type, value) in sets {
            // A value is shorter than its JSON, which the limit on bodies keeps under 65,536 octets.
            list.extend([set_type].into_iter().chain((value.len() as u16).to_be_bytes()).chain(value));
        }
    }
    Ok(Base64(list))
}

impl UpuData {
    fn data_sets(&self) -> Vec<(u8, Vec<u8>)> {
        let routing_id =
            |digits: &[u8]| vec![bcd(digits.first(), digits.get(1)), bcd(digits.get(2), digits.get(3))];
        let disaster_roaming = u8::from(self.drei == Some(true)) | u8::from(self.aol == Some(true)) << 1;
        let sets = [
            self.sec_packet.as_ref().map(|packet| (ROUTING_INDICATOR_UPDATE, packet.0.clone())),
            self.default_conf_nssai
                .as_ref()
                .map(|nssai| (DEFAULT_CONFIGURED_NSSAI, nssai.iter().flat_map(Snssai::octets).collect())),
            self.drei.or(self.aol).map(|_| (DISASTER_ROAMING, vec![disaster_roaming])),
            self.routing_id.as_ref().map(|rid| (ME_ROUTING_INDICATOR, routing_id(rid.as_str().as_bytes()))),
        ];
        sets.into_iter().flatten().collect()
    }
}

impl Snssai {
    /// TS 24.501 9.11.2.8.
    fn octets(&self) -> Vec<u8> {
        match self.sd {
            Some(Octets([a, b, c])) => vec![4, self.sst, a, b, c],
            None => vec![1, self.sst],
        }
    }
}
