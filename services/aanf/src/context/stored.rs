//! The AAnF's context as protobuf.

use kedge_cluster::stored::{Stored, all, octets, required, secret};
use kedge_keys::Malformed;
use kedge_proto::{self as proto, anchor_key};

use super::*;

impl Stored for AanfContext {
    type Message = proto::AanfContext;

    fn to_message(&self) -> Self::Message {
        proto::AanfContext {
            anchor_key: self.anchor_key.as_ref().map(Stored::to_message),
            former_keys: self.former_keys.iter().map(Stored::to_message).collect(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            anchor_key: message.anchor_key.map(Stored::from_message).transpose()?,
            former_keys: all(message.former_keys)?,
        })
    }
}

impl Stored for AnchorKey {
    type Message = proto::AnchorKey;

    fn to_message(&self) -> Self::Message {
        proto::AnchorKey {
            ue: Some(match &self.ue {
                UeId::Supi(supi) => anchor_key::Ue::Supi(supi.as_str().into()),
                UeId::Gpsi(gpsi) => anchor_key::Ue::Gpsi(gpsi.as_str().into()),
            }),
            a_kid: self.a_kid.as_str().into(),
            k_akma: secret(&self.k_akma.0),
            authenticated: self.authenticated.micros(),
            application_keys: self.application_keys.iter().map(Stored::to_message).collect(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            ue: match required(message.ue)? {
                anchor_key::Ue::Supi(supi) => UeId::Supi(supi.parse()?),
                anchor_key::Ue::Gpsi(gpsi) => UeId::Gpsi(gpsi.parse()?),
            },
            a_kid: message.a_kid.parse()?,
            k_akma: KAkma(message.k_akma[..].try_into()?),
            authenticated: DateTime::from_micros(message.authenticated),
            application_keys: all(message.application_keys)?,
        })
    }
}

impl Stored for ApplicationKey {
    type Message = proto::ApplicationKey;

    fn to_message(&self) -> Self::Message {
        proto::ApplicationKey { af_id: self.af_id.to_string(), expires: self.expires.micros() }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self { af_id: message.af_id.parse()?, expires: DateTime::from_micros(message.expires) })
    }
}

impl Stored for FormerKey {
    type Message = proto::FormerKey;

    fn to_message(&self) -> Self::Message {
        proto::FormerKey {
            digest: self.digest.map(|digest| octets(&digest.0)),
            authenticated: self.authenticated.micros(),
            ended: self.ended.micros(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            digest: message.digest.map(|digest| digest[..].try_into()).transpose()?,
            authenticated: DateTime::from_micros(message.authenticated),
            ended: DateTime::from_micros(message.ended),
        })
    }
}
