//! The PKMF's context as protobuf.

use kedge_cluster::stored::{Stored, all, parsed, secret};
use kedge_keys::Malformed;
use kedge_proto::{self as proto, recent_request::Ue};

use super::*;

impl Stored for PkmfContext {
    type Message = proto::PkmfContext;

    fn to_message(&self) -> Self::Message {
        proto::PkmfContext {
            supi: self.supi.as_ref().map(|supi| supi.as_str().into()),
            current: self.current.as_ref().map(Stored::to_message),
            pending: self.pending.iter().map(Stored::to_message).collect(),
            pushes: self.pushes.iter().map(|end| end.micros()).collect(),
            request: self.request.as_ref().map(Stored::to_message),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            supi: parsed(message.supi)?,
            current: message.current.map(Stored::from_message).transpose()?,
            pending: all(message.pending)?,
            pushes: message.pushes.into_iter().map(DateTime::from_micros).collect(),
            request: message.request.map(Stored::from_message).transpose()?,
        })
    }
}

impl Stored for Pruk {
    type Message = proto::Pruk;

    fn to_message(&self) -> Self::Message {
        proto::Pruk { id: self.id.as_str().into(), key: secret(&self.key.0), expires: self.expires.micros() }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            id: message.id.parse()?,
            key: UpPruk(message.key[..].try_into()?),
            expires: DateTime::from_micros(message.expires),
        })
    }
}

impl Stored for RecentRequest {
    type Message = proto::RecentRequest;

    fn to_message(&self) -> Self::Message {
        let ue = self.ue.as_ref().map(|ue| match ue {
            RemoteUe::Supi(supi) => Ue::Supi(supi.as_str().into()),
            RemoteUe::Suci(suci) => Ue::Suci(suci.as_str().into()),
            RemoteUe::PrukId(id) => Ue::PrukId(id.as_str().into()),
        });
        proto::RecentRequest { ue, expires: self.expires.micros() }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        let ue = message.ue.map(|ue| match ue {
            Ue::Supi(supi) => supi.parse().map(RemoteUe::Supi),
            Ue::Suci(suci) => suci.parse().map(RemoteUe::Suci),
            Ue::PrukId(id) => id.parse().map(RemoteUe::PrukId),
        });
        Ok(Self { ue: ue.transpose()?, expires: DateTime::from_micros(message.expires) })
    }
}
