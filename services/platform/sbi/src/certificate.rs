//! The names in a certificate that has been verified.

use kedge_keys::Fqdn;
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

    /// Whether it is a certificate of this host. A wildcard stands for one label.
    pub(crate) fn covers(&self, host: &Fqdn) -> bool {
        let host = host.canonical();
        let parent = host.split_once('.').map(|(_, parent)| parent);
        self.dns.iter().any(|name| match name.strip_prefix("*.") {
            Some(domain) => parent.is_some_and(|parent| parent.eq_ignore_ascii_case(domain)),
            None => name.eq_ignore_ascii_case(&host),
        })
    }

    /// Its host names and NF instance ids.
    pub(crate) fn client_names(&self) -> impl Iterator<Item = &str> {
        self.dns
            .iter()
            .map(String::as_str)
            .chain(self.uris.iter().filter_map(|uri| uri.strip_prefix("urn:uuid:")))
    }

    pub fn all(&self) -> impl Iterator<Item = &str> {
        [&self.emails, &self.uris, &self.dns, &self.common].into_iter().flatten().map(String::as_str)
    }
}
