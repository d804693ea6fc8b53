//! The AUSF's context and jobs as protobuf.

use kedge_cluster::stored::{Stored, all, octets, parsed, required, secret};
use kedge_keys::{EapKeys, KAkma, KAusf, KAut, Malformed, ResStar, RoutingIndicator};
use kedge_proto::{self as proto, ausf_job, challenge, eap_aka_challenge};
use kedge_sbi::{DateTime, Uri};

use super::*;
use crate::eap::aka::Awaits;

impl Stored for AusfContext {
    type Message = proto::AusfContext;

    fn to_message(&self) -> Self::Message {
        proto::AusfContext {
            supi: self.supi.as_ref().map(|supi| supi.as_str().into()).unwrap_or_default(),
            security: self.security.as_ref().map(Stored::to_message),
            challenges: self.challenges.iter().map(Stored::to_message).collect(),
            results: self.results.iter().map(Stored::to_message).collect(),
            remnant: self.remnant.as_ref().map(Stored::to_message),
            discard: self.discard.map(DateTime::micros),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            supi: (!message.supi.is_empty()).then(|| message.supi.parse()).transpose()?,
            security: message.security.map(Stored::from_message).transpose()?,
            challenges: all(message.challenges)?,
            results: all(message.results)?,
            remnant: message.remnant.map(Stored::from_message).transpose()?,
            discard: message.discard.map(DateTime::from_micros),
        })
    }
}

impl Stored for SecurityContext {
    type Message = proto::SecurityContext;

    fn to_message(&self) -> Self::Message {
        proto::SecurityContext {
            k_ausf: secret(&self.k_ausf.0),
            established: self.established.micros(),
            akma: self.akma,
            counter_sor: self.counter_sor.0,
            counter_upu: self.counter_upu.0,
            reported_by: octets(self.reported_by.as_bytes()),
            routing_indicator: self.routing_indicator.as_ref().map(rid_text),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            k_ausf: KAusf(message.k_ausf[..].try_into()?),
            established: DateTime::from_micros(message.established),
            akma: message.akma,
            counter_sor: Counter(message.counter_sor),
            counter_upu: Counter(message.counter_upu),
            reported_by: Uuid::from_bytes(Octets::try_from(&message.reported_by[..])?.0),
            routing_indicator: parsed(message.routing_indicator)?,
        })
    }
}

impl Stored for Remnant {
    type Message = proto::Remnant;

    fn to_message(&self) -> Self::Message {
        proto::Remnant {
            established: self.established.micros(),
            routing_indicator: self.routing_indicator.as_ref().map(rid_text),
            forgotten: self.forgotten.micros(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            established: DateTime::from_micros(message.established),
            routing_indicator: parsed(message.routing_indicator)?,
            forgotten: DateTime::from_micros(message.forgotten),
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
            origin_rand: self.origin.as_ref().map(|origin| origin.rand.clone()).unwrap_or_default(),
            origin_udm: self.origin.as_ref().map(|origin| octets(origin.udm.as_bytes())).unwrap_or_default(),
            serving_network: self.serving_network.as_str().into(),
            expires: self.expires.micros(),
            routing_indicator: self.routing_indicator.as_ref().map(rid_text),
            purpose: match self.purpose {
                Purpose::Registration { akma: false } => proto::Purpose::Registration,
                Purpose::Registration { akma: true } => proto::Purpose::RegistrationWithAkma,
                Purpose::N5gc => proto::Purpose::N5gc,
                Purpose::Nswo => proto::Purpose::Nswo,
            }
            .into(),
            method: Some(match &self.method {
                Method::EapAka(run) => challenge::Method::EapAka(run.to_message()),
                Method::EapTls(run) => challenge::Method::EapTls(proto::EapTlsChallenge {
                    identifier: run.identifier.into(),
                    rounds: run.rounds.into(),
                }),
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
            origin: Uuid::from_slice(&message.origin_udm)
                .ok()
                .map(|udm| Origin { rand: message.origin_rand.clone(), udm }),
            serving_network: message.serving_network.parse()?,
            expires: DateTime::from_micros(message.expires),
            routing_indicator: message.routing_indicator.as_deref().map(str::parse).transpose()?,
            purpose: match message.purpose() {
                proto::Purpose::Registration => Purpose::Registration { akma: false },
                proto::Purpose::RegistrationWithAkma => Purpose::Registration { akma: true },
                proto::Purpose::N5gc => Purpose::N5gc,
                proto::Purpose::Nswo => Purpose::Nswo,
            },
            method: match required(message.method)? {
                challenge::Method::EapAka(run) => Method::EapAka(Box::new(EapAka::from_message(run)?)),
                challenge::Method::EapTls(run) => {
                    Method::EapTls(EapTls { identifier: run.identifier as u8, rounds: run.rounds as u8 })
                }
                challenge::Method::FiveGAka(aka) => Method::FiveGAka {
                    xres_star: ResStar(aka.xres_star[..].try_into()?),
                    k_ausf: KAusf(aka.k_ausf[..].try_into()?),
                },
            },
        })
    }
}

impl Stored for EapAka {
    type Message = proto::EapAkaChallenge;

    fn to_message(&self) -> Self::Message {
        let awaits = match self.awaits {
            Awaits::Challenge => eap_aka_challenge::Awaits::Challenge,
            Awaits::SuccessNotification => eap_aka_challenge::Awaits::SuccessNotification,
            Awaits::FailureNotification => eap_aka_challenge::Awaits::FailureNotification,
        };
        proto::EapAkaChallenge {
            identifier: self.identifier.into(),
            awaits: awaits.into(),
            rand: octets(&self.rand.0),
            xres_digest: secret(&self.xres_digest),
            k_aut: secret(&self.k_aut.0),
            msk: secret(&self.keys.msk),
            k_ausf: secret(&self.keys.k_ausf.0),
            resynchronisations: self.resynchronisations.into(),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            identifier: message.identifier as u8,
            awaits: match message.awaits() {
                eap_aka_challenge::Awaits::Challenge => Awaits::Challenge,
                eap_aka_challenge::Awaits::SuccessNotification => Awaits::SuccessNotification,
                eap_aka_challenge::Awaits::FailureNotification => Awaits::FailureNotification,
            },
            rand: message.rand[..].try_into()?,
            xres_digest: message.xres_digest[..].try_into()?,
            k_aut: KAut(message.k_aut[..].try_into()?),
            keys: EapKeys { msk: message.msk[..].try_into()?, k_ausf: KAusf(message.k_ausf[..].try_into()?) },
            resynchronisations: message.resynchronisations as u8,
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
            AuthType::EapAkaPrime => proto::AuthType::EapAkaPrime,
            AuthType::EapTls => proto::AuthType::EapTls,
        };
        proto::AuthEvent {
            authentication: octets(&self.id.0),
            serving_network: self.serving_network.as_str().into(),
            auth_type: auth_type.into(),
            time: self.time.micros(),
            success: self.success,
            routing_indicator: self.routing_indicator.as_ref().map(rid_text),
        }
    }

    fn from_message(message: Self::Message) -> Result<Self, Malformed> {
        Ok(Self {
            id: message.authentication[..].try_into()?,
            serving_network: message.serving_network.parse()?,
            auth_type: match message.auth_type() {
                proto::AuthType::AuthType5gAka => AuthType::FiveGAka,
                proto::AuthType::EapAkaPrime => AuthType::EapAkaPrime,
                proto::AuthType::EapTls => AuthType::EapTls,
                proto::AuthType::Unspecified => required(None)?,
            },
            time: DateTime::from_micros(message.time),
            success: message.success,
            routing_indicator: parsed(message.routing_indicator)?,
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
            Self::RemoveAnchorKey(supi, time) => (supi, ausf_job::Job::RemoveAnchorKey(time.micros())),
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
            ausf_job::Job::RemoveAnchorKey(time) => Self::RemoveAnchorKey(supi, DateTime::from_micros(time)),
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
