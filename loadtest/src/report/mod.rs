//! What a run, a benchmark or a drill has found: on the terminal, as JSON and as one HTML page.

mod html;
mod plot;

use std::{fs, path::PathBuf, time::Duration};

use anyhow::Context;
use clap::{Args, ValueEnum};
use serde::Serialize;
use serde_json::{Value, json};

pub(crate) use self::plot::{Plot, Series};
use crate::recording::Summary;

#[derive(Args, Clone)]
pub(crate) struct Output {
    /// The folder for the JSON and the HTML page
    #[arg(long, value_name = "FOLDER", default_value = "target/load")]
    out: PathBuf,
}

#[derive(Serialize)]
pub(crate) struct Report {
    pub name: String,
    pub checks: Vec<Check>,
    #[serde(flatten)]
    pub facts: Value,
    pub load: Option<Summary>,
    pub marks: Vec<Mark>,
    /// Beside those of the load.
    pub plots: Vec<Plot>,
}

/// A target or an invariant.
#[derive(Serialize)]
pub(crate) struct Check {
    pub what: String,
    pub found: String,
    pub met: bool,
}

/// A moment to show on the plots.
#[derive(Serialize)]
pub(crate) struct Mark {
    pub at: f64,
    pub label: String,
}

impl Mark {
    pub(crate) fn new(at: Duration, label: impl Into<String>) -> Self {
        Self { at: at.as_secs_f64(), label: label.into() }
    }
}

impl Check {
    fn word(&self) -> &'static str {
        if self.met { "met" } else { "MISSED" }
    }
}

impl Report {
    /// `facts` is an object.
    pub(crate) fn new(name: impl Into<String>, facts: Value) -> Self {
        Self {
            name: name.into(),
            checks: Vec::new(),
            facts,
            load: None,
            marks: Vec::new(),
            plots: Vec::new(),
        }
    }

    pub(crate) fn check(&mut self, what: impl Into<String>, found: impl Into<String>, met: bool) {
        self.checks.push(Check { what: what.into(), found: found.into(), met });
    }

    /// The facts and the totals of the load, one to a line.
    fn rows(&self) -> Vec<(String, String)> {
        let mut rows = Vec::new();
        flatten("", &self.facts, &mut rows);
        flatten("", &json!(self.load), &mut rows);
        rows
    }
}

fn flatten(name: &str, value: &Value, rows: &mut Vec<(String, String)>) {
    match value {
        Value::Null => {}
        Value::Object(fields) if name.is_empty() || fields.values().any(|field| !field.is_number()) => {
            for (key, field) in fields {
                flatten(format!("{name} {}", key.replace('_', " ")).trim_start(), field, rows);
            }
        }
        other => rows.extend(Some((name.into(), text(other))).filter(|(_, text)| !text.is_empty())),
    }
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => format!("{:.2}", number.as_f64().unwrap_or_default()),
        Value::Array(items) => items.iter().map(text).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => {
            fields.iter().map(|(key, field)| format!("{key}: {}", text(field))).collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}

impl Output {
    pub(crate) fn publish(&self, report: &Report) -> anyhow::Result<()> {
        let rows = report.rows();
        let width = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        println!("{}", report.name);
        rows.iter().for_each(|(name, value)| println!("  {name:width$}  {value}"));
        report
            .checks
            .iter()
            .for_each(|check| println!("  {:6}  {}: {}", check.word(), check.what, check.found));

        let mut data = json!(report);
        kedge_lab::rig::merge(
            &mut data,
            json!({ "timeline": report.load.as_ref().map(|load| &load.timeline) }),
        );
        self.write(&format!("{}.json", report.name), &format!("{data:#}\n"))?;
        self.write(&format!("{}.html", report.name), &html::page(report))
    }

    pub(crate) fn write(&self, name: &str, content: &str) -> anyhow::Result<()> {
        let file = self.out.join(name);
        let written = fs::create_dir_all(&self.out).and_then(|()| fs::write(&file, content));
        written.with_context(|| format!("cannot write {}", file.display()))?;
        println!("  wrote {}", file.display());
        Ok(())
    }
}

/// The name of a choice on the command line.
pub(crate) fn name_of(choice: &impl ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
