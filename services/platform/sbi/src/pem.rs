//! Certificates, keys and revocation lists from PEM files. An error names the configuration key.

use std::{path::Path, sync::Arc};

use rustls::{
    RootCertStore,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use crate::reloading::read_text;

pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// All objects of this type in the file; there must be one at least.
pub fn all<T: PemObject>(key: &str, path: &Path) -> Result<Vec<T>, String> {
    let text = zeroize::Zeroizing::new(read_text(key, path)?);
    match T::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(objects) if !objects.is_empty() => Ok(objects),
        _ => Err(format!("{key} ({}): holds no valid PEM section of the right kind", path.display())),
    }
}

/// The chain and private key under `<section>.cert_file` and `<section>.key_file`.
pub fn credentials(
    section: &str,
    cert_file: &Path,
    key_file: &Path,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), String> {
    Ok((
        all(&format!("{section}.cert_file"), cert_file)?,
        all(&format!("{section}.key_file"), key_file)?.swap_remove(0),
    ))
}

pub fn roots(key: &str, path: &Path) -> Result<Arc<RootCertStore>, String> {
    let mut roots = RootCertStore::empty();
    for certificate in all(key, path)? {
        roots.add(certificate).map_err(|error| format!("{key} ({}): {error}", path.display()))?;
    }
    Ok(Arc::new(roots))
}
