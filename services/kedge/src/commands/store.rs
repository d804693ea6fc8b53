//! `kedge store`. These commands open the store themselves, so the embedded one must be free.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context as _, ensure};
use clap::Subcommand;
use futures_util::future::try_join_all;
use kedge_cluster::{Custodian, stored};
use kedge_keys::Secret;
use kedge_proto::{Frame, SavedRecord};
use kedge_store::{Cursor, Kind, Name, Store};
use serde_json::{Value, json};

use super::{
    Context,
    backup::{Reader, Writer},
    output::progress,
};
use crate::roles::Roles;

#[derive(Subcommand)]
pub(super) enum StoreCommand {
    /// Write every context to a new file, sealed with the store's key. Members on Redis can keep running
    Backup { file: PathBuf },
    /// Read a backup into a store that no member is using. SoR and UPU resume at each UE's next authentication
    Restore { file: PathBuf },
    /// Seal every context with the first key of store.key_file, after which the other keys can go
    Reseal,
}

impl StoreCommand {
    pub(super) async fn run(self, context: &Context) -> anyhow::Result<()> {
        let config = context.config()?;
        let is_missing = config.store.url.is_none() && !config.store.path.exists();
        match self {
            Self::Restore { .. } => ensure!(
                config.store.key_file.exists(),
                "store.key_file ({}): needed, with the key that sealed the backup",
                config.store.key_file.display()
            ),
            _ => ensure!(!is_missing, "store.path ({}): there is no store", config.store.path.display()),
        }
        let (roles, mut store) =
            (Roles::new(&config)?, Store::open(&config.store, config.set.id.as_str()).await?);
        let result = match self {
            Self::Backup { file } => {
                back_up(&store, &file).await.with_context(|| file.display().to_string())?
            }
            Self::Restore { file } => {
                restore(&mut store, &roles, &file).await.with_context(|| file.display().to_string())?
            }
            Self::Reseal => reseal(&mut store, &roles).await?,
        };
        context.output.print(&result)
    }
}

/// Passes all records to `visit`, some at a time, and counts them.
async fn walk(
    store: &Store,
    doing: &'static str,
    mut visit: impl AsyncFnMut(&[(Kind, Name)]) -> anyhow::Result<()>,
) -> anyhow::Result<u64> {
    let (bar, mut cursor) = (progress(doing, None), Some(Cursor::default()));
    while let Some(from) = cursor {
        let records;
        (records, cursor) = store.records(from).await?;
        visit(&records).await?;
        bar.inc(records.len() as u64);
    }
    Ok(bar.position())
}

fn custodian(roles: &Roles, kind: Kind) -> anyhow::Result<&dyn Custodian> {
    roles
        .custodians()
        .into_iter()
        .find(|role| role.kind() == kind)
        .context("there is a record of a role that this release lacks")
}

async fn back_up(store: &Store, file: &Path) -> anyhow::Result<Value> {
    let mut writer = Writer::create(file, store.keyring())?;
    writer.write(&Frame { naming_key: stored::secret(store.naming_key()), ..Frame::default() })?;
    let count = walk(store, "Saving", async |names| {
        let found = try_join_all(names.iter().map(|&(kind, name)| store.read(kind, name))).await?;
        let saved = names.iter().zip(found).filter_map(|((kind, name), found)| {
            Some(SavedRecord { kind: kind.0.into(), name: stored::octets(&name.0), content: found?.content })
        });
        writer.write(&Frame { records: saved.collect(), ..Frame::default() })
    });
    let count = count.await?;
    writer.finish().map(|()| json!({ "saved": count }))
}

async fn restore(store: &mut Store, roles: &Roles, file: &Path) -> anyhow::Result<Value> {
    // The whole file is read once before anything changes.
    let keyring = store.keyring().clone();
    let (mut reader, mut total) = (Reader::open(file, &keyring)?, 0);
    let naming_key = Secret::try_from(&reader.next()?.unwrap_or_default().naming_key[..])?;
    while let Some(frame) = reader.next()? {
        total += frame.records.len() as u64;
    }
    ensure!(
        store.lease(0, &[], Duration::ZERO).await?.is_empty(),
        "members are using the store; stop them first"
    );
    if *store.naming_key() != naming_key {
        walk(store, "Looking", async |names| {
            ensure!(names.is_empty(), "the store holds contexts that have another origin than this backup");
            Ok(())
        })
        .await?;
        store.put_naming_key(naming_key).await?;
    }

    let (store, bar, mut reader, mut restored) =
        (&*store, progress("Restoring", Some(total)), Reader::open(file, &keyring)?, 0);
    while let Some(Frame { records, .. }) = reader.next()? {
        let puts = records.into_iter().map(async |SavedRecord { kind, name, content }| {
            let name = Name::from_slice(&name).context("a record's name is malformed")?;
            anyhow::Ok(custodian(roles, Kind(kind as u8))?.restore(store, name, content).await?)
        });
        let were_stored =
            try_join_all(puts).await.context("stopped midway; it is safe to restore the same file again")?;
        bar.inc(were_stored.len() as u64);
        restored += were_stored.into_iter().map(u64::from).sum::<u64>();
    }
    Ok(json!({ "restored": restored, "skipped": total - restored }))
}

async fn reseal(store: &mut Store, roles: &Roles) -> anyhow::Result<Value> {
    let shared = &*store;
    let count = walk(shared, "Resealing", async |names| {
        try_join_all(
            names
                .iter()
                .map(async |&(kind, name)| anyhow::Ok(custodian(roles, kind)?.reseal(shared, name).await?)),
        )
        .await
        .map(drop)
    });
    let count = count.await?;
    store.put_naming_key(store.naming_key().clone()).await?;
    Ok(json!({ "resealed": count }))
}
