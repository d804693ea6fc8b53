//! Makes OpenTelemetry instruments. One that is made before the provider is installed records nothing.

pub use opentelemetry::{
    KeyValue as Label,
    metrics::{AsyncInstrument, Counter, Histogram},
};
use opentelemetry::{global, metrics::Meter};

fn meter() -> Meter {
    global::meter("kedge")
}

pub fn counter(name: &'static str, description: &'static str) -> Counter<u64> {
    meter().u64_counter(name).with_description(description).build()
}

pub fn seconds(name: &'static str, description: &'static str) -> Histogram<f64> {
    let bounds = vec![0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0];
    meter().f64_histogram(name).with_description(description).with_unit("s").with_boundaries(bounds).build()
}

/// `observe` runs whenever the metrics are collected.
pub fn gauge(
    name: &'static str,
    description: &'static str,
    observe: impl Fn(&dyn AsyncInstrument<u64>) + Send + Sync + 'static,
) {
    meter().u64_observable_gauge(name).with_description(description).with_callback(observe).build();
}
