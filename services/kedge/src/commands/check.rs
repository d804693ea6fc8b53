//! `kedge config check`.

use anyhow::ensure;
use clap::Subcommand;
use kedge_store::Keyring;
use serde_json::{Map, Value, json};

use super::Context;
use crate::roles::Roles;

#[derive(Subcommand)]
pub(super) enum ConfigCommand {
    /// Read the configuration and the files that it names, and report what is unsafe. Connects to nothing
    Check {
        /// Fail on a warning too
        #[arg(long)]
        strict: bool,
    },
}

impl ConfigCommand {
    pub(super) fn run(self, context: &Context) -> anyhow::Result<()> {
        let Self::Check { strict } = self;
        let report = check(context);
        match &report {
            Ok(report) => context.output.print(report)?,
            Err(error) if context.output.json => {
                context.output.print(&json!({ "valid": false, "error": format!("{error:#}") }))?
            }
            Err(_) => {}
        }
        let is_safe = report?.get("warnings") == Some(&json!([]));
        ensure!(is_safe || !strict, "the configuration has unsafe settings");
        Ok(())
    }
}

fn check(context: &Context) -> anyhow::Result<Value> {
    let config = context.config()?;
    Roles::new(&config)?;
    // The embedded store makes its own.
    if config.store.url.is_some() || config.store.key_file.exists() {
        Keyring::load(&config.store.key_file)?;
    }
    let instance = |role| (format!("{role}"), json!(config.set.identity(role, &config.plmn()).instance_id));
    Ok(json!({
        "valid": true,
        "plmn": config.plmn().to_string(),
        "api_root": config.sbi.api_root(config.sbi.listen),
        "store": config.store.to_string(),
        "nf_instance_ids": config.roles().into_iter().map(instance).collect::<Map<_, _>>(),
        "warnings": config.warnings(),
    }))
}
