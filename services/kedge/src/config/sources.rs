//! Reads the file and the environment into one tree, and that into types.
//!
//! `config` only parses here. Its own conversions would take 2 for true, and `010` for "10".

use std::{collections::HashMap, ffi::OsString, fs, path::Path};

use anyhow::{Context, anyhow, bail};
use config::{Config, File, FileFormat};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

pub(super) fn read<T: DeserializeOwned>(
    file: Option<&Path>,
    environment: impl Iterator<Item = (OsString, OsString)>,
) -> anyhow::Result<T> {
    let mut tree = match file {
        Some(path) => read_file(path).with_context(|| path.display().to_string())?,
        None => Map::new().into(),
    };
    // A variable has no type. It is taken as text and, where that does not fit, in its other readings.
    let mut other_readings = HashMap::new();
    for (name, text) in environment {
        let name = name.to_string_lossy();
        let Some(key) = key_of(&name).filter(|_| !text.is_empty()) else { continue };
        let text = text.to_str().with_context(|| format!("{name}: expected UTF-8"))?;
        *entry(&mut tree, &key).with_context(|| format!("{name}: no such key"))? = text.into();
        let as_toml = parse(&format!("value = {text}"), FileFormat::Toml)
            .ok()
            .and_then(|mut table| table.get_mut("value").map(Value::take));
        let as_list = Value::from_iter(text.split(',').map(str::trim));
        other_readings.insert(key, ([as_list].into_iter().chain(as_toml).collect::<Vec<_>>(), None));
    }

    loop {
        let error = match serde_path_to_error::deserialize(&tree) {
            Ok(config) => return Ok(config),
            Err(error) => error,
        };
        let (key, why) = (error.path().to_string(), error.inner().to_string());
        match (other_readings.get_mut(&key), entry(&mut tree, &key)) {
            (Some((readings, first_error)), Some(value)) => {
                let first_error = first_error.get_or_insert(why);
                *value = readings.pop().ok_or_else(|| anyhow!("{key}: {first_error}"))?;
            }
            // In YAML, a section whose keys are all commented out is null.
            (_, Some(value @ Value::Null)) if why.contains("null, expected struct") => {
                *value = Map::new().into()
            }
            _ => bail!("{key}: {why}"),
        }
    }
}

fn read_file(path: &Path) -> anyhow::Result<Value> {
    let text = kedge_keys::decode_file(&fs::read(path)?)?;
    match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "toml" => parse(&text, FileFormat::Toml),
        Some(extension) if extension == "yaml" || extension == "yml" => parse(&text, FileFormat::Yaml),
        _ => bail!("the name must end in .toml, .yaml or .yml, which tells the format"),
    }
}

fn parse(text: &str, format: FileFormat) -> anyhow::Result<Value> {
    Config::builder()
        .add_source(File::from_str(text, format))
        .build()
        .and_then(Config::try_deserialize)
        .map_err(|error| {
            // The excerpt of the file, which is set off by bars, could show a password.
            let error = error.to_string();
            anyhow!(
                "{}",
                error
                    .lines()
                    .filter(|line| !line.contains(" |") && !line.is_empty())
                    .collect::<Vec<_>>()
                    .join(": ")
            )
        })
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

/// The place of a key in the tree, which is made if need be.
fn entry<'a>(tree: &'a mut Value, key: &str) -> Option<&'a mut Value> {
    key.split(['.', '[']).try_fold(tree, |node, part| {
        let index = part.strip_suffix(']').and_then(|index| index.parse::<usize>().ok());
        if node.is_null() {
            *node = if index.is_some() { Value::Array(Vec::new()) } else { Map::new().into() };
        }
        match (node, index) {
            (Value::Array(items), Some(index)) => {
                items.resize(items.len().max(index + 1), Value::Null);
                items.get_mut(index)
            }
            (Value::Object(table), None) => Some(table.entry(part).or_insert(Value::Null)),
            _ => None,
        }
    })
}
