//! The `kedge-lab` command line.

use std::{
    ffi::OsString,
    io,
    net::{SocketAddr, TcpListener},
    path::PathBuf,
    process::ExitCode,
    sync::Arc,
};

use anyhow::Context;
use clap::{Args, Parser, Subcommand};
use kedge_keys::{AfId, Plmn, RoutingIndicator, Supi};
use kedge_sbi::{ApiRoot, Limits, Server};
use tokio::signal::unix::{SignalKind, signal};

use crate::{Bsf, Challenge, Narrator, Nrf, Udm, UdmConfig, Ue, demo::Demo, password};

/// A simulated phone and 5G core around Kedge. All its keys are public.
#[derive(Parser)]
#[command(name = "kedge-lab", version)]
enum Cli {
    #[command(flatten)]
    Lab(Command),
    /// The kedge program itself, so that the demo needs nothing else installed
    #[command(hide = true, disable_help_flag = true)]
    Kedge {
        #[arg(allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
}

#[derive(Subcommand)]
enum Command {
    /// Start a real member, and show one phone going from authentication to an application session
    Demo(Demo),
    /// Run the simulated UDM, BSF and NRF on one port, for a member that you start yourself
    Peers(Peers),
    /// Read a 5G AKA challenge from standard input, and print the phone's answer as shell variables
    Respond(Respond),
}

#[derive(Args)]
struct Peers {
    #[arg(long, default_value = "127.0.0.1:7780")]
    listen: SocketAddr,
    #[arg(long, default_value = "001-01")]
    plmn: Plmn,
    /// The address that the NRF gives out for the UDM and the BSF [default: from --listen]
    #[arg(long, value_name = "URL")]
    advertise: Option<ApiRoot>,
    /// Write the public key of the NRF's tokens there
    #[arg(long, value_name = "FILE")]
    token_key_file: Option<PathBuf>,
    /// Print no call flow
    #[arg(long)]
    quiet: bool,
}

#[derive(Args)]
struct Respond {
    #[arg(long, default_value = "imsi-001010000000001")]
    supi: Supi,
    #[arg(long, default_value = "001-01")]
    plmn: Plmn,
    #[arg(long, default_value = "0")]
    routing_indicator: RoutingIndicator,
    #[arg(long, default_value = "app.example.com.0100000002")]
    af_id: AfId,
}

/// Runs `kedge-lab` with the arguments of this process.
pub fn main() -> ExitCode {
    let command = match Cli::parse() {
        Cli::Lab(command) => command,
        Cli::Kedge { arguments } => return kedge::main(["kedge".into()].into_iter().chain(arguments)),
    };
    match run(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("kedge-lab: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    match command {
        Command::Demo(demo) => runtime.block_on(demo.run()),
        Command::Peers(peers) => runtime.block_on(peers.run()),
        Command::Respond(respond) => respond.run(),
    }
}

/// Catches Ctrl-C, SIGTERM and a closed terminal from now on, and ends at the first.
pub(crate) fn interruption() -> io::Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate, mut hang_up) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, signal(SignalKind::hangup())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hang_up.recv() => {}
        }
    })
}

impl Peers {
    async fn run(self) -> anyhow::Result<()> {
        let interrupted = interruption()?;
        let narrator = if self.quiet { Narrator::default() } else { Narrator::aloud() };
        let udm = Udm::new(UdmConfig { home: self.plmn, narrator, ..UdmConfig::default() });
        let listener =
            TcpListener::bind(self.listen).with_context(|| format!("cannot listen on {}", self.listen))?;
        let (root, nrf) =
            (self.advertise.unwrap_or(ApiRoot::of(listener.local_addr()?, false)), Nrf::new(10)?);
        nrf.add("UDM", &["nudm-ueau", "nudm-sdm", "nudm-ee", "nudm-uecm", "nudm-ueid"], &root);
        nrf.add("GBA_BSF", &["nbsp-gba"], &root);
        if let Some(file) = self.token_key_file {
            std::fs::write(&file, nrf.public_key()).with_context(|| file.display().to_string())?;
        }
        println!("The UDM, the BSF and the NRF are at {root}");
        // They should never be what limits a load test.
        let limits = Limits { max_in_flight: 1 << 16, ..Limits::default() };
        let server = Server::start(listener, Arc::new(nrf.serve(Bsf::serve(&udm, udm.router()))), limits)?;
        interrupted.await;
        server.abort().await;
        Ok(())
    }
}

impl Respond {
    fn run(self) -> anyhow::Result<()> {
        let context: serde_json::Value =
            serde_json::from_reader(io::stdin()).context("expected the AUSF's 201 body on standard input")?;
        let challenge =
            Challenge::from_json(&context).with_context(|| format!("not a 5G AKA challenge: {context}"))?;
        let network = crate::caller::attribute(&context, "/servingNetworkName")
            .unwrap_or_else(|_| self.plmn.serving_network_name());

        let mut ue = Ue { home: self.plmn, routing_indicator: self.routing_indicator, ..Ue::new(self.supi) };
        let (res_star, k_ausf) = ue.respond(&network, &challenge.rand, &challenge.autn)?;
        let k_seaf = k_ausf.k_seaf(&network);
        ue.k_ausf = Some(k_ausf);
        for (name, value) in [
            ("LINK", challenge.link.to_string().as_str()),
            ("RES_STAR", &res_star.0.expose_hex()),
            ("K_SEAF", &k_seaf.0.expose_hex()),
            ("A_KID", ue.a_kid()?.as_str()),
            ("K_AF", &ue.k_af(&self.af_id)?.0.expose_hex()),
            ("PASSWORD", &password(&ue.k_af(&self.af_id)?)),
        ] {
            println!("{name}={}", shell_quoted(value));
        }
        Ok(())
    }
}

pub(crate) fn shell_quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}
