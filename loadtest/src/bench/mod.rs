//! `kedge-load bench`: one benchmark for each performance target.

mod aka;
pub(crate) mod bare;
mod cpu_limit;
mod forward;
mod one_connection;
mod other_ausf;
mod overload;
mod retrieval;
mod rounds;
mod scale;
mod soak;

use clap::Subcommand;

#[derive(Subcommand)]
pub(crate) enum Bench {
    /// CPU time of a whole 5G AKA, against another AUSF
    Aka(aka::Aka),
    /// CPU time of a K_AF retrieval, against a bare actix-web handler
    Retrieval(retrieval::Retrieval),
    /// CPU time of a request that is forwarded, against one that is served where it arrives
    Forward(forward::Forward),
    /// CPU time and memory with many UEs against few, and optionally a soak
    Scale(scale::Scale),
    /// What still succeeds at three times the peak
    Overload(overload::Overload),
    /// CPU time of each thread, with all load on one HTTP/2 connection
    OneConnection(one_connection::OneConnection),
}

impl Bench {
    /// A missed target is a figure and no breach. A wrong key ends the benchmark with an error.
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Aka(bench) => bench.run().await,
            Self::Retrieval(bench) => bench.run().await,
            Self::Forward(bench) => bench.run().await,
            Self::Scale(bench) => bench.run().await,
            Self::Overload(bench) => bench.run().await,
            Self::OneConnection(bench) => bench.run().await,
        }
    }
}
