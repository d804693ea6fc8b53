//! The `kedge` program: command line, configuration and wiring.

mod admin;
mod commands;
mod config;
mod log;
mod roles;
mod serve;
mod telemetry;

use std::{ffi::OsString, process::ExitCode};

use clap::Parser;

/// Requests are built on one thread and dropped on another, which the C library's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs `kedge` with these arguments, of which the first is the program's name.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    match actix::System::new().block_on(commands::Cli::parse_from(arguments).run()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("kedge: {error:#}");
            ExitCode::FAILURE
        }
    }
}
