//! The names in a certificate that has been verified.

use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

#[derive(Debug, Clone, Default)]
pub struct CertifiedNames {
    pub dns: Vec<String>,
    pub uris: Vec<String>,
    pub emails: Vec<String>,
    /// Only of a certificate that has no alternative names.
    pub common: Vec<String>,
}

impl CertifiedNames {
    pub fn of(der: &[u8]) -> Self {
        let mut names = Self::default();
        let Ok((_, certificate)) = X509Certificate::from_der(der) else { return names };
        let Ok(alternatives) = certificate.subject_alternative_name() else { return names };
        let Some(alternatives) = alternatives else {
            names.common.extend(
                certificate
                    .subject()
                    .iter_common_name()
                    .filter_map(|name| name.as_str().ok().map(Into::into)),
            );
            return names;
        };
        for name in &alternatives.value.general_names {
            match name {
                GeneralName::DNSName(name) => names.dns.push((*name).into()),
                GeneralName::URI(name) => names.uris.push((*name).into()),
                GeneralName::RFC822Name(name) => names.emails.push((*name).into()),
                _ => {}
            }
        }
        names
    }

    pub fn all(&self) -> impl Iterator<Item = &str> {
        [&self.emails, &self.uris, &self.dns, &self.common].into_iter().flatten().map(String::as_str)
    }
}
