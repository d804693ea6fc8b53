//! What the end of an authentication changes, whatever its method.

use std::{sync::LazyLock, time::Duration};

use kedge_cluster::Turn;
use kedge_keys::{KAusf, Supi};
use kedge_sbi::{
    Problem,
    metrics::{self, Label},
};

use crate::{
    Ausf, akma, auth_event,
    config::AkmaPolicy,
    context::{Challenge, Counter, Purpose, Remnant, SecurityContext},
};

/// How long the result of an anonymous device is kept for its AMF to remove.
const KEEP_ANONYMOUS: Duration = Duration::from_secs(7 * 24 * 3600);

const KEEP_ROUTING_INDICATOR: Duration = Duration::from_secs(30 * 24 * 3600);

/// Longer than clocks may differ.
const KEEP_TIME: Duration = Duration::from_secs(15);

/// The UE has proved that it is `supi`.
pub(crate) fn succeed(ausf: &Ausf, turn: &mut Turn<Ausf>, supi: &Supi, challenge: &Challenge, k_ausf: KAusf) {
    if turn.context.supi.replace(supi.clone()).is_some_and(|claimed| claimed.is_anonymous()) {
        // This record is the session's own, so no later authentication will tidy it up.
        turn.context.discard = Some(turn.now + KEEP_ANONYMOUS);
    }
    if let Purpose::Registration { akma } = challenge.purpose {
        let security = new_security_context(ausf, turn, challenge, k_ausf, akma);
        match akma {
            true => akma::derive_anchor_key(ausf, turn, supi, &security),
            false => akma::withdraw_anchor_key(turn),
        }
        turn.context.security = Some(security);
    }
    if challenge.purpose != Purpose::Nswo {
        auth_event::record_success(turn, supi, challenge);
    }
}

/// The UE has not. No stored key changes.
pub(crate) fn fail(ausf: &Ausf, turn: &mut Turn<Ausf>, supi: &Supi, challenge: &Challenge) {
    if ausf.config.report_failures && challenge.purpose != Purpose::Nswo && !supi.is_anonymous() {
        auth_event::record_failure(turn, supi, challenge);
    }
}

fn new_security_context(
    ausf: &Ausf,
    turn: &mut Turn<Ausf>,
    challenge: &Challenge,
    k_ausf: KAusf,
    akma: bool,
) -> SecurityContext {
    // A UDM that hands out one vector twice must not make the counters start again under its key.
    let same_key = turn.context.security.clone().filter(|old| old.k_ausf == k_ausf);
    clear_security_context(ausf, turn);
    let previous = turn.context.remnant.take();
    SecurityContext {
        // The AAnF orders keys by this time, so it must rise even if a member's clock is behind.
        established: previous
            .as_ref()
            .map_or(turn.now, |old| turn.now.max(old.established + Duration::from_micros(1))),
        routing_indicator: challenge.routing_indicator.clone().or_else(|| previous?.routing_indicator),
        counter_sor: same_key.as_ref().map_or(Counter::FIRST, |old| old.counter_sor),
        counter_upu: same_key.as_ref().map_or(Counter::FIRST, |old| old.counter_upu),
        reported_by: ausf.instance_id,
        k_ausf,
        akma,
    }
}

/// Drops K_AUSF and its counters.
pub(crate) fn clear_security_context(ausf: &Ausf, turn: &mut Turn<Ausf>) {
    let Some(SecurityContext { established, routing_indicator, .. }) = turn.context.security.take() else {
        return;
    };
    // A UDM that knows nothing of AKMA gives no RID, and neither does an AMF that asks by SUPI.
    let needs_rid = ausf.config.akma == AkmaPolicy::Always && routing_indicator.is_some();
    let forgotten = turn.now + if needs_rid { KEEP_ROUTING_INDICATOR } else { KEEP_TIME };
    turn.context.remnant = Some(Remnant { established, routing_indicator, forgotten });
}

/// Counts an authentication that has ended: in success or failure, or in a refusal.
pub(crate) fn count(method: &'static str, succeeded: Result<bool, &Problem>) {
    static ENDED: LazyLock<metrics::Counter<u64>> = LazyLock::new(|| {
        metrics::counter(
            "kedge.authentications",
            "Authentications that have ended, by method and by result or cause",
        )
    });
    let result = match succeeded {
        Ok(true) => "success",
        Ok(false) => "failure",
        Err(problem) => problem.cause().name().unwrap_or("OTHER"),
    };
    ENDED.add(1, &[Label::new("method", method), Label::new("result", result)]);
}
