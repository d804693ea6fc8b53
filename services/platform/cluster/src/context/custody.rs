//! Work on a role's stored records from outside a member: sealing them anew, and restoring them.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use kedge_store::{Change, Kind, Name, Store, StoreError, Swapped, Version};

use super::Record;
use crate::Role;

/// What every role can do with its records.
pub trait Custodian: Send + Sync {
    fn kind(&self) -> Kind;

    /// Writes the record again, under the current key and due when the configuration has it due.
    fn reseal<'a>(&'a self, store: &'a Store, name: Name) -> BoxFuture<'a, Result<(), StoreError>>;

    /// Stores a record from a backup. False if the UE has one already, which stays, or if nothing in it can be used.
    fn restore<'a>(
        &'a self,
        store: &'a Store,
        name: Name,
        content: Bytes,
    ) -> BoxFuture<'a, Result<bool, StoreError>>;
}

impl<R: Role> Custodian for R {
    fn kind(&self) -> Kind {
        R::KIND
    }

    fn reseal<'a>(&'a self, store: &'a Store, name: Name) -> BoxFuture<'a, Result<(), StoreError>> {
        Box::pin(async move {
            let Some(stored) = store.read(R::KIND, name).await? else { return Ok(()) };
            // After a conflict, a member has just written it, and so sealed it anew.
            put(self, store, name, Some(stored.version), decode(stored.content)?).await.map(drop)
        })
    }

    fn restore<'a>(
        &'a self,
        store: &'a Store,
        name: Name,
        content: Bytes,
    ) -> BoxFuture<'a, Result<bool, StoreError>> {
        Box::pin(async move {
            if store.read(R::KIND, name).await?.is_some() {
                return Ok(false);
            }
            let mut record = decode::<R>(content)?;
            R::restored(&mut record.context);
            record.receipts.clear();
            if record.is_empty() {
                return Ok(false);
            }
            for (alias, version) in &mut record.aliases {
                *version = store.put_alias(R::KIND, *alias, name).await?;
            }
            put(self, store, name, None, record).await
        })
    }
}

fn decode<R: Role>(content: Bytes) -> Result<Record<R>, StoreError> {
    Record::decode(content).map_err(|_| StoreError::DoesNotOpen)
}

async fn put<R: Role>(
    role: &R,
    store: &Store,
    name: Name,
    expected: Option<Version>,
    mut record: Record<R>,
) -> Result<bool, StoreError> {
    record.retention = store.retention();
    let change = Change::Put { content: &record.encode(), due: record.due_in_millis(role) };
    Ok(matches!(store.swap(R::KIND, name, expected, change).await?, Swapped::Done(_)))
}
