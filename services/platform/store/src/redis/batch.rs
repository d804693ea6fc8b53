//! Turns the orders of one round trip into few commands: one for all reads, and one for all swaps.
//!
//! Redis and its client spend far more on a command than on one more key.

use std::sync::LazyLock;

use redis::{Cmd, RedisWrite, Script, Value};

use super::{SWAP_SCRIPT, layout::Layout, unexpected_reply};
use crate::{
    Partition, StoreError,
    backend::{Edit, Swap},
    name::Key,
};

static SWAP: LazyLock<Script> = LazyLock::new(|| Script::new(SWAP_SCRIPT));

/// What a link is asked to do. It is safe to do twice.
pub(super) enum Order {
    Get(Key),
    Swap(Swap),
    Other(Partition, Cmd),
}

impl Order {
    pub(super) fn partition(&self) -> Partition {
        match self {
            Self::Get(key) | Self::Swap(Swap { key, .. }) => key.name.partition(),
            Self::Other(partition, _) => *partition,
        }
    }

    /// Whether replicas have to acknowledge it.
    pub(super) fn is_write(&self) -> bool {
        matches!(self, Self::Swap(_))
    }

    /// Orders of one group can share a command. In a Cluster, its keys must lie in one slot.
    pub(super) fn group(&self, layout: &Layout) -> Option<(bool, u8)> {
        let slot = if layout.is_cluster { self.partition().0 } else { 0 };
        (!matches!(self, Self::Other(..))).then_some((self.is_write(), slot))
    }
}

/// The command for the orders of one group, or for one that has no group.
pub(super) fn command(orders: &[&Order], layout: &Layout) -> Cmd {
    let (mut keys, mut swaps) = (Vec::new(), Vec::new());
    for order in orders {
        match order {
            Order::Get(key) => keys.push(*key),
            Order::Swap(swap) => swaps.push(swap),
            Order::Other(_, command) => return command.clone(),
        }
    }
    if swaps.is_empty() { get_all(&keys, layout) } else { swap_all(&swaps, layout) }
}

/// The reply to such a command, as one value for each of its orders.
pub(super) fn replies(orders: &[&Order], reply: Value) -> Result<Vec<Value>, StoreError> {
    match (orders, reply) {
        ([Order::Other(..)], value) => Ok(vec![value]),
        (_, Value::Array(values)) if values.len() == orders.len() => Ok(values),
        _ => Err(unexpected_reply()),
    }
}

fn get_all(keys: &[Key], layout: &Layout) -> Cmd {
    let mut command = Cmd::with_capacity(1 + keys.len(), 64 * keys.len());
    command.arg("MGET");
    keys.iter().for_each(|key| layout.push_value_key(&mut command, *key));
    command
}

fn swap_all(swaps: &[&Swap], layout: &Layout) -> Cmd {
    let mut command = Cmd::with_capacity(3 + 6 * swaps.len(), 768 * swaps.len());
    command.arg("EVALSHA").arg(SWAP.get_hash()).arg(2 * swaps.len());
    swaps.iter().for_each(|swap| layout.push_value_key(&mut command, swap.key));
    for Swap { key, .. } in swaps {
        layout.push_key(&mut command, key.kind, key.name.partition(), b"due");
    }
    for Swap { key, expected, edit } in swaps {
        let name = if key.kind.is_of_records() { &key.name.0[..] } else { b"" };
        let (value, name, due): (&[u8], &[u8], _) = match edit {
            Edit::Put { value, due } => (value, name, *due),
            Edit::Delete => (b"", name, None),
            Edit::Keep => (b"keep", b"", None),
        };
        command.write_arg(expected.map(|version| version.header()).as_ref().map_or(&[][..], |header| header));
        command.write_arg(value);
        command.write_arg(name);
        match due {
            Some(due) => command.arg(due),
            None => command.arg(""),
        };
    }
    command
}
