//! Metrics and traces, and the `[telemetry]` section of the configuration.
//!
//! Exporters run on threads of their own behind bounded queues, so a dead collector costs no request.

use std::time::Duration;

use anyhow::Context;
use kedge_sbi::{ApiRoot, Dialler};
use opentelemetry::{KeyValue, global};
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithTonicConfig};
use opentelemetry_sdk::{
    Resource,
    metrics::{PeriodicReader, SdkMeterProvider},
    trace::{Sampler, SdkTracerProvider},
};
use prometheus::{Registry, TextEncoder};
use serde::Deserialize;

use crate::config::Config;

const EXPORT_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TelemetryConfig {
    /// A collector's gRPC address.
    otlp_endpoint: Option<ApiRoot>,
    /// Of the requests that bring no decision of their own.
    sample_ratio: f64,
    /// Off for a collector that takes only traces.
    export_metrics: bool,
    #[serde(with = "humantime_serde")]
    export_interval: Duration,
}

impl Default for TelemetryConfig {
    fn default() -> Self {
        Self {
            otlp_endpoint: None,
            sample_ratio: 0.01,
            export_metrics: true,
            export_interval: Duration::from_secs(30),
        }
    }
}

impl TelemetryConfig {
    pub(crate) fn check(&self) -> Result<(), String> {
        match (0.0..=1.0).contains(&self.sample_ratio) {
            false => Err("telemetry.sample_ratio: expected 0 to 1".into()),
            true if self.export_interval < Duration::from_secs(1) => {
                Err("telemetry.export_interval: expected at least 1s".into())
            }
            true => Ok(()),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Telemetry {
    registry: Registry,
    traces: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// Must come before the first instrument is made.
    pub(crate) fn start(config: &Config, dialler: &Dialler) -> anyhow::Result<Self> {
        let TelemetryConfig { otlp_endpoint, sample_ratio, export_metrics, export_interval } =
            &config.telemetry;
        let resource = Resource::builder().with_service_name("kedge").with_attributes([
            KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
            KeyValue::new("service.instance.id", config.set.member.as_str().to_owned()),
            KeyValue::new("kedge.set", config.set.id.as_str().to_owned()),
        ]);
        let (resource, registry, mut traces) = (resource.build(), Registry::new(), None);
        let page = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .scope_info_enabled(false)
            .build()?;
        let mut metrics = SdkMeterProvider::builder().with_resource(resource.clone()).with_reader(page);

        if let Some(collector) = otlp_endpoint {
            let endpoint = kedge_cluster::GrpcEndpoint::new(collector, dialler, |endpoint| {
                endpoint.connect_timeout(EXPORT_TIMEOUT).timeout(EXPORT_TIMEOUT)
            });
            let channel = endpoint.context("telemetry.otlp_endpoint: not a gRPC address")?.channel();
            if *export_metrics {
                let exporter =
                    MetricExporter::builder().with_tonic().with_channel(channel.clone()).build()?;
                metrics = metrics
                    .with_reader(PeriodicReader::builder(exporter).with_interval(*export_interval).build());
            }
            let provider = SdkTracerProvider::builder()
                .with_resource(resource)
                .with_sampler(Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(*sample_ratio))))
                .with_batch_exporter(SpanExporter::builder().with_tonic().with_channel(channel).build()?);
            global::set_tracer_provider(traces.insert(provider.build()).clone());
        }
        global::set_meter_provider(metrics.build());
        Ok(Self { registry, traces })
    }

    /// In the text format of Prometheus.
    pub(crate) fn page(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }

    /// Sends the last spans, if the collector takes them soon.
    pub(crate) async fn stop(self) {
        if let Some(traces) = self.traces {
            tokio::task::spawn_blocking(move || traces.shutdown_with_timeout(EXPORT_TIMEOUT).ok()).await.ok();
        }
    }
}
