//! Results, for a reader or for a program.

use std::io::{self, Write};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

#[derive(Args)]
pub(super) struct Output {
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Output {
    pub(super) fn print(&self, result: &Value) -> anyhow::Result<()> {
        self.print_as(result, &outline(result, ""))
    }

    pub(super) fn print_as(&self, result: &Value, readable: &[String]) -> anyhow::Result<()> {
        let text = if self.json { format!("{result:#}") } else { readable.join("\n") };
        match writeln!(io::stdout(), "{text}") {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => Ok(written?),
        }
    }
}

/// Nested names and values, one to a line.
pub(super) fn outline(value: &Value, indent: &str) -> Vec<String> {
    let entries: Vec<(String, &Value)> = match value {
        Value::Object(members) => {
            members.iter().map(|(name, value)| (format!("{}:", name.replace('_', " ")), value)).collect()
        }
        Value::Array(items) => (1..).zip(items).map(|(number, item)| (format!("{number}."), item)).collect(),
        _ => return vec![format!("{indent}{}", inline(value).unwrap_or_default())],
    };
    let width = entries.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    let lines = entries.into_iter().flat_map(|(label, value)| match inline(value) {
        Some(text) => vec![format!("{indent}{label:width$} {text}")],
        None => [vec![format!("{indent}{label}")], outline(value, &format!("{indent}  "))].concat(),
    });
    lines.collect()
}

/// A value that fits on one line.
pub(super) fn inline(value: &Value) -> Option<String> {
    match value {
        Value::Null => Some("none".into()),
        Value::Bool(yes) => Some(if *yes { "yes" } else { "no" }.into()),
        Value::Number(number) => Some(number.to_string()),
        // Some of it has come from peers.
        Value::String(text) => Some(text.replace(char::is_control, "\u{fffd}")),
        Value::Object(members) => members.is_empty().then(|| "none".into()),
        Value::Array(items) if items.is_empty() => Some("none".into()),
        Value::Array(items) => Some(items.iter().map(inline).collect::<Option<Vec<_>>>()?.join(", "))
            .filter(|line| line.len() < 80),
    }
}

/// Shown on a terminal only.
pub(super) fn progress(doing: &'static str, total: Option<u64>) -> ProgressBar {
    let template = if total.is_some() {
        "{msg} {wide_bar} {human_pos}/{human_len}, {eta} to go"
    } else {
        "{msg} {human_pos} so far, in {elapsed}"
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    total
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style)
        .with_message(doing)
        .with_finish(ProgressFinish::AndClear)
}
