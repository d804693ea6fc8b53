//! The log, and the `[log]` section of the configuration.

use std::io;

use kedge_sbi::{audit, trace};

use serde::Deserialize;
use tracing::{Event, Subscriber, level_filters::LevelFilter};
use tracing_subscriber::{
    filter::Targets,
    fmt::{self, FmtContext, FormatEvent, FormatFields, format::Writer, writer::MakeWriterExt},
    prelude::*,
    registry::LookupSpan,
};

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LogConfig {
    level: Level,
    format: Format,
    /// Whatever the level.
    audit: bool,
}

impl Default for LogConfig {
    fn default() -> Self {
        Self { level: Level::default(), format: Format::default(), audit: true }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Text,
    Json,
}

pub(crate) fn start(config: &LogConfig) {
    let level = match config.level {
        Level::Error => LevelFilter::ERROR,
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    // Libraries stay quiet at any level: their detail would include paths, and so SUPIs.
    let audit_level = if config.audit { LevelFilter::INFO } else { LevelFilter::OFF };
    let filter = Targets::new()
        .with_target("kedge", level)
        .with_target(audit::TARGET, audit_level)
        .with_default(LevelFilter::ERROR);
    let writer = (|| audit::Buffer).with_filter(|line| line.target() == audit::TARGET).or_else(io::stderr);
    let (layer, format) = (
        fmt::layer().with_writer(writer).with_ansi(false),
        fmt::format().with_target(false).with_ansi(false),
    );
    let lines = match config.format {
        Format::Text => layer.event_format(WithTraceId(format, Format::Text)).boxed(),
        Format::Json => {
            layer.json().event_format(WithTraceId(format.json().flatten_event(true), Format::Json)).boxed()
        }
    };
    tracing_subscriber::registry().with(filter).with(lines).init();
}

/// Ends each line with the id of its trace, if it has one.
struct WithTraceId<F>(F, Format);

impl<S, N, F> FormatEvent<S, N> for WithTraceId<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<S, N>,
        mut writer: Writer,
        event: &Event,
    ) -> std::fmt::Result {
        let Some(id) = trace::current_id() else { return self.0.format_event(context, writer, event) };
        let mut line = String::new();
        self.0.format_event(context, Writer::new(&mut line), event)?;
        match (&self.1, line.trim_end()) {
            (Format::Text, line) => writeln!(writer, "{line} trace_id={id}"),
            (Format::Json, line) => {
                writeln!(writer, r#"{},"trace_id":"{id}"}}"#, line.strip_suffix('}').unwrap_or(line))
            }
        }
    }
}
