//! EAP-TLS (TS 29.509 Annex B, TS 33.501 Annexes B and O; RFC 5216, and RFC 9190 for TLS 1.3).
//!
//! rustls cannot export a handshake, so it lives in the memory of the UE's owner. The record keeps
//! only how far it has come: a member that does not have it says so.

use std::{io::Write, sync::Arc};

use kedge_keys::{EapKeys, Secret, Supi};
use kedge_sbi::{Cause, CertifiedNames, DateTime, Problem, Reloading, pem};
use lru::LruCache;
use parking_lot::Mutex;
use rustls::{
    ProtocolVersion, ServerConfig, ServerConnection,
    server::{NoServerSessionStorage, WebPkiClientVerifier},
};
use serde::{Deserialize, Serialize};

use super::{
    Verdict,
    packet::{self, EapResponse, TYPE_TLS},
    tls_fragments::{Fragments, Received, START},
};
use crate::{Ausf, config::EapTlsConfig, context::AuthenticationId};

const MAX_HANDSHAKES: usize = 2048;

/// Bounds a peer that sends tiny fragments, and keeps the identifier from coming round.
const MAX_ROUNDS: u8 = 200;

/// The stored part of a run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct EapTls {
    /// Of the latest request.
    pub identifier: u8,
    /// How many responses have been taken.
    pub rounds: u8,
}

impl EapTls {
    /// A new run, and its EAP-TLS Start.
    pub(crate) fn start(ausf: &Ausf, identifier: u8) -> Result<(Self, Vec<u8>), Problem> {
        ausf.tls_server()?;
        Ok((Self { identifier, rounds: 0 }, packet::request(identifier, TYPE_TLS, &[START])))
    }

    pub(super) fn respond(
        &mut self,
        ausf: &Ausf,
        supi: &Supi,
        response: &EapResponse,
        id: AuthenticationId,
        expires: DateTime,
        now: DateTime,
    ) -> Result<Verdict, Problem> {
        let server = ausf.tls_server()?;
        let handshake =
            if self.rounds == 0 { Some(server.begin(id, expires, now)?) } else { server.find(id) };
        // The UE has done nothing wrong, so this must not look like a failed authentication.
        let handshake =
            handshake
                .ok_or(Cause::SystemFailure.because(
                    "the TLS handshake is at a member that no longer serves this UE; start again",
                ))?;
        if self.rounds >= MAX_ROUNDS {
            return Ok(Verdict::Failure);
        }
        let step = handshake.lock().step(self.rounds, response.data, supi);

        self.rounds += 1;
        self.identifier = self.identifier.wrapping_add(1);
        Ok(match step {
            Step::Send(data) => Verdict::Continue(packet::request(self.identifier, TYPE_TLS, &data)),
            Step::End(Some((supi, keys))) => Verdict::Success(supi, keys),
            Step::End(None) => Verdict::Failure,
        })
    }
}

impl Ausf {
    fn tls_server(&self) -> Result<&TlsServer, Problem> {
        self.eap_tls
            .as_ref()
            .ok_or(Cause::NotImplemented.because("the UDM chose EAP-TLS, and ausf.eap_tls is not configured"))
    }
}

pub(crate) struct TlsServer {
    config: Reloading<ServerConfig>,
    /// A finished one makes room first; until then it answers a turn that is taken again.
    handshakes: Mutex<LruCache<AuthenticationId, Arc<Mutex<Handshake>>>>,
}

impl TlsServer {
    pub(crate) fn new(config: &EapTlsConfig) -> Result<Self, String> {
        let files =
            [&config.cert_file, &config.key_file, &config.ca_file].into_iter().chain(&config.crl_files);
        let config = Reloading::new(files, {
            let config = config.clone();
            move || server_config(&config)
        });
        Ok(Self { config: config?, handshakes: Mutex::new(LruCache::unbounded()) })
    }

    fn begin(
        &self,
        id: AuthenticationId,
        expires: DateTime,
        now: DateTime,
    ) -> Result<Arc<Mutex<Handshake>>, Problem> {
        let mut handshakes = self.handshakes.lock();
        let is_expired = |handshake: &Mutex<Handshake>| {
            handshake.try_lock().is_some_and(|handshake| handshake.expires <= now)
        };
        while handshakes.peek_lru().is_some_and(|(_, oldest)| is_expired(oldest)) {
            handshakes.pop_lru();
        }
        if handshakes.len() >= MAX_HANDSHAKES {
            let is_over = |handshake: &Mutex<Handshake>| {
                handshake.try_lock().is_some_and(|handshake| handshake.is_over())
            };
            let over = handshakes.iter().rev().find(|(_, handshake)| is_over(handshake)).map(|(id, _)| *id);
            handshakes
                .pop(&over.ok_or(Cause::NfCongestion.because("too many TLS handshakes are in progress"))?);
        }
        let tls = ServerConnection::new(self.config.current())
            .map_err(|error| Cause::SystemFailure.because(error.to_string()))?;
        let handshake = Handshake { tls, fragments: Fragments::default(), ending: None, last: None, expires };
        Ok(handshakes.get_or_insert(id, || Arc::new(Mutex::new(handshake))).clone())
    }

    fn find(&self, id: AuthenticationId) -> Option<Arc<Mutex<Handshake>>> {
        self.handshakes.lock().peek(&id).cloned()
    }
}

/// The profile of TS 33.210 6.2, with a full handshake every time.
fn server_config(config: &EapTlsConfig) -> Result<ServerConfig, String> {
    let unusable = |error: &dyn std::fmt::Display| format!("ausf.eap_tls: {error}");
    let crls = config
        .crl_files
        .iter()
        .map(|file| pem::all("ausf.eap_tls.crl_files", file))
        .collect::<Result<Vec<_>, _>>()?;
    let verifier = WebPkiClientVerifier::builder_with_provider(
        pem::roots("ausf.eap_tls.ca_file", &config.ca_file)?,
        pem::provider(),
    )
    .with_crls(crls.into_iter().flatten())
    .enforce_revocation_expiration()
    .build()
    .map_err(|error| unusable(&error))?;
    let (chain, key) = pem::credentials("ausf.eap_tls", &config.cert_file, &config.key_file)?;
    let mut server = ServerConfig::builder_with_provider(pem::provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_client_cert_verifier(verifier).with_single_cert(chain, key))
        .map_err(|error| unusable(&error))?;
    server.session_storage = Arc::new(NoServerSessionStorage {});
    server.send_tls13_tickets = 0;
    server.require_ems = true;
    Ok(server)
}

/// Who the peer is and the keys, or `None` for a failure.
type Ending = Option<(Supi, EapKeys)>;

#[derive(Clone)]
enum Step {
    Send(Vec<u8>),
    End(Ending),
}

struct Handshake {
    tls: ServerConnection,
    fragments: Fragments,
    /// Known while the last flight, or an alert, is still on its way.
    ending: Option<Ending>,
    /// The latest round, its response and its step.
    last: Option<(u8, Vec<u8>, Step)>,
    expires: DateTime,
}

impl Handshake {
    /// A turn may be taken twice, after a conflict in the store; the handshake moves only once.
    fn step(&mut self, round: u8, data: &[u8], supi: &Supi) -> Step {
        match &self.last {
            Some((last, response, step)) if *last == round && response == data => return step.clone(),
            Some((last, ..)) if last.wrapping_add(1) != round => return Step::End(None),
            _ => {}
        }
        let step = self.advance(data, supi).unwrap_or(Step::End(None));
        self.last = Some((round, data.to_vec(), step.clone()));
        step
    }

    fn is_over(&self) -> bool {
        matches!(self.last, Some((_, _, Step::End(_))))
    }

    fn advance(&mut self, data: &[u8], supi: &Supi) -> Option<Step> {
        let expects_acknowledgement = self.fragments.is_sending() || self.ending.is_some();
        match (self.fragments.receive(data)?, expects_acknowledgement) {
            (Received::Message(records), true) if records.is_empty() => {
                Some(match self.fragments.is_sending() {
                    true => Step::Send(self.fragments.next()),
                    false => Step::End(self.ending.take()?),
                })
            }
            (Received::Fragment, false) => Some(Step::Send(self.fragments.next())),
            (Received::Message(records), false) if !records.is_empty() => {
                let flight = self.process(&records, supi)?;
                Some(Step::Send(self.fragments.send(flight)))
            }
            _ => None,
        }
    }

    /// Gives the peer's flight to TLS, and returns ours.
    fn process(&mut self, mut records: &[u8], supi: &Supi) -> Option<Vec<u8>> {
        while !records.is_empty() && self.ending.is_none() {
            self.tls.read_tls(&mut records).ok().filter(|&octets| octets > 0)?;
            if let Err(error) = self.tls.process_new_packets() {
                tracing::debug!(why = error.to_string(), "an EAP-TLS handshake fails");
                // The peer gets the alert, and EAP-Failure after that.
                self.ending = Some(None);
            }
        }
        if self.ending.is_none() && !self.tls.is_handshaking() {
            self.ending = Some(Some(self.finish(supi)?));
        }
        let mut flight = Vec::new();
        while self.tls.wants_write() {
            self.tls.write_tls(&mut flight).ok()?;
        }
        (!flight.is_empty() || self.ending.is_none()).then_some(flight)
    }

    fn finish(&mut self, claimed: &Supi) -> Ending {
        let supi = certified_supi(claimed, &CertifiedNames::of(self.tls.peer_certificates()?.first()?))?;
        let material = if self.tls.protocol_version()? == ProtocolVersion::TLSv1_3 {
            // The protected success indication (RFC 9190 2.5).
            self.tls.writer().write_all(&[0]).ok()?;
            self.tls.export_keying_material([0; 128], b"EXPORTER_EAP_TLS_Key_Material", Some(&[TYPE_TLS]))
        } else {
            self.tls.export_keying_material([0; 128], b"client EAP encryption", None)
        };
        Some((supi, EapKeys::new(&Secret::new(material.ok()?))))
    }
}

/// The claimed SUPI, if the certificate names it. For an anonymous claim, the NAI in the
/// certificate, if it is of the claimed realm (TS 33.501 O.3 step 14a).
fn certified_supi(claimed: &Supi, names: &CertifiedNames) -> Option<Supi> {
    if !claimed.is_anonymous() {
        return names
            .all()
            .any(|name| name == claimed.as_str() || name == claimed.bare())
            .then(|| claimed.clone());
    }
    let nais = names
        .all()
        .filter_map(|name| format!("nai-{}", name.strip_prefix("nai-").unwrap_or(name)).parse::<Supi>().ok());
    nais.into_iter().find(|supi| supi.realm() == claimed.realm() && !supi.is_anonymous())
}
