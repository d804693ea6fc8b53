//! The `kedge` program: command line, configuration and wiring.

mod admin;
mod config;
mod log;
mod serve;

use std::{ffi::OsString, path::PathBuf, process::ExitCode};

use clap::{Args, Parser, Subcommand};

use self::config::Config;

/// The key-management part of a 5G core.
#[derive(Parser)]
#[command(name = "kedge", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a member. With no file: AUSF and AAnF on loopback, on the embedded store
    Serve(ConfigFile),
}

#[derive(Args)]
struct ConfigFile {
    /// A TOML or YAML file; variables such as KEDGE_SBI__LISTEN override it
    #[arg(long, short, value_name = "FILE", env = "KEDGE_CONFIG")]
    config: Option<PathBuf>,
}

impl ConfigFile {
    fn load(&self) -> anyhow::Result<Config> {
        Config::load(self.config.as_deref(), std::env::vars_os())
    }
}

/// Runs `kedge` with these arguments, of which the first is the program's name.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    match run(Cli::parse_from(arguments).command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("kedge: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Serve(file) => actix::System::new().block_on(serve::serve(file.load()?)),
    }
}
