//! The containers of a Compose project, through the docker command.

use std::{process::Stdio, time::Duration};

use anyhow::{Context, ensure};
use serde_json::Value;
use tokio::{process::Command, time::timeout};

const TIMEOUT: Duration = Duration::from_secs(60);

pub(super) async fn docker(arguments: &[&str]) -> anyhow::Result<String> {
    let line = format!("docker {}", arguments.join(" "));
    let output = Command::new("docker").args(arguments).stdin(Stdio::null()).kill_on_drop(true).output();
    let output = timeout(TIMEOUT, output).await.context(line.clone())?.context(line.clone())?;
    ensure!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

pub(super) struct Container {
    pub id: String,
    pub service: &'static str,
    details: Value,
}

impl Container {
    pub(super) async fn find(project: &str, service: &'static str) -> anyhow::Result<Self> {
        let label = |name, value| format!("--filter=label=com.docker.compose.{name}={value}");
        let ids = docker(&["ps", "--quiet", &label("project", project), &label("service", service)]).await?;
        let id = ids
            .lines()
            .next()
            .with_context(|| format!("{service} of the project {project} is not running"))?;
        let details = serde_json::from_str(&docker(&["inspect", "--format={{json .}}", id]).await?)?;
        Ok(Self { id: id.into(), service, details })
    }

    pub(super) fn variable(&self, name: &str) -> anyhow::Result<&str> {
        let variables = self.details.pointer("/Config/Env").and_then(Value::as_array).into_iter().flatten();
        let mut values = variables.filter_map(|line| line.as_str()?.strip_prefix(name)?.strip_prefix('='));
        values.next().with_context(|| format!("{} has no {name}", self.service))
    }

    /// The host's port for the listener whose address is in this variable.
    pub(super) fn published_port(&self, variable: &str) -> anyhow::Result<u16> {
        let port = self.variable(variable)?.rsplit(':').next().unwrap_or_default();
        let published = self.details.pointer(&format!("/NetworkSettings/Ports/{port}~1tcp/0/HostPort"));
        let published = published.and_then(|port| port.as_str()?.parse().ok());
        published.with_context(|| format!("{} does not publish its port {port}", self.service))
    }

    pub(super) fn network(&self) -> anyhow::Result<&str> {
        let networks = self.details.pointer("/NetworkSettings/Networks").and_then(Value::as_object);
        Ok(networks
            .and_then(|all| all.keys().next())
            .with_context(|| format!("{} has no network", self.service))?)
    }
}

/// The command that undoes a fault. The stack outlives the drill, so it also runs if that breaks off.
pub(super) struct Repair<'a>(Option<&'a [&'a str]>);

impl<'a> Repair<'a> {
    pub(super) fn new(arguments: &'a [&'a str]) -> Self {
        Self(Some(arguments))
    }

    pub(super) async fn run(mut self) -> anyhow::Result<()> {
        docker(self.0.unwrap_or_default()).await?;
        self.0 = None;
        Ok(())
    }
}

impl Drop for Repair<'_> {
    fn drop(&mut self) {
        if let Some(arguments) = self.0 {
            std::process::Command::new("docker").args(arguments).stdout(Stdio::null()).status().ok();
        }
    }
}
