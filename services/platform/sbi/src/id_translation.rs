//! From SUPI to GPSI, which the AAnF and the NEF both need (TS 29.503 5.2.2.2.10).

use http::{Method, StatusCode};
use kedge_keys::{Fqdn, Gpsi, RoutingIndicator, Supi};
use serde::Deserialize;

use crate::{Consumer, Deadline, NfType, Problem, Request, Target, segment};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct IdTranslationResult {
    gpsi: Option<Gpsi>,
    #[serde(default)]
    additional_gpsis: Vec<Gpsi>,
}

impl Consumer {
    /// The subscriber's external identifier or, failing that, its number. For an `outside_af`, the
    /// UDM is asked for the external identifier that this AF may have.
    pub async fn gpsi_of(
        &self,
        supi: &Supi,
        rid: Option<&RoutingIndicator>,
        outside_af: Option<&Fqdn>,
        deadline: Deadline,
    ) -> Result<Option<Gpsi>, Problem> {
        let query =
            outside_af.map(|af| format!("?requested-gpsi-type=EXT_ID&af-id={}", segment(af.as_str())));
        let path = format!(
            "/nudm-sdm/v2/{}/id-translation-result{}",
            segment(supi.as_str()),
            query.unwrap_or_default()
        );
        let request =
            Request::new(Method::GET, path, deadline).with_scope("nudm-sdm:id-translation-result:read");
        let response = self.call(&Target::udm_of(supi, rid), request).await?;
        match response.status {
            StatusCode::OK => {
                let IdTranslationResult { gpsi, additional_gpsis } = response.json(NfType::Udm)?;
                Ok(gpsi.into_iter().chain(additional_gpsis).min_by_key(|gpsi| !gpsi.is_external_id()))
            }
            StatusCode::NOT_FOUND if response.is_about_the_resource() => Ok(None),
            StatusCode::FORBIDDEN if !response.challenges_our_token() => Ok(None),
            _ => Err(response.unexpected(NfType::Udm)),
        }
    }
}
