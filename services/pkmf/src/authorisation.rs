//! Whether a remote UE may use a relay service (TS 33.503 6.3.3.2.2 step 4c).

use kedge_cluster::Nf;
use kedge_keys::{RelayServiceCode, Supi};
use kedge_sbi::{Cause, Deadline, Method, NfType, Problem, Request, StatusCode, Target, segment};
use serde_json::Value;

use crate::Pkmf;

/// The configured list decides, because subscription data names no Relay Service Codes.
pub(crate) async fn authorise(
    pkmf: &Nf<Pkmf>,
    supi: &Supi,
    code: RelayServiceCode,
    deadline: Deadline,
) -> Result<(), Problem> {
    let service =
        pkmf.config.relay_services.iter().find(|service| {
            service.code == code && service.supis.iter().any(|pattern| pattern.matches(supi))
        });
    let service =
        service.ok_or(Cause::UeNotAuthorized.because("the UE is not listed for this Relay Service Code"))?;
    match !pkmf.config.check_subscription
        || Box::pin(is_subscribed(pkmf, supi, service.layer, deadline)).await?
    {
        true => Ok(()),
        false => Err(Cause::UeNotAuthorized
            .because(format!("the subscription does not allow a layer-{} remote UE", service.layer))),
    }
}

/// TS 29.503 6.1.6.2.76.
async fn is_subscribed(pkmf: &Nf<Pkmf>, supi: &Supi, layer: u8, deadline: Deadline) -> Result<bool, Problem> {
    let request =
        Request::new(Method::GET, format!("/nudm-sdm/v2/{}/prose-data", segment(supi.as_str())), deadline);
    let response = pkmf
        .consumer()
        .call(&Target::udm_of(supi, None), request.with_scope("nudm-sdm:prose-data:read"))
        .await?;
    match response.status {
        StatusCode::OK => {
            let data: Value = response.json(NfType::Udm)?;
            Ok(data
                .pointer(&format!("/proseServiceAuth/proseL{layer}RemoteAuth"))
                .is_some_and(|flag| flag == "AUTHORIZED"))
        }
        StatusCode::NOT_FOUND if response.is_about_the_resource() => Ok(false),
        _ => Err(response.unexpected(NfType::Udm)),
    }
}
