//! The AUSF that Kedge is compared with.

use std::{fs, net::TcpStream, path::PathBuf, process::Command};

use anyhow::{Context, ensure};
use clap::Args;
use kedge_lab::rig::{Process, Signal, eventually};
use kedge_sbi::ApiRoot;
use rustix::process::{Pid, kill_process};
use tempfile::TempDir;

#[derive(Args)]
#[command(next_help_heading = "The other AUSF")]
pub(super) struct OtherAusf {
    /// Its address
    #[arg(long, value_name = "URL")]
    peer_url: Option<ApiRoot>,
    /// Its process, if it runs already
    #[arg(long, value_name = "PID", requires_all = ["peer_url", "serve_udm"], conflicts_with = "peer_command")]
    peer_pid: Option<u32>,
    /// A shell command that runs it, and gets the UDM's URL as one more argument
    #[arg(long, value_name = "COMMAND", requires = "peer_url")]
    peer_command: Option<String>,
    /// Where that command writes the AUSF's pid, if it leaves it running and returns
    #[arg(long, value_name = "FILE", requires = "peer_command")]
    peer_pid_file: Option<PathBuf>,
}

pub(super) struct Running {
    pub root: ApiRoot,
    pub pid: u32,
    /// Whether our command has left it behind, for us to end.
    is_daemon: bool,
    _command: Option<(Process, TempDir)>,
}

impl OtherAusf {
    pub(super) async fn start(&self, udm: &ApiRoot) -> anyhow::Result<Option<Running>> {
        let Some(root) = self.peer_url.clone() else { return Ok(None) };
        let Some(line) = &self.peer_command else {
            let pid = self.peer_pid.context("--peer-url needs --peer-pid or --peer-command")?;
            return Ok(Some(Running { root, pid, is_daemon: false, _command: None }));
        };
        let listens = || TcpStream::connect((root.host(), root.port())).is_ok();
        ensure!(!listens(), "something listens at {root} already");

        let (mut command, folder) = (Command::new("sh"), tempfile::tempdir()?);
        command.args(["-c", &format!("cd \"$1\" && exec {line} \"$2\""), "sh"]);
        command.arg(std::env::current_dir()?).arg(udm.as_str());
        let mut process = Process::start(command, folder.path())?;
        let pid = match &self.peer_pid_file {
            Some(file) => {
                ensure!(process.exited().await?.success(), "--peer-command failed:\n{}", process.log());
                let pid = fs::read_to_string(file).with_context(|| file.display().to_string())?;
                pid.trim().parse().with_context(|| format!("{} holds no pid", file.display()))?
            }
            None => process.id(),
        };
        let is_daemon = self.peer_pid_file.is_some();
        let mut running = Running { root: root.clone(), pid, is_daemon, _command: None };
        let mut has_ended = || !is_daemon && process.exit_status().is_some();
        eventually("the other AUSF listens", async || (listens() || has_ended()).then_some(())).await?;
        ensure!(!has_ended(), "--peer-command has ended; does it need --peer-pid-file?\n{}", process.log());
        running._command = Some((process, folder));
        Ok(Some(running))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(pid) = self.pid.try_into().ok().and_then(Pid::from_raw).filter(|_| self.is_daemon) {
            kill_process(pid, Signal::TERM).ok();
        }
    }
}
