//! What the store asks of a back end, which sees only sealed values.

use std::time::Duration;

use futures_util::future::BoxFuture;

use crate::{Kind, Name, Partition, StoreError, Version, name::Key};

pub(crate) type Pending<'a, T> = BoxFuture<'a, Result<T, StoreError>>;

pub(crate) trait Backend: Send + Sync {
    fn get(&self, key: Key) -> Pending<'_, Option<Vec<u8>>>;

    /// Atomically applies the edit, and files the key in the due index or takes it out.
    fn swap(&self, swap: Swap) -> Pending<'_, Outcome>;

    /// Names that are due at `now`, longest overdue first.
    fn due(&self, kind: Kind, partition: Partition, now: u64, limit: usize) -> Pending<'_, Vec<Name>>;

    /// Some of the keys, in no order and perhaps twice, and where to go on.
    fn scan(&self, from: Cursor) -> Pending<'_, (Vec<Key>, Option<Cursor>)>;

    /// Keeps `value` for `holder` during `term`, and returns the values of all unexpired leases.
    fn lease(&self, holder: u64, value: Vec<u8>, term: Duration) -> Pending<'_, Vec<Vec<u8>>>;
}

pub(crate) struct Swap {
    pub key: Key,
    /// `None` expects no value.
    pub expected: Option<Version>,
    pub edit: Edit,
}

pub(crate) enum Edit {
    Put {
        value: Vec<u8>,
        due: Option<u64>,
    },
    Delete,
    /// Changes nothing, but is acknowledged like a write.
    Keep,
}

pub(crate) enum Outcome {
    Done,
    /// The value is not the expected one, but this.
    Conflict(Option<Vec<u8>>),
}

/// A place in a walk over the store. The default is its start.
#[derive(Debug, Clone, Copy, Default)]
pub struct Cursor {
    /// For Redis: the first partition of a node, and that node's own cursor.
    pub(crate) node: (u8, u64),
    /// For the embedded store.
    pub(crate) after: [u8; 17],
}
