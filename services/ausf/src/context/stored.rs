//! The AUSF's context and jobs as protobuf.

use kedge_cluster::stored::{Stored, all, octets, required, secret};
use kedge_keys::{KAkma, KAusf, Malformed, ResStar, RoutingIndicator};
use kedge_proto::{self as proto, ausf_job, challenge};
use kedge_sbi::{DateTime, Uri};

use super::*;

impl Stored for AusfContext {
    type Message = proto::AusfContext;

    fn to_message(&self) -> Self::Message {
        proto::AusfContext {
            supi: self.supi.as_ref().map(|supi| supi.as_str().into()).unwrap_or_default(),
            security: self.security.as_ref().map(Stored::to_message),
            challenges: self.challenges.iter().map(Stored::to_message).collect(),
            results: self.results.iter().map(Stored::to_message).collect(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            supi: (!message.supi.is_empty()).then(|| message.supi.parse()).transpose()?,
            security: message.security.map(Stored::from_message).transpose()?,
            challenges: all(message.challenges)?,
            results: all(message.results)?,
        })
    }
}

impl Stored for SecurityContext {
    type Message = proto::SecurityContext;

    fn to_message(&self) -> Self::Message {
        proto::SecurityContext {
            k_ausf: secret(&self.k_ausf.0),
            established: self.established.micros(),
            routing_indicator: self.routing_indicator.as_ref().map(rid_text),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            k_ausf: KAusf(message.k_ausf[..].try_into()?),
            established: DateTime::from_micros(message.established),
            routing_indicator: message.routing_indicator.map(|rid| rid.parse()).transpose()?,
        })
    }
}

fn rid_text(rid: &RoutingIndicator) -> String {
    rid.as_str().into()
}

impl Stored for Challenge {
    type Message = proto::Challenge;

    fn to_message(&self) -> Self::Message {
        proto::Challenge {
            authentication: octets(&self.id.0),
            requested_as: octets(&self.requested_as.0),
            serving_network: self.serving_network.as_str().into(),
            expires: self.expires.micros(),
            routing_indicator: self.routing_indicator.as_ref().map(rid_text),
            akma: self.akma,
            method: Some(match &self.method {
                Method::FiveGAka { xres_star, k_ausf } => {
                    challenge::Method::FiveGAka(proto::FiveGAkaChallenge {
                        xres_star: secret(&xres_star.0),
                        k_ausf: secret(&k_ausf.0),
                    })
                }
            }),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            id: message.authentication[..].try_into()?,
            requested_as: message.requested_as[..].try_into()?,
            serving_network: message.serving_network.parse()?,
            expires: DateTime::from_micros(message.expires),
            routing_indicator: message.routing_indicator.map(|rid| rid.parse()).transpose()?,
            akma: message.akma,
            method: match required(message.method)? {
                challenge::Method::FiveGAka(aka) => Method::FiveGAka {
                    xres_star: ResStar(aka.xres_star[..].try_into()?),
                    k_ausf: KAusf(aka.k_ausf[..].try_into()?),
                },
            },
        })
    }
}

impl Stored for AuthResult {
    type Message = proto::AuthResult;

    fn to_message(&self) -> Self::Message {
        let (reported, event_uri, removed) = match &self.report {
            Report::Pending { removed } => (false, None, *removed),
            Report::Done(uri) => (true, uri.as_ref().map(Uri::to_string), false),
        };
        proto::AuthResult { event: Some(self.event.to_message()), reported, event_uri, removed }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        let report = match message.reported {
            true => Report::Done(message.event_uri.map(|uri| uri.parse()).transpose()?),
            false => Report::Pending { removed: message.removed },
        };
        Ok(Self { event: AuthEvent::from_message(required(message.event)?)?, report })
    }
}

impl Stored for AuthEvent {
    type Message = proto::AuthEvent;

    fn to_message(&self) -> Self::Message {
        let auth_type = match self.auth_type {
            AuthType::FiveGAka => proto::AuthType::AuthType5gAka,
        };
        proto::AuthEvent {
            authentication: octets(&self.id.0),
            serving_network: self.serving_network.as_str().into(),
            auth_type: auth_type.into(),
            time: self.time.micros(),
            success: self.success,
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            id: message.authentication[..].try_into()?,
            serving_network: message.serving_network.parse()?,
            auth_type: match message.auth_type() {
                proto::AuthType::AuthType5gAka => AuthType::FiveGAka,
                proto::AuthType::Unspecified => required(None)?,
            },
            time: DateTime::from_micros(message.time),
            success: message.success,
        })
    }
}

impl Stored for Job {
    type Message = proto::AusfJob;

    fn to_message(&self) -> Self::Message {
        let event_job = |event: &AuthEvent, uri| proto::AuthEventJob { event: Some(event.to_message()), uri };
        let (supi, job) = match self {
            Self::ReportEvent(supi, event) => {
                (supi, ausf_job::Job::ReportEvent(event_job(event, String::new())))
            }
            Self::RemoveEvent(supi, event, uri) => {
                (supi, ausf_job::Job::RemoveEvent(event_job(event, uri.to_string())))
            }
            Self::RegisterAnchorKey(supi, key) => {
                let key = proto::AnchorKeyJob {
                    a_kid: key.a_kid.as_str().into(),
                    k_akma: secret(&key.k_akma.0),
                    authenticated: key.authenticated.micros(),
                };
                (supi, ausf_job::Job::RegisterAnchorKey(key))
            }
        };
        proto::AusfJob { supi: supi.as_str().into(), job: Some(job) }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        let supi = message.supi.parse()?;
        let event = |event| AuthEvent::from_message(required(event)?);
        Ok(match required(message.job)? {
            ausf_job::Job::ReportEvent(job) => Self::ReportEvent(supi, event(job.event)?),
            ausf_job::Job::RemoveEvent(job) => Self::RemoveEvent(supi, event(job.event)?, job.uri.parse()?),
            ausf_job::Job::RegisterAnchorKey(key) => {
                let key = AnchorKey {
                    a_kid: key.a_kid.parse()?,
                    k_akma: KAkma(key.k_akma[..].try_into()?),
                    authenticated: DateTime::from_micros(key.authenticated),
                };
                Self::RegisterAnchorKey(supi, key)
            }
        })
    }
}
