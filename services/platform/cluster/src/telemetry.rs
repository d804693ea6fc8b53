//! What the platform counts and times.

use std::{sync::LazyLock, time::Instant};

use futures_util::FutureExt;
use kedge_sbi::{
    Cause, NfType, Problem, Throttle,
    metrics::{self, Counter, Histogram, Label},
    trace::{self, SpanKind},
};
use kedge_store::StoreError;

/// `way` is how a request left this member, and `to` whether for another member or another set.
pub(crate) fn count_routed(role: NfType, way: &'static str, to: &'static str) {
    static ROUTED: LazyLock<Counter<u64>> = LazyLock::new(|| {
        metrics::counter("kedge.routed", "Requests that belonged elsewhere, by the way they went")
    });
    ROUTED.add(1, &[Label::new("role", role.as_str()), Label::new("to", to), Label::new("way", way)]);
}

pub(crate) fn count_follow_up(role: NfType, result: &'static str) {
    static TRIES: LazyLock<Counter<u64>> =
        LazyLock::new(|| metrics::counter("kedge.follow_ups", "Tries of follow-up work, by result"));
    TRIES.add(1, &[Label::new("result", result), Label::new("role", role.as_str())]);
}

/// Runs a call to the store, in a span and against the clock.
pub(crate) fn measured<T>(
    name: &'static str,
    call: impl Future<Output = Result<T, StoreError>>,
) -> impl Future<Output = Result<T, Problem>> {
    let started = Instant::now();
    trace::step(SpanKind::Client, name, call).map(move |result| {
        time_store_call(name, started, result.is_ok());
        result.map_err(store_trouble)
    })
}

fn time_store_call(name: &'static str, started: Instant, is_ok: bool) {
    static CALLS: LazyLock<Histogram<f64>> = LazyLock::new(|| {
        metrics::seconds("kedge.store.duration", "Calls to the store, by operation and result")
    });
    let labels = [
        Label::new("operation", name.trim_start_matches("store ")),
        Label::new("result", if is_ok { "ok" } else { "error" }),
    ];
    CALLS.record(started.elapsed().as_secs_f64(), &labels);
}

/// Trouble is always a 5xx: on a 404, an AMF would tell the phone to stop using its SIM.
fn store_trouble(error: StoreError) -> Problem {
    static THROTTLE: Throttle = Throttle::new();
    if THROTTLE.allows() {
        tracing::warn!(why = error.to_string(), "the store fails");
    }
    match error {
        // Addresses and file names are for the operator.
        StoreError::Unavailable(_) | StoreError::Broken(_) | StoreError::Misconfigured(_) => {
            Cause::SystemFailure.because("the store is unavailable")
        }
        StoreError::NewerFormat(_) | StoreError::DoesNotOpen => {
            Cause::SystemFailure.because(error.to_string())
        }
    }
}
