//! The keys in Redis: `kedge:<set>:{<partition>}<kind>:<name>`.

use std::io::Write;

use redis::{Cmd, RedisWrite};

use crate::{Kind, Name, Partition, name::Key};

pub(super) struct Layout {
    prefix: String,
    pub is_cluster: bool,
}

/// The partition is the hash tag, which puts a record and its due index in one slot.
pub(super) fn hash_tag(partition: Partition) -> [u8; 2] {
    [partition.0 >> 4, partition.0 & 15].map(|digit| digit + if digit < 10 { b'0' } else { b'a' - 10 })
}

impl Layout {
    pub(super) fn new(set: &str, is_cluster: bool) -> Self {
        Self { prefix: format!("kedge:{}:", set.to_ascii_lowercase()), is_cluster }
    }

    pub(super) fn push_key(&self, command: &mut Cmd, kind: Kind, partition: Partition, name: &[u8]) {
        let ([high, low], mut argument) = (hash_tag(partition), command.writer_for_next_arg());
        for part in [self.prefix.as_bytes(), &[b'{', high, low, b'}', kind.0, b':'], name] {
            // It writes to memory, which cannot fail.
            argument.write_all(part).ok();
        }
    }

    pub(super) fn push_value_key(&self, command: &mut Cmd, key: Key) {
        self.push_key(command, key.kind, key.name.partition(), &key.name.text());
    }

    /// Matches every key of the set.
    pub(super) fn pattern(&self) -> String {
        format!("{}*", self.prefix)
    }

    pub(super) fn parse_value_key(text: &str) -> Option<Key> {
        let (kind, name) = text.split_once('}')?.1.split_once(':')?;
        Some(Key { kind: Kind(kind.bytes().next()?), name: Name::from_text(name)? })
    }
}
