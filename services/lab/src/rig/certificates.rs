//! A certificate authority that lives as long as one test or demo.

use std::{fs, path::PathBuf};

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType, IsCa,
    KeyIdMethod, KeyPair, KeyUsagePurpose, RevokedCertParams, SanType, date_time_ymd,
};
use tempfile::TempDir;

pub struct Authority {
    pub ca_file: PathBuf,
    /// Empty at first.
    pub crl_file: PathBuf,
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

#[derive(Debug, Clone)]
pub struct Credentials {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
    serial_number: u64,
}

impl Authority {
    pub fn new() -> anyhow::Result<Self> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        params.distinguished_name.push(DnType::CommonName, format!("Kedge lab CA {}", rand::random::<u32>()));
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate()?)?;
        let folder = tempfile::tempdir()?;
        let authority = Self {
            ca_file: folder.path().join("ca.pem"),
            crl_file: folder.path().join("crl.pem"),
            issuer,
            folder,
        };
        fs::write(&authority.ca_file, authority.issuer.pem())?;
        authority.revoke(&[])?;
        Ok(authority)
    }

    /// A certificate for these host names, IP addresses, NAIs and URNs.
    pub fn issue(&self, names: &[impl AsRef<str>]) -> anyhow::Result<Credentials> {
        let serial_number = rand::random::<u64>() >> 1;
        let mut params = CertificateParams::default();
        params.serial_number = Some(serial_number.into());
        for name in names.iter().map(AsRef::as_ref) {
            params.subject_alt_names.push(match name.parse() {
                Ok(address) => SanType::IpAddress(address),
                _ if name.contains('@') => SanType::Rfc822Name(name.try_into()?),
                _ if name.contains(':') => SanType::URI(name.try_into()?),
                _ => SanType::DnsName(name.try_into()?),
            });
        }
        let (key, path) = (KeyPair::generate()?, self.folder.path().join(serial_number.to_string()));
        let credentials = Credentials {
            cert_file: path.with_extension("pem"),
            key_file: path.with_extension("key"),
            serial_number,
        };
        fs::write(&credentials.cert_file, params.signed_by(&key, &self.issuer)?.pem())?;
        fs::write(&credentials.key_file, key.serialize_pem())?;
        Ok(credentials)
    }

    /// Writes the revocation list anew.
    pub fn revoke(&self, revoked: &[&Credentials]) -> anyhow::Result<()> {
        let (long_ago, far_ahead) = (date_time_ymd(2020, 1, 1), date_time_ymd(2200, 1, 1));
        let entry = |credentials: &&Credentials| RevokedCertParams {
            serial_number: credentials.serial_number.into(),
            revocation_time: long_ago,
            reason_code: None,
            invalidity_date: None,
        };
        let list = CertificateRevocationListParams {
            this_update: long_ago,
            next_update: far_ahead,
            crl_number: (1 + revoked.len() as u64).into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        Ok(fs::write(&self.crl_file, list.signed_by(&self.issuer)?.pem()?)?)
    }
}
