//! The peer of EAP-TLS (RFC 5216, RFC 9190).

use std::{collections::VecDeque, path::Path, sync::Arc};

use anyhow::Error;
use kedge_keys::{EapKeys, Secret};
use kedge_sbi::pem;
use rustls::{ClientConfig, ClientConnection, ProtocolVersion, SupportedProtocolVersion};

use crate::{Failure, Ue, rig::Credentials};

const LENGTH_INCLUDED: u8 = 0x80;
const MORE_FRAGMENTS: u8 = 0x40;

/// Small, so that even a short chain is fragmented.
const FRAGMENT: usize = 500;

/// The name that the lab's devices expect in the AUSF's certificate.
const SERVER: &str = "ausf.example.org";

/// What a device needs for EAP-TLS: its certificate, and the CA of the AUSF's.
pub fn tls_identity(
    credentials: &Credentials,
    ca_file: &Path,
    version: &'static SupportedProtocolVersion,
) -> anyhow::Result<Arc<ClientConfig>> {
    let (chain, key) =
        pem::credentials("device", &credentials.cert_file, &credentials.key_file).map_err(Error::msg)?;
    let builder = ClientConfig::builder_with_provider(pem::provider()).with_protocol_versions(&[version])?;
    Ok(Arc::new(
        builder
            .with_root_certificates(pem::roots("CA", ca_file).map_err(Error::msg)?)
            .with_client_auth_cert(chain, key)?,
    ))
}

pub(super) struct Peer {
    tls: ClientConnection,
    incoming: Vec<u8>,
    outgoing: VecDeque<u8>,
}

impl Peer {
    pub(super) fn new(ue: &Ue) -> Result<Self, Failure> {
        let identity =
            ue.tls.clone().ok_or_else(|| Failure::wrong("EAP-TLS for a UE without a certificate"))?;
        let tls = ClientConnection::new(identity, SERVER.try_into().map_err(Failure::wrong)?)
            .map_err(Failure::wrong)?;
        Ok(Self { tls, incoming: Vec::new(), outgoing: VecDeque::new() })
    }

    pub(super) fn respond(&mut self, data: &[u8], keys: &mut Option<EapKeys>) -> Result<Vec<u8>, Failure> {
        let flags = data.first().copied().unwrap_or_default();
        self.incoming.extend(data.iter().skip(if flags & LENGTH_INCLUDED == 0 { 1 } else { 5 }));
        if flags & MORE_FRAGMENTS == 0 && self.outgoing.is_empty() {
            self.process().map_err(Failure::wrong)?;
            *keys = self.keys();
        }
        let total = (self.outgoing.len() as u32).to_be_bytes();
        let head = if self.outgoing.len() > FRAGMENT {
            [&[LENGTH_INCLUDED | MORE_FRAGMENTS][..], &total].concat()
        } else {
            vec![0]
        };
        Ok(head.into_iter().chain(self.outgoing.drain(..self.outgoing.len().min(FRAGMENT))).collect())
    }

    fn process(&mut self) -> std::io::Result<()> {
        let records = std::mem::take(&mut self.incoming);
        let mut rest = &records[..];
        // After an alert, the UE acknowledges and awaits EAP-Failure.
        while !rest.is_empty() && self.tls.read_tls(&mut rest)? > 0 && self.tls.process_new_packets().is_ok()
        {
        }
        while self.tls.wants_write() {
            self.tls.write_tls(&mut self.outgoing)?;
        }
        Ok(())
    }

    fn keys(&self) -> Option<EapKeys> {
        let material = match self.tls.protocol_version()? {
            ProtocolVersion::TLSv1_3 => self.tls.export_keying_material(
                [0; 128],
                b"EXPORTER_EAP_TLS_Key_Material",
                Some(&[super::TYPE_TLS]),
            ),
            _ => self.tls.export_keying_material([0; 128], b"client EAP encryption", None),
        };
        material.ok().map(|material| EapKeys::new(&Secret::new(material)))
    }
}
