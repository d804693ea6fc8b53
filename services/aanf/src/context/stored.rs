//! The AAnF's context and jobs as protobuf.

use kedge_cluster::stored::{Stored, all, octets, parsed, required, secret};
use kedge_keys::Malformed;
use kedge_proto::{self as proto, aanf_job, anchor_key};

use super::*;

impl Stored for AanfContext {
    type Message = proto::AanfContext;

    fn to_message(&self) -> Self::Message {
        proto::AanfContext {
            anchor_key: self.anchor_key.as_ref().map(Stored::to_message),
            former_keys: self.former_keys.iter().map(Stored::to_message).collect(),
            gpsi: self.gpsi.as_ref().map(|gpsi| gpsi.as_ref().map_or("", Gpsi::as_str).into()),
            watch: self.watch.as_ref().map(Stored::to_message),
            serving_networks: self.serving_networks.iter().map(Stored::to_message).collect(),
            subscriptions: self.subscriptions.iter().map(Stored::to_message).collect(),
            refresh_requested: self.refresh_requested.map(DateTime::micros),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            anchor_key: message.anchor_key.map(Stored::from_message).transpose()?,
            former_keys: all(message.former_keys)?,
            gpsi: message.gpsi.map(|gpsi| parsed(Some(gpsi).filter(|gpsi| !gpsi.is_empty()))).transpose()?,
            watch: message.watch.map(Stored::from_message).transpose()?,
            serving_networks: all(message.serving_networks)?,
            subscriptions: all(message.subscriptions)?,
            refresh_requested: message.refresh_requested.map(DateTime::from_micros),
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

impl Stored for RoamingWatch {
    type Message = proto::RoamingWatch;

    fn to_message(&self) -> Self::Message {
        proto::RoamingWatch { uri: self.uri.as_ref().map(Uri::to_string), expires: self.expires.micros() }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self { uri: parsed(message.uri)?, expires: DateTime::from_micros(message.expires) })
    }
}

impl Stored for ServingNetwork {
    type Message = proto::ServingNetwork;

    fn to_message(&self) -> Self::Message {
        proto::ServingNetwork {
            non_3gpp: self.non_3gpp,
            visited: self.visited.as_ref().map(Plmn::to_string),
            reported: self.reported.micros(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            non_3gpp: message.non_3gpp,
            visited: parsed(message.visited)?,
            reported: DateTime::from_micros(message.reported),
        })
    }
}

impl Stored for AfSubscription {
    type Message = proto::AfSubscription;

    fn to_message(&self) -> Self::Message {
        proto::AfSubscription {
            af: self.af.as_str().into(),
            a_kid: self.a_kid.as_str().into(),
            notif_uri: self.notif_uri.to_string(),
            through_own_nef: self.through_own_nef,
            expires: self.expires.micros(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            af: message.af.parse()?,
            a_kid: message.a_kid.parse()?,
            notif_uri: message.notif_uri.parse()?,
            through_own_nef: message.through_own_nef,
            expires: DateTime::from_micros(message.expires),
        })
    }
}

impl Stored for Job {
    type Message = proto::AanfJob;

    fn to_message(&self) -> Self::Message {
        let job = match self {
            Self::RenewWatch(ue) => aanf_job::Job::RenewWatch(ue.to_message()),
            Self::EndWatch(uri) => aanf_job::Job::EndWatch(uri.to_string()),
            Self::Notify(subscription) => aanf_job::Job::Notify(subscription.to_message()),
            Self::Refresh(ue) => aanf_job::Job::Refresh(ue.to_message()),
        };
        proto::AanfJob { job: Some(job) }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(match required(message.job)? {
            aanf_job::Job::RenewWatch(ue) => Self::RenewWatch(Stored::from_message(ue)?),
            aanf_job::Job::EndWatch(uri) => Self::EndWatch(uri.parse()?),
            aanf_job::Job::Notify(subscription) => Self::Notify(Stored::from_message(subscription)?),
            aanf_job::Job::Refresh(ue) => Self::Refresh(Stored::from_message(ue)?),
        })
    }
}

impl Stored for Subscriber {
    type Message = proto::Subscriber;

    fn to_message(&self) -> Self::Message {
        proto::Subscriber {
            id: self.id.as_str().into(),
            routing_indicator: self.routing_indicator.as_ref().map(|rid| rid.as_str().into()),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        let id = message.id.parse().map(UeId::Supi).or_else(|_| message.id.parse().map(UeId::Gpsi))?;
        Ok(Self { id, routing_indicator: parsed(message.routing_indicator)? })
    }
}
