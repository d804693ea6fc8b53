//! A Kedge member.

use std::{
    fs,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use anyhow::{Context, ensure};
use kedge_sbi::{ApiRoot, Client, Deadline, Method, Request, Response};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Process, Signal, eventually, free_address};

/// How to run `kedge`.
#[derive(Clone)]
pub struct Program {
    path: PathBuf,
    subcommand: Option<&'static str>,
}

impl Program {
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self { path: path.into(), subcommand: None }
    }

    /// For a program that has all of `kedge` behind a subcommand.
    pub fn behind(self, subcommand: &'static str) -> Self {
        Self { subcommand: Some(subcommand), ..self }
    }

    /// The running program, which has all of `kedge` behind a subcommand of that name.
    pub fn built_in() -> anyhow::Result<Self> {
        Ok(Self::at(std::env::current_exe()?).behind("kedge"))
    }

    /// Takes no settings from the environment of the caller.
    pub fn command(&self) -> Command {
        let mut command = Command::new(&self.path);
        command.args(self.subcommand);
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("KEDGE_"))
        {
            command.env_remove(name);
        }
        command
    }
}

pub struct Member {
    pub process: Process,
    pub sbi: ApiRoot,
    pub admin: ApiRoot,
    /// It listens there only if it has that role.
    pub nef: ApiRoot,
    pub grpc: SocketAddr,
    program: Program,
    config: Value,
    client: Client,
    folder: TempDir,
}

impl Member {
    /// Starts a member on free ports, in a folder of its own, and waits until it is ready.
    pub async fn start(program: &Program, config: Value) -> anyhow::Result<Self> {
        let mut member = Self::spawn(program, config)?;
        member.ready().await?;
        Ok(member)
    }

    pub fn spawn(program: &Program, settings: Value) -> anyhow::Result<Self> {
        let mut config = json!({ "sbi": { "listen": free_address()? }, "admin": { "listen": free_address()? }, "set": { "listen": free_address()? }, "nef": { "listen": free_address()? } });
        merge(&mut config, settings);
        let address = |section| {
            config.pointer(section).and_then(Value::as_str).unwrap_or_default().parse::<SocketAddr>()
        };

        let folder = tempfile::Builder::new().prefix("kedge-").tempdir()?;
        // JSON is YAML.
        fs::write(folder.path().join("kedge.yaml"), config.to_string())?;
        let mut command = program.command();
        command.args(["serve", "--config", "kedge.yaml"]);
        Ok(Self {
            process: Process::start(command, folder.path())?,
            sbi: ApiRoot::of(address("/sbi/listen")?, config.pointer("/sbi/tls").is_some()),
            nef: ApiRoot::of(address("/nef/listen")?, config.pointer("/nef/tls").is_some()),
            admin: ApiRoot::of(address("/admin/listen")?, false),
            grpc: address("/set/listen")?,
            program: program.clone(),
            config,
            client: Client::default(),
            folder,
        })
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// `kedge`, with this member's configuration.
    pub fn command(&self) -> Command {
        let mut command = self.program.command();
        command.current_dir(self.folder()).env("KEDGE_CONFIG", "kedge.yaml");
        command
    }

    pub async fn ready(&mut self) -> anyhow::Result<()> {
        let settled = eventually("the member is ready", async || match self.process.exit_status() {
            Some(_) => Some(false),
            None => self.is_ready().await.then_some(true),
        });
        let is_ready = settled.await.with_context(|| self.process.log())?;
        ensure!(is_ready, "the member has exited:\n{}", self.process.log());
        Ok(())
    }

    pub async fn is_ready(&self) -> bool {
        self.get("/readyz").await.is_some_and(|response| response.status.is_success())
    }

    /// The member's `/status`, or null if it gives none.
    pub async fn status(&self) -> Value {
        self.get("/status")
            .await
            .and_then(|response| serde_json::from_slice(&response.body).ok())
            .unwrap_or_default()
    }

    /// How many members this one sees serving, itself included.
    pub async fn members_up(&self) -> usize {
        let status = self.status().await;
        let members = status.get("members").and_then(Value::as_array).into_iter().flatten();
        members.filter(|member| member.get("up") == Some(&Value::Bool(true))).count()
    }

    /// A page of the admin listener.
    pub async fn get(&self, path: &str) -> Option<Response> {
        self.client
            .send(&self.admin, &Request::new(Method::GET, path, Deadline::after(Duration::from_secs(5))))
            .await
            .ok()
    }

    /// SIGTERM, and a clean exit.
    pub async fn drain(&mut self) -> anyhow::Result<()> {
        self.process.signal(Signal::TERM);
        let status = self.process.exited().await?;
        ensure!(status.success(), "the member ended with {status}:\n{}", self.process.log());
        Ok(())
    }

    /// Kills the member if it still runs, and starts it again with the same ports and data.
    pub async fn restart(&mut self) -> anyhow::Result<()> {
        self.restart_with(json!({})).await
    }

    pub async fn restart_with(&mut self, settings: Value) -> anyhow::Result<()> {
        merge(&mut self.config, settings);
        fs::write(self.folder().join("kedge.yaml"), self.config.to_string())?;
        self.process.start_again()?;
        self.ready().await
    }
}

/// Lays `over` on `base`, section by section.
pub fn merge(base: &mut Value, over: Value) {
    match (base, over) {
        (Value::Object(base), Value::Object(over)) => {
            over.into_iter().for_each(|(key, value)| merge(base.entry(key).or_insert(Value::Null), value))
        }
        (base, over) => *base = over,
    }
}
