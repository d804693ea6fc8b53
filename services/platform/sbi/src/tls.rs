//! TLS for listeners and for calls. Certificates and authorities are read again when their files change.

use std::{io, path::PathBuf, sync::Arc};

use rustls::{
    ClientConfig, DigitallySignedStruct, DistinguishedName, RootCertStore, ServerConfig, SignatureScheme,
    client::danger::HandshakeSignatureValid,
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::{
        ClientHello, NoServerSessionStorage, ResolvesServerCert, WebPkiClientVerifier,
        danger::{ClientCertVerified, ClientCertVerifier},
    },
    sign::CertifiedKey,
};
use serde::Deserialize;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{Reloading, pem};

/// The `tls` section of a listener.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListenerTls {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
    /// If set, every client needs a certificate from one of these authorities.
    pub ca_file: Option<PathBuf>,
}

impl ListenerTls {
    /// `section` names these settings in errors.
    pub fn load(&self, section: &'static str) -> Result<ServerConfig, String> {
        let unusable = move |error: &dyn std::fmt::Display| format!("{section}: {error}");
        let (cert_file, key_file) = (self.cert_file.clone(), self.key_file.clone());
        let certificate = Reloading::new([&self.cert_file, &self.key_file], move || {
            let (chain, key) = pem::credentials(section, &cert_file, &key_file)?;
            CertifiedKey::from_der(chain, key, &pem::provider()).map_err(|error| unusable(&error))
        })?;
        let verifier: Arc<dyn ClientCertVerifier> = match self.ca_file.clone() {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(ca_file) => Arc::new(Reloading::new(&self.ca_file, move || {
                let roots = pem::roots(&format!("{section}.ca_file"), &ca_file)?;
                WebPkiClientVerifier::builder_with_provider(roots, pem::provider())
                    .build()
                    .map_err(|error| unusable(&error))
            })?),
        };
        let mut config = ServerConfig::builder_with_provider(pem::provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| unusable(&error))?
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(Arc::new(certificate));
        // A resumed session would outlive the removal of its authority.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(config)
    }
}

impl ResolvesServerCert for Reloading<CertifiedKey> {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.current())
    }
}

impl ClientCertVerifier for Reloading<Arc<dyn ClientCertVerifier>> {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer,
        chain: &[CertificateDer],
        now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.current().verify_client_cert(leaf, chain, now)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.current().verify_tls12_signature(message, leaf, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.current().verify_tls13_signature(message, leaf, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.current().supported_verify_schemes()
    }
}

/// The `tls` section for calls.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CallerTls {
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Whether the host's own authorities are trusted too. Without `ca_file` they always are.
    pub system_roots: bool,
}

impl CallerTls {
    /// What is not set here is taken from the listener.
    pub fn or(self, listener: Option<&ListenerTls>) -> Self {
        let Some(listener) = listener.cloned() else { return self };
        Self {
            cert_file: self.cert_file.or(Some(listener.cert_file)),
            key_file: self.key_file.or(Some(listener.key_file)),
            ca_file: self.ca_file.or(listener.ca_file),
            ..self
        }
    }

    fn config(&self, section: &str) -> Result<ClientConfig, String> {
        let unusable = |error: rustls::Error| format!("{section}: {error}");
        let mut roots = match &self.ca_file {
            Some(file) => Arc::unwrap_or_clone(pem::roots(&format!("{section}.ca_file"), file)?),
            None => RootCertStore::empty(),
        };
        if self.system_roots || self.ca_file.is_none() {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        let builder =
            ClientConfig::builder_with_provider(pem::provider()).with_safe_default_protocol_versions();
        let builder = builder.map_err(unusable)?.with_root_certificates(roots);
        match (&self.cert_file, &self.key_file) {
            (None, None) => Ok(builder.with_no_client_auth()),
            (Some(cert_file), Some(key_file)) => {
                let (chain, key) = pem::credentials(section, cert_file, key_file)?;
                builder.with_client_auth_cert(chain, key).map_err(unusable)
            }
            _ => Err(format!("{section}: cert_file and key_file go together")),
        }
    }
}

/// The client's side. By default it trusts the host's authorities, and has no certificate.
#[derive(Default)]
pub(crate) struct Connector(Option<Reloading<ClientConfig>>);

impl Connector {
    pub(crate) fn new(section: &'static str, tls: CallerTls) -> Result<Self, String> {
        let files: Vec<_> =
            [&tls.cert_file, &tls.key_file, &tls.ca_file].into_iter().flatten().cloned().collect();
        if files.is_empty() {
            return Ok(Self(None));
        }
        Reloading::new(&files, move || tls.config(section)).map(|config| Self(Some(config)))
    }

    pub(crate) async fn secure(
        &self,
        host: &str,
        protocol: &str,
        stream: TcpStream,
    ) -> io::Result<TlsStream<TcpStream>> {
        static DEFAULT: std::sync::LazyLock<Result<ClientConfig, String>> =
            std::sync::LazyLock::new(|| CallerTls::default().config("TLS"));
        let mut config = match &self.0 {
            Some(config) => ClientConfig::clone(&config.current()),
            None => DEFAULT.clone().map_err(io::Error::other)?,
        };
        config.alpn_protocols = vec![protocol.into()];
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        TlsConnector::from(Arc::new(config)).connect(name, stream).await
    }
}
