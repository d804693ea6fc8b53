//! A value that is built from files, and built again when they change.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use sha2::{Digest, Sha256};

use crate::Throttle;

type Build<T> = Box<dyn Fn() -> Result<T, String> + Send + Sync>;

pub struct Reloading<T> {
    current: ArcSwap<T>,
    files: Vec<PathBuf>,
    build: Build<T>,
    /// Of the content, because a Kubernetes Secret is swapped without a telling timestamp.
    fingerprint: Mutex<[u8; 32]>,
    looks: Throttle,
}

impl<T> Reloading<T> {
    pub fn new<'a>(
        files: impl IntoIterator<Item = &'a PathBuf>,
        build: impl Fn() -> Result<T, String> + Send + Sync + 'static,
    ) -> Result<Self, String> {
        let files: Vec<_> = files.into_iter().cloned().collect();
        let fingerprint = fingerprint(&files).into();
        Ok(Self {
            current: ArcSwap::from_pointee(build()?),
            files,
            build: Box::new(build),
            fingerprint,
            looks: Throttle::new(),
        })
    }

    /// Looks at the files at most once a second. While they are broken, the last good value stays.
    pub fn current(&self) -> Arc<T> {
        if self.looks.allows()
            && let Some(mut known) = self.fingerprint.try_lock()
            && std::mem::replace(&mut *known, fingerprint(&self.files)) != *known
        {
            match (self.build)() {
                Ok(value) => {
                    self.current.store(Arc::new(value));
                    tracing::info!(files = ?self.files, "reloaded");
                }
                Err(why) => {
                    tracing::warn!(why, "changed files are not usable, so the previous ones stay in use")
                }
            }
        }
        self.current.load_full()
    }
}

fn fingerprint(files: &[PathBuf]) -> [u8; 32] {
    files
        .iter()
        .fold(Sha256::new(), |digest, file| digest.chain_update(fs::read(file).unwrap_or_default()))
        .finalize()
        .into()
}

/// The text of a file that the configuration names under `key`.
pub(crate) fn read_text(key: &str, path: &Path) -> Result<String, String> {
    let text = fs::read(path)
        .map_err(|error| error.to_string())
        .and_then(|octets| kedge_keys::decode_file(&octets).map_err(|error| error.to_string()));
    text.map_err(|why| format!("{key} ({}): {why}", path.display()))
}

impl<T> std::fmt::Debug for Reloading<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.files.fmt(f)
    }
}
