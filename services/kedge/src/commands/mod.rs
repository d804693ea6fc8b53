//! The command line, with a file for each group of commands.

mod backup;
mod check;
mod derive;
mod member;
mod output;
mod pruk;
mod status;
mod store;

use std::{io::Write, path::PathBuf};

use clap::{Args, CommandFactory, Parser, Subcommand};
use kedge_keys::Supi;

use self::{member::MemberAddress, output::Output};
use crate::{admin::orders::Order, config::Config, serve::serve};

/// The key-management part of a 5G core.
#[derive(Parser)]
#[command(name = "kedge", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    context: Context,
}

/// What every command has.
#[derive(Args)]
struct Context {
    /// A TOML or YAML file; variables such as KEDGE_SBI__LISTEN override it
    #[arg(long, short, global = true, value_name = "FILE", env = "KEDGE_CONFIG")]
    config: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

impl Context {
    fn config(&self) -> anyhow::Result<Config> {
        Config::load(self.config.as_deref(), std::env::vars_os())
    }
}

#[derive(Subcommand)]
enum Command {
    /// Run a member. With no file: AUSF and AAnF on loopback, on the embedded store
    Serve,
    /// Look at the configuration
    #[command(subcommand)]
    Config(check::ConfigCommand),
    /// Show the members and their shares, the store and the peers, as one member sees them
    Status(MemberAddress),
    /// Have a member hand its UEs over and exit
    Drain(MemberAddress),
    /// Have a member hand its UEs over for good, and redirect with 308 until it is drained
    Retire(MemberAddress),
    /// Show or remove what is kept for a subscriber
    #[command(subcommand)]
    Ue(UeCommand),
    /// Issue, import and revoke the UP-PRUKs of remote UEs
    #[command(subcommand)]
    Pruk(pruk::PrukCommand),
    /// Back up, restore or reseal the store
    #[command(subcommand)]
    Store(store::StoreCommand),
    /// Print every key that follows from the given ones, to compare with another implementation
    Derive(Box<derive::Inputs>),
    /// Print a script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
enum UeCommand {
    /// Show what each role keeps for it, without any key
    Show(Subscriber),
    /// Remove its keys and all else; it has to authenticate again
    Remove(Subscriber),
}

#[derive(Args)]
struct Subscriber {
    /// Such as imsi-001010000000001
    supi: Supi,
    #[command(flatten)]
    member: MemberAddress,
}

impl Cli {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let context = &self.context;
        let (member, order) = match self.command {
            Command::Serve => return serve(context.config()?).await,
            Command::Config(command) => return command.run(context),
            Command::Status(member) => return status::show(context, &member).await,
            Command::Pruk(command) => return command.run(context).await,
            Command::Store(command) => return command.run(context).await,
            Command::Derive(inputs) => return context.output.print(&inputs.derive()?),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "kedge", &mut script);
                return Ok(std::io::stdout().write_all(&script)?);
            }
            Command::Drain(member) => (member, Order::Drain),
            Command::Retire(member) => (member, Order::Retire),
            Command::Ue(UeCommand::Show(ue)) => (ue.member, Order::ShowUe(ue.supi)),
            Command::Ue(UeCommand::Remove(ue)) => (ue.member, Order::RemoveUe(ue.supi)),
        };
        context.output.print(&member.connect(&context.config()?).await?.order(order).await?)
    }
}
