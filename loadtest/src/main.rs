//! `kedge-load`: a load generator, benchmarks and failover drills.

mod bench;
mod drill;
mod generator;
mod peers;
mod population;
mod recording;
mod report;
mod run;
mod stack;
mod usage;
mod workload;

use std::{ffi::OsString, net::SocketAddr, process::ExitCode, time::Duration};

use clap::{Parser, Subcommand};
use tokio::{
    signal::unix::{SignalKind, signal},
    task::LocalSet,
};

/// Loads Kedge or another AUSF with whole procedures, and checks every key that comes back.
#[derive(Parser)]
#[command(name = "kedge-load", version)]
enum Cli {
    #[command(flatten)]
    Load(Box<Command>),
    /// The kedge program itself, so that nothing else needs to be installed
    #[command(hide = true, disable_help_flag = true)]
    Kedge {
        #[arg(allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

#[derive(Subcommand)]
enum Command {
    /// Run a scenario, and report rate, latency and errors
    Run(run::Run),
    /// Measure against one of the performance targets
    #[command(subcommand)]
    Bench(bench::Bench),
    /// Cause a failure under load, and check that no invariant breaks
    Drill(drill::Options),
    /// The handler that `bench retrieval` compares with
    #[command(hide = true)]
    Bare { listen: SocketAddr },
}

/// The system under test has broken an invariant. Other errors mean that it could not be tested.
#[derive(Debug, thiserror::Error)]
#[error("breach: {0}")]
struct Breach(String);

fn main() -> ExitCode {
    let command = match Cli::parse() {
        Cli::Load(command) => command,
        Cli::Kedge { arguments } => return kedge::main(["kedge".into()].into_iter().chain(arguments)),
    };
    match execute(*command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("kedge-load: {error:#}");
            ExitCode::from(if error.is::<Breach>() { 1 } else { 2 })
        }
    }
}

fn execute(command: Command) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let work = async {
        match command {
            Command::Run(run) => run.run().await,
            Command::Bench(bench) => bench.run().await,
            Command::Drill(drill) => drill.run().await,
            Command::Bare { listen } => bench::bare::serve(listen).await,
        }
    };
    LocalSet::new().block_on(&runtime, async {
        let (mut interrupt, mut terminate, mut hang_up) = (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
            signal(SignalKind::hangup())?,
        );
        // Dropping the work ends the processes that it has started.
        tokio::select! {
            result = work => return result,
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hang_up.recv() => {}
        }
        anyhow::bail!("interrupted")
    })
}

/// Reads a length of time for the command line.
fn duration(text: &str) -> anyhow::Result<Duration> {
    let time = humantime::parse_duration(text)?;
    let allowed = Duration::from_millis(100)..=Duration::from_secs(24 * 3600);
    anyhow::ensure!(allowed.contains(&time), "expected between 100ms and 24h");
    Ok(time)
}
