//! The embedded back end: one redb file, for one member.
//!
//! One thread writes. Whatever queues up during a commit shares the next one, and its fsync.

use std::{
    collections::HashMap,
    fs::{self, DirBuilder, File},
    ops::Bound,
    os::unix::fs::DirBuilderExt,
    path::Path,
    sync::{Arc, OnceLock},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, TableDefinition};
use tokio::sync::{mpsc, oneshot};

use crate::{
    Kind, Name, Partition, StoreError,
    backend::{Backend, Cursor, Edit, Outcome, Pending, Swap},
    name::Key,
};

/// Kind and name, to the value and when it is due.
const VALUES: TableDefinition<[u8; 17], (Option<u64>, &[u8])> = TableDefinition::new("values");

/// Kind, partition, due time and name.
const DUE: TableDefinition<(u8, u8, u64, [u8; 16]), ()> = TableDefinition::new("due");

const FILE: &str = "kedge.redb";
const CACHE_OCTETS: usize = 64 << 20;
const MAX_QUEUED: usize = 16 * 1024;
const MAX_GROUP: usize = 1024;

type Queued = (Swap, oneshot::Sender<Result<Outcome, StoreError>>);

pub(crate) struct Embedded {
    database: Arc<Database>,
    /// Declared before `_writer`: closing the queue is what ends the thread.
    queue: mpsc::Sender<Queued>,
    _writer: Writer,
    /// After a failed commit, redb refuses everything until it is opened again.
    failure: Arc<OnceLock<StoreError>>,
    leases: Mutex<HashMap<u64, (Instant, Vec<u8>)>>,
}

impl Embedded {
    pub(crate) fn open(folder: &Path) -> Result<Self, StoreError> {
        let unusable = |why: String| StoreError::file("store.path", folder, why);
        let file = folder.join(FILE);
        if !file.exists() {
            create(folder, &file).map_err(|error| unusable(error.to_string()))?;
        }
        let database =
            Database::builder().set_cache_size(CACHE_OCTETS).open(file).map_err(|error| match error {
                DatabaseError::DatabaseAlreadyOpen => {
                    unusable("another process is using it; several members need Redis".into())
                }
                other => unusable(other.to_string()),
            })?;

        let (database, failure) = (Arc::new(database), Arc::new(OnceLock::new()));
        let (queue, queued) = mpsc::channel(MAX_QUEUED);
        let writer = thread::Builder::new().name("store".into()).spawn({
            let (database, failure) = (database.clone(), failure.clone());
            move || write_groups(&database, queued, &failure)
        });
        let writer = Writer(Some(writer.map_err(StoreError::unavailable)?));
        Ok(Self { database, queue, _writer: writer, failure, leases: Mutex::default() })
    }

    fn read(&self, key: Key) -> Result<Option<Vec<u8>>, redb::Error> {
        let values = self.database.begin_read()?.open_table(VALUES)?;
        Ok(values.get(key.octets())?.map(|entry| entry.value().1.to_vec()))
    }

    fn read_keys(&self, from: Cursor) -> Result<(Vec<Key>, Option<Cursor>), redb::Error> {
        let values = self.database.begin_read()?.open_table(VALUES)?;
        let entries = values.range((Bound::Excluded(from.after), Bound::Unbounded))?.take(MAX_GROUP);
        let keys = entries.map(|entry| entry.map(|(key, _)| key.value())).collect::<Result<Vec<_>, _>>()?;
        let next = keys.last().map(|&after| Cursor { after, ..from });
        Ok((
            keys.into_iter().map(|[kind, name @ ..]| Key { kind: Kind(kind), name: Name(name) }).collect(),
            next,
        ))
    }

    fn read_due(
        &self,
        kind: Kind,
        partition: Partition,
        now: u64,
        limit: usize,
    ) -> Result<Vec<Name>, redb::Error> {
        let index = self.database.begin_read()?.open_table(DUE)?;
        let entries =
            index.range((kind.0, partition.0, 0, [0; 16])..=(kind.0, partition.0, now, [0xff; 16]))?;
        entries.take(limit).map(|entry| Ok(Name(entry?.0.value().3))).collect()
    }
}

impl Backend for Embedded {
    fn get(&self, key: Key) -> Pending<'_, Option<Vec<u8>>> {
        Box::pin(async move {
            match self.failure.get() {
                Some(failure) => Err(failure.clone()),
                None => self.read(key).map_err(StoreError::unavailable),
            }
        })
    }

    fn swap(&self, swap: Swap) -> Pending<'_, Outcome> {
        Box::pin(async move {
            let (reply, outcome) = oneshot::channel();
            self.queue
                .try_send((swap, reply))
                .map_err(|_| StoreError::unavailable("too many writes are waiting"))?;
            outcome.await.map_err(|_| StoreError::unavailable("the writer has stopped"))?
        })
    }

    fn due(&self, kind: Kind, partition: Partition, now: u64, limit: usize) -> Pending<'_, Vec<Name>> {
        Box::pin(async move { self.read_due(kind, partition, now, limit).map_err(StoreError::unavailable) })
    }

    fn scan(&self, from: Cursor) -> Pending<'_, (Vec<Key>, Option<Cursor>)> {
        Box::pin(async move { self.read_keys(from).map_err(StoreError::unavailable) })
    }

    fn lease(&self, holder: u64, value: Vec<u8>, term: Duration) -> Pending<'_, Vec<Vec<u8>>> {
        Box::pin(async move {
            let (mut leases, now) = (self.leases.lock(), Instant::now());
            leases.insert(holder, (now + term, value));
            leases.retain(|_, (expiry, _)| *expiry > now);
            Ok(leases.values().map(|(_, value)| value.clone()).collect())
        })
    }
}

/// Builds the database beside its place, so that a crash never leaves half of one there.
fn create(folder: &Path, file: &Path) -> Result<(), redb::Error> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let draft = folder.join(format!("{FILE}.{:x}", rand::random::<u64>()));
    commit(&Database::create(&draft)?, &[])?;
    let linked = fs::hard_link(&draft, file);
    fs::remove_file(&draft).and(linked)?;
    Ok(File::open(folder)?.sync_all()?)
}

/// Waits for the writing thread when dropped, so that the file is closed cleanly.
struct Writer(Option<JoinHandle<()>>);

impl Drop for Writer {
    fn drop(&mut self) {
        self.0.take().map(JoinHandle::join);
    }
}

fn write_groups(database: &Database, mut queued: mpsc::Receiver<Queued>, failure: &OnceLock<StoreError>) {
    let mut group = Vec::new();
    while queued.blocking_recv_many(&mut group, MAX_GROUP) > 0 {
        let (swaps, replies): (Vec<_>, Vec<_>) = group.drain(..).unzip();
        let outcomes = commit(database, &swaps).map(Vec::into_iter);
        let mut outcomes =
            outcomes.map_err(|error| failure.get_or_init(|| StoreError::Broken(error.to_string())).clone());
        for reply in replies {
            let outcome = outcomes.as_mut().map(Iterator::next).map_err(|error| error.clone());
            outcome.transpose().map(|outcome| reply.send(outcome));
        }
    }
}

fn commit(database: &Database, swaps: &[Swap]) -> Result<Vec<Outcome>, redb::Error> {
    let transaction = database.begin_write()?;
    let (mut values, mut index) = (transaction.open_table(VALUES)?, transaction.open_table(DUE)?);
    let mut outcomes = Vec::with_capacity(swaps.len());

    for Swap { key, expected, edit } in swaps {
        let entry = |due| (key.kind.0, key.name.partition().0, due, key.name.0);
        let (was_due, current) =
            values.get(key.octets())?.map(|stored| (stored.value().0, stored.value().1.to_vec())).unzip();
        let is_expected = match (&current, expected) {
            (Some(current), Some(version)) => current.starts_with(&version.header()),
            (current, expected) => current.is_none() && expected.is_none(),
        };
        if !is_expected {
            outcomes.push(Outcome::Conflict(current));
            continue;
        }
        if let Some(due) = was_due.flatten().filter(|_| !matches!(edit, Edit::Keep)) {
            index.remove(entry(due))?;
        }
        match edit {
            Edit::Put { value, due } => {
                values.insert(key.octets(), (*due, value.as_slice()))?;
                due.map(|due| index.insert(entry(due), ())).transpose()?;
            }
            Edit::Delete => drop(values.remove(key.octets())?),
            Edit::Keep => {}
        }
        outcomes.push(Outcome::Done);
    }

    drop((values, index));
    transaction.commit()?;
    Ok(outcomes)
}
