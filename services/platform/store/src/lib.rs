//! The store: sealed records under compare-and-set, their aliases, a due index, and leases.
//!
//! [`Store`] is the contract. Behind it is Redis, for a set, or an embedded database, for a
//! single member. A write that returns `Ok` is stored; one that returns `Err` may be.

mod backend;
mod config;
mod embedded;
mod error;
mod keyring;
mod name;
mod redis;
mod store;

pub use backend::Cursor;
pub use config::{StoreConfig, StoreTls, StoreUrl};
pub use error::StoreError;
pub use keyring::{Keyring, Opened, Version, wiped};
pub use name::{Kind, Name, Partition};
pub use store::{Change, Store, Swapped};
