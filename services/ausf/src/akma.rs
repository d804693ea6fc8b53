//! Deriving the AKMA key after primary authentication (TS 33.535 6.1).

use kedge_cluster::{Nf, Turn};
use kedge_keys::{AKid, KAkma, Supi};
use kedge_sbi::{DateTime, Deadline, NfType, Problem, Request, StatusCode, Target, header};
use serde::Serialize;

use crate::{
    Ausf,
    context::{AnchorKey, Job, SecurityContext},
};

/// One slot, so that only the latest key is ever delivered.
const SLOT: &str = "akma";
const SCOPE: &str = "naanf-akma:anchorkey";

/// Step 3.
pub(crate) fn derive_anchor_key(ausf: &Ausf, turn: &mut Turn<Ausf>, supi: &Supi, security: &SecurityContext) {
    let rid = security.routing_indicator.clone().unwrap_or_default();
    let key = AnchorKey {
        a_kid: AKid::new(&rid, &security.k_ausf.a_tid(supi), ausf.config.a_tid_encoding, supi, &ausf.home),
        k_akma: security.k_ausf.k_akma(supi),
        authenticated: security.established,
    };
    turn.follow_up(SLOT, Job::RegisterAnchorKey(supi.clone(), key));
}

/// A key that was overtaken on its way may have replaced its successor at an AAnF that is not
/// Kedge's, so the successor is sent once more.
pub(crate) fn note_registered(ausf: &Ausf, turn: &mut Turn<Ausf>, supi: &Supi, key: &AnchorKey) {
    if let Some(latest) =
        turn.context.security.clone().filter(|latest| latest.akma && latest.established > key.authenticated)
    {
        derive_anchor_key(ausf, turn, supi, &latest);
    }
}

/// A key that has not reached the AAnF yet belongs to a K_AUSF that the UE no longer has.
pub(crate) fn withdraw_anchor_key(turn: &mut Turn<Ausf>) {
    turn.cancel(SLOT);
}

pub(crate) fn remove_anchor_key(turn: &mut Turn<Ausf>, supi: &Supi, security: &SecurityContext) {
    turn.follow_up(SLOT, Job::RemoveAnchorKey(supi.clone(), security.established));
}

#[derive(Serialize)]
struct CtxRemove<'a> {
    supi: &'a Supi,
}

#[derive(Serialize)]
struct AkmaKeyInfo<'a> {
    supi: &'a Supi,
    #[serde(rename = "aKId")]
    a_kid: &'a AKid,
    #[serde(rename = "kAkma")]
    k_akma: &'a KAkma,
}

/// Steps 4 and 5.
pub(crate) async fn register(
    ausf: &Nf<Ausf>,
    supi: &Supi,
    key: &AnchorKey,
    deadline: Deadline,
) -> Result<(), Problem> {
    let aanf = ausf.set().target_for(NfType::Aanf, key.a_kid.routing_indicator().as_ref());
    let info = AkmaKeyInfo { supi, a_kid: &key.a_kid, k_akma: &key.k_akma };
    let request = Request::post("/naanf-akma/v1/register-anchorkey", &info, deadline)
        .with_scope(SCOPE)
        .with_header(header::AUTHENTICATED_AT, key.authenticated);
    let response = ausf.consumer().call(&aanf, request).await?;
    response.settled(NfType::Aanf, "an anchor key").map(drop)
}

/// TS 33.535 6.6.
pub(crate) async fn remove(
    ausf: &Nf<Ausf>,
    supi: &Supi,
    authenticated: DateTime,
    deadline: Deadline,
) -> Result<(), Problem> {
    let request = Request::post("/naanf-akma/v1/remove-context", &CtxRemove { supi }, deadline)
        .with_scope(SCOPE)
        .with_header(header::AUTHENTICATED_AT, authenticated);
    match ausf.consumer().call(&Target::any(NfType::Aanf), request).await? {
        response if response.status == StatusCode::NOT_FOUND => Ok(()),
        response => response.settled(NfType::Aanf, "the removal of an anchor key").map(drop),
    }
}
