//! A certificate authority for one test.

use std::{fs, path::PathBuf};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose};
use tempfile::TempDir;

pub(crate) struct Authority {
    pub ca_file: PathBuf,
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

pub(crate) struct Credentials {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
}

impl Authority {
    pub(crate) fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        params.distinguished_name.push(DnType::CommonName, format!("Test CA {}", rand::random::<u32>()));
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let ca_file = folder.path().join("ca.pem");
        fs::write(&ca_file, issuer.pem()).unwrap();
        Self { ca_file, issuer, folder }
    }

    /// For a server or client on loopback.
    pub(crate) fn issue_for_loopback(&self) -> Credentials {
        self.issue(CertificateParams::new(["127.0.0.1".into(), "localhost".into()]).unwrap())
    }

    pub(crate) fn issue(&self, params: CertificateParams) -> Credentials {
        let (key, path) =
            (KeyPair::generate().unwrap(), self.folder.path().join(rand::random::<u32>().to_string()));
        let credentials =
            Credentials { cert_file: path.with_extension("pem"), key_file: path.with_extension("key") };
        fs::write(&credentials.cert_file, params.signed_by(&key, &self.issuer).unwrap().pem()).unwrap();
        fs::write(&credentials.key_file, key.serialize_pem()).unwrap();
        credentials
    }
}
