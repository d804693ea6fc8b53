//! The floor for a retrieval: an actix-web handler that parses the JSON and computes one HMAC.

use std::{
    cell::Cell,
    net::{SocketAddr, TcpStream},
    process::Command,
};

use actix_web::{App, HttpResponse, HttpServer, web};
use futures_util::future::LocalBoxFuture;
use kedge_keys::{KAf, KAusf, Secret, hmac_sha256};
use kedge_lab::{
    Af, Failure, Ue,
    rig::{Process, eventually, free_address},
};
use kedge_sbi::ApiRoot;
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::{generator::Work, workload::Consumers};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Asked {
    af_id: String,
    a_k_id: String,
}

#[derive(Serialize)]
struct Answered {
    kaf: KAf,
    expiry: &'static str,
}

fn derive(a_kid: &str, af_id: &str) -> KAf {
    KAf(hmac_sha256(b"kedge-load", &[a_kid.as_bytes(), af_id.as_bytes()]))
}

async fn retrieve(asked: web::Json<Asked>) -> HttpResponse {
    HttpResponse::Ok()
        .json(Answered { kaf: derive(&asked.a_k_id, &asked.af_id), expiry: "2100-01-01T00:00:00Z" })
}

pub(crate) async fn serve(listen: SocketAddr) -> anyhow::Result<()> {
    let app = || App::new().route("/naanf-akma/v1/retrieve-applicationkey", web::post().to(retrieve));
    Ok(HttpServer::new(app).h2_max_concurrent_streams(4096).disable_signals().bind(listen)?.run().await?)
}

/// The handler in a process of its own, which ends when this is dropped.
pub(super) struct Bare {
    pub process: Process,
    root: ApiRoot,
    _folder: TempDir,
}

impl Bare {
    pub(super) async fn start() -> anyhow::Result<Self> {
        let (address, folder) = (free_address()?, tempfile::tempdir()?);
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["bare", &address.to_string()]);
        let process = Process::start(command, folder.path())?;
        eventually("the bare handler listens", async || TcpStream::connect(address).ok()).await?;
        Ok(Self { process, root: ApiRoot::of(address, false), _folder: folder })
    }

    pub(super) fn requests(&self) -> anyhow::Result<Requests> {
        Ok(Requests {
            af: Consumers::new(std::slice::from_ref(&self.root), false)?.af,
            turn: Cell::default(),
        })
    }
}

/// Made as they are for Kedge, so that they arrive at a like pace and in like batches.
pub(super) struct Requests {
    af: Af,
    turn: Cell<u32>,
}

impl Work for Requests {
    fn once(&self) -> LocalBoxFuture<'_, Result<(), Failure>> {
        Box::pin(async {
            let msin = self.turn.replace(self.turn.get().wrapping_add(1));
            let a_kid = Ue { k_ausf: Some(KAusf(Secret::new([0; 32]))), ..Ue::numbered(msin) }.a_kid()?;
            match self.af.fetch_key(&a_kid).await?.k_af == derive(a_kid.as_str(), &self.af.id.to_string()) {
                true => Ok(()),
                false => Err(Failure::Wrong("the bare handler's key is not the expected one".into())),
            }
        })
    }
}
