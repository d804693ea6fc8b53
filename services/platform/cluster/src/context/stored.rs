//! A record as protobuf.

use bytes::Bytes;
use kedge_keys::{Malformed, Octets};
use kedge_proto as proto;
use kedge_sbi::DateTime;
use kedge_store::{Name, Version};
use prost::Message;

use super::{Copies, Issue, Record, Work, record::Receipt};
use crate::{Role, stored};

impl<R: Role> Record<R> {
    pub(super) fn encode(&self) -> Bytes {
        let work = self.work.iter().map(|work| proto::Work {
            id: work.id,
            slot: work.slot.clone(),
            job: stored::encode(&work.job),
            due: work.due.micros(),
            give_up: work.give_up.micros(),
            attempts: work.attempts,
        });
        let aliases = self.aliases.iter().map(|(name, version)| proto::Alias {
            name: stored::octets(&name.0),
            version: stored::octets(&version.0),
        });
        let receipts = self.receipts.iter().map(|Receipt { issue, reply }| proto::Receipt {
            command_id: issue.id,
            issued: issue.time.micros(),
            reply: reply.clone(),
        });
        let record = proto::Record {
            context: stored::encode(&self.context),
            work: work.collect(),
            aliases: aliases.collect(),
            receipts: receipts.collect(),
            receipts_lost_through: self.receipts_lost_through.micros(),
            used: self.used.micros(),
        };
        stored::wiped(record.encode_to_vec())
    }

    pub(crate) fn decode(octets: Bytes) -> Result<Self, Malformed> {
        let record = proto::Record::decode(octets).map_err(|_| Malformed::expected("a protobuf record"))?;
        let work = record.work.into_iter().map(|work| {
            Ok(Work {
                id: work.id,
                slot: work.slot,
                job: stored::decode(work.job)?,
                due: DateTime::from_micros(work.due),
                give_up: DateTime::from_micros(work.give_up),
                attempts: work.attempts,
            })
        });
        let aliases = record.aliases.iter().map(|alias| {
            Ok((Name(Octets::try_from(&alias.name[..])?.0), Version(Octets::try_from(&alias.version[..])?.0)))
        });
        let receipts = record.receipts.into_iter().map(|receipt| Receipt {
            // Only the member that wrote it knows better.
            issue: Issue {
                id: receipt.command_id,
                time: DateTime::from_micros(receipt.issued),
                copies: Copies::AtSender,
            },
            reply: receipt.reply,
        });
        Ok(Self {
            context: stored::decode(record.context)?,
            work: work.collect::<Result<_, _>>()?,
            aliases: aliases.collect::<Result<_, _>>()?,
            receipts: receipts.collect(),
            receipts_lost_through: DateTime::from_micros(record.receipts_lost_through),
            used: DateTime::from_micros(record.used),
            ..Self::default()
        })
    }
}
