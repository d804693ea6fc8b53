use std::path::Path;

use crate::keyring::FORMAT;

#[derive(Debug, Clone, thiserror::Error)]
pub enum StoreError {
    /// Trouble that may pass.
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// The embedded store has to be opened anew.
    #[error("the embedded store has failed to write: {0}")]
    Broken(String),
    /// Trouble that needs the operator.
    #[error("{0}")]
    Misconfigured(String),
    #[error("the store holds data of format {0}, and this release reads formats up to {FORMAT}")]
    NewerFormat(u8),
    #[error("stored data opens with no key of store.key_file: a key is missing, or the data is damaged")]
    DoesNotOpen,
}

impl StoreError {
    pub(crate) fn unavailable(why: impl ToString) -> Self {
        Self::Unavailable(why.to_string())
    }

    pub(crate) fn file(key: &str, path: &Path, why: impl std::fmt::Display) -> Self {
        Self::Misconfigured(format!("{key} ({}): {why}", path.display()))
    }
}
