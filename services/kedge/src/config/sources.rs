//! Reads the file and the environment into one tree, and that into types.

use std::{ffi::OsString, fs, path::Path};

use anyhow::{Context, anyhow, bail};
use config::{Config, File, FileFormat, Value, ValueKind};
use serde::de::DeserializeOwned;

/// In a variable, these lists may be written with commas.
const LISTS: [&str; 3] = ["roles", "set.routing_indicators", "ausf.serving_networks"];

pub(super) fn read<T: DeserializeOwned>(
    file: Option<&Path>,
    environment: impl Iterator<Item = (OsString, OsString)>,
) -> anyhow::Result<T> {
    let mut builder = Config::builder();
    if let Some(path) = file {
        builder = builder.add_source(read_file(path).with_context(|| path.display().to_string())?);
    }
    for (name, text) in environment {
        let name = name.to_string_lossy();
        let Some(key) = key_of(&name).filter(|_| !text.is_empty()) else { continue };
        let text = text.to_str().with_context(|| format!("{name}: expected UTF-8"))?;
        builder = builder.set_override(&key, value_of(&key, text)).with_context(|| name.into_owned())?;
    }

    let mut tree = builder.build()?.cache;
    drop_empty_values(&mut tree);
    serde_path_to_error::deserialize(tree).map_err(|error| {
        let why = error.inner().to_string();
        // `config` appends its own, less exact, idea of the key.
        anyhow!("{}: {}", error.path(), why.split(" for key `").next().unwrap_or_default())
    })
}

fn read_file(path: &Path) -> anyhow::Result<Config> {
    let text = kedge_keys::decode_file(&fs::read(path)?)?;
    let format = match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "toml" => FileFormat::Toml,
        Some(extension) if extension == "yaml" || extension == "yml" => FileFormat::Yaml,
        _ => bail!("the name must end in .toml, .yaml or .yml, which tells the format"),
    };
    Config::builder().add_source(File::from_str(&text, format)).build().map_err(|error| anyhow!("{error}"))
}

/// `KEDGE_AANF__AFS__0__FQDN` is `aanf.afs[0].fqdn`.
///
/// Names without a double underscore are left alone: Kubernetes makes up `KEDGE_PORT` and more.
fn key_of(variable: &str) -> Option<String> {
    let name = variable.strip_prefix("KEDGE_").filter(|name| name.contains("__") || *name == "ROLES")?;
    let parts = name.split("__").map(|part| match part.parse::<u8>() {
        Ok(index) => format!("[{index}]"),
        Err(_) => format!(".{}", part.to_ascii_lowercase()),
    });
    Some(parts.collect::<String>().trim_start_matches('.').to_owned())
}

/// Text stays text, so `01` keeps its zero. Only lists and tables are parsed, as TOML.
fn value_of(key: &str, text: &str) -> Value {
    let as_toml = || {
        let document = File::from_str(&format!("value = {text}"), FileFormat::Toml);
        Config::builder().add_source(document).build().ok()?.get("value").ok()
    };
    match text.starts_with(['[', '{']).then(as_toml).flatten() {
        Some(value) => value,
        None if LISTS.contains(&key) => text.split(',').map(str::trim).collect::<Vec<_>>().into(),
        None => text.into(),
    }
}

/// In YAML, a section whose keys are all commented out is null.
fn drop_empty_values(value: &mut Value) {
    if let ValueKind::Table(table) = &mut value.kind {
        table.retain(|_, value| value.kind != ValueKind::Nil);
        table.values_mut().for_each(drop_empty_values);
    }
}
