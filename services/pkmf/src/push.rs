//! A new UP-PRUK by GBA Push (TS 33.503 6.3.3.2.2 step 4c; Nbsp_GBA, TS 29.309 5.2.2.3).

use std::sync::Arc;

use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{Fqdn, PrukId, Supi, UpPruk, checked_text};
use kedge_sbi::{Cause, DateTime, Deadline, NfType, Problem, Request, Response, StatusCode, Target};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{Pkmf, context::Pruk, key_request::ResynchronizationInfo};

/// The oldest makes room.
const MAX_PENDING: usize = 8;

checked_text! {
    /// The GBA Push Info, which only the UE can open.
    pub(crate) Gpi,
    expected: "an even number of hex digits",
    valid: |text| !text.is_empty() && text.len() % 2 == 0 && text.bytes().all(|digit| digit.is_ascii_hexdigit()),
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PushInfoResponse {
    /// Ks_NAF, which is the UP-PRUK as it stands.
    me_key_material: UpPruk,
    gba_push_info: Gpi,
    key_expiry_time: Option<DateTime>,
}

pub(crate) async fn push_key(
    pkmf: &Arc<Nf<Pkmf>>,
    supi: &Supi,
    failure: Option<&ResynchronizationInfo>,
    deadline: Deadline,
) -> Result<(UpPruk, Gpi), Problem> {
    let ue = pkmf.store().name_of(supi.as_str());
    let counted = pkmf.ask(ue, CountPush, deadline).await?;

    let (id, wanted) =
        (PrukId::random(&pkmf.home), (DateTime::now() + pkmf.config.key_lifetime).whole_seconds());
    let request = Request::post(
        "/nbsp-gba/v1/push-info-retrieval",
        &push_info_request(pkmf, supi, &id, wanted, failure),
        deadline,
    );
    let response = pkmf.consumer().call(&Target::any(NfType::GbaBsf), request).await;
    // A BSF that is down must not use up the UE's allowance.
    if response
        .as_ref()
        .map_or_else(|error| error.was_never_delivered(), |response| response.status.is_server_error())
    {
        pkmf.ask(ue, UncountPush { counted }, deadline).await?;
    }
    let pushed = read(&response?)?;

    let pruk = Pruk {
        id: id.within(&pkmf.home),
        key: pushed.me_key_material.clone(),
        expires: pushed.key_expiry_time.unwrap_or(wanted).min(wanted),
    };
    pkmf.ask(ue, AwaitUse { supi: supi.clone(), pruk }, deadline).await?;
    Ok((pushed.me_key_material, pushed.gba_push_info))
}

fn push_info_request(
    pkmf: &Pkmf,
    supi: &Supi,
    id: &PrukId,
    expiry: DateTime,
    failure: Option<&ResynchronizationInfo>,
) -> impl Serialize + use<> {
    let (config, home) = (&pkmf.config, &pkmf.home);
    // TS 23.003 13.3.
    let impi = if supi.realm().is_some() {
        supi.bare().into_owned()
    } else {
        format!("{}@ims.{}.3gppnetwork.org", supi.bare(), home.labels())
    };
    let naf_fqdn = config
        .naf_fqdn
        .as_ref()
        .map(Fqdn::as_str)
        .map_or_else(|| format!("pkmf.{}", home.domain()), Into::into);
    let mut request = json!({
        "ueId": impi,
        "ueIdType": "PRIVATE",
        "uiccAppLabel": config.uicc_app_label,
        "nafId": { "nafFqdn": naf_fqdn, "uaSecProtId": config.ua_protocol_id },
        "ptId": id,
        "uiccOrMe": "GBA_ME",
        "requestedLifeTime": expiry,
    });
    if let Some((members, failure)) = request.as_object_mut().zip(failure) {
        members.extend([("rand".into(), json!(failure.rand)), ("auts".into(), json!(failure.auts))]);
    }
    request
}

/// The API has no application errors of its own (TS 29.309 6.1.7.3), so the status decides.
fn read(response: &Response) -> Result<PushInfoResponse, Problem> {
    match response.status {
        StatusCode::OK => response.json("BSF"),
        StatusCode::NOT_FOUND if response.is_about_the_resource() => {
            Err(Cause::UeNotFound.because("the BSF does not know this subscriber"))
        }
        StatusCode::FORBIDDEN if !response.challenges_our_token() => {
            Err(Cause::UeNotAuthorized.because("the BSF refuses to push a key to this UE"))
        }
        _ => Err(response.unexpected("BSF")),
    }
}

/// Anyone can make a SUCI, and each push costs an authentication vector.
#[derive(Serialize, Deserialize)]
pub(crate) struct CountPush;

impl Command for CountPush {
    type Role = Pkmf;
    type Reply = DateTime;
    const NAME: &'static str = "pkmf.count-push";

    fn decide(&self, pkmf: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<DateTime, Problem> {
        let (limit, counted) = (pkmf.config.max_pushes, turn.now + pkmf.config.push_interval);
        if turn.context.pushes.len() >= usize::from(limit.get()) {
            return Err(
                Cause::InsufficientResources.because(format!("this UE has been pushed {limit} keys lately"))
            );
        }
        turn.context.pushes.push(counted);
        Ok(counted)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct UncountPush {
    counted: DateTime,
}

impl Command for UncountPush {
    type Role = Pkmf;
    type Reply = ();
    const NAME: &'static str = "pkmf.uncount-push";
    const REPEATABLE: bool = true;

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<(), Problem> {
        turn.context.pushes.retain(|end| *end != self.counted);
        Ok(())
    }
}

/// Keeps a pushed key beside the old one, since nobody says whether it arrives.
#[derive(Serialize, Deserialize)]
pub(crate) struct AwaitUse {
    pub supi: Supi,
    pub pruk: Pruk,
}

impl Command for AwaitUse {
    type Role = Pkmf;
    type Reply = ();
    const NAME: &'static str = "pkmf.await-use";

    fn decide(&self, _: &Pkmf, turn: &mut Turn<Pkmf>) -> Result<(), Problem> {
        turn.publish(self.pruk.id.as_str());
        turn.context.supi = Some(self.supi.clone());
        turn.context.pending.push(self.pruk.clone());
        if turn.context.pending.len() > MAX_PENDING {
            turn.context.pending.remove(0);
        }
        Ok(())
    }
}
