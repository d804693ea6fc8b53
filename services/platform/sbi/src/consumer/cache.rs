//! Keeps what the NRF has said. One caller asks it again while the others go on with what there is.

use std::{hash::Hash, num::NonZeroUsize, sync::Arc, time::Duration};

use arc_swap::ArcSwapOption;
use lru::LruCache;
use parking_lot::Mutex;

use crate::{CallError, Deadline};

const MAX_ENTRIES: NonZeroUsize = NonZeroUsize::new(256).unwrap();
/// How long the NRF is left alone after it has failed, or has been asked before the time.
const PAUSE: Duration = Duration::from_millis(250);
/// How long a caller waits for the NRF when the old answer would do.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Cache<K, V>(Mutex<LruCache<K, Arc<Slot<V>>>>);

pub(super) struct Entry<V> {
    pub value: Arc<V>,
    pub fresh: Deadline,
    pub usable: Deadline,
}

struct Slot<V> {
    entry: ArcSwapOption<Entry<V>>,
    /// Held while asking. It has the end of a pause, and the answer to give until then.
    pause: tokio::sync::Mutex<Option<(Deadline, CallError)>>,
}

impl<K: Hash + Eq, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_ENTRIES)))
    }
}

impl<K: Hash + Eq, V> Cache<K, V> {
    /// The value, from `ask` if need be. One that has `failed` the caller counts as out of date.
    pub(super) async fn get<F>(
        &self,
        key: K,
        failed: Option<&Arc<V>>,
        ask: impl FnOnce() -> F,
    ) -> Result<Arc<V>, CallError>
    where
        F: Future<Output = Result<Entry<V>, CallError>>,
    {
        let slot = self
            .0
            .lock()
            .get_or_insert(key, || Arc::new(Slot { entry: None.into(), pause: None.into() }))
            .clone();
        let held = |until: fn(&Entry<V>) -> Deadline| {
            let entry = slot.entry.load_full().filter(|entry| !until(entry).has_passed());
            entry
                .map(|entry| entry.value.clone())
                .filter(|value| failed.is_none_or(|failed| !Arc::ptr_eq(value, failed)))
        };
        let (fresh, usable) = (|| held(|entry| entry.fresh), || held(|entry| entry.usable));
        if let Some(value) = fresh().or_else(|| usable().filter(|_| slot.pause.try_lock().is_err())) {
            return Ok(value);
        }

        let mut pause = slot.pause.lock().await;
        if let Some(value) = fresh() {
            return Ok(value);
        }
        if let Some((_, error)) = pause.as_ref().filter(|(end, _)| !end.has_passed()) {
            return usable().ok_or_else(|| error.clone());
        }
        let patience = Deadline::after(if usable().is_some() { PATIENCE } else { Duration::MAX });
        let late = |_| Err(CallError::NoResponse("the NRF did not answer in time".into()));
        match patience.bound(Box::pin(ask())).await.unwrap_or_else(late) {
            Ok(entry) => {
                let value = entry.value.clone();
                slot.entry.store(Some(Arc::new(entry)));
                *pause = failed.map(|_| {
                    (
                        Deadline::after(PAUSE),
                        CallError::Withheld("what the NRF gave a moment ago does not work".into()),
                    )
                });
                Ok(value)
            }
            Err(error) => {
                *pause = Some((Deadline::after(PAUSE), error.clone()));
                usable().ok_or(error)
            }
        }
    }
}
