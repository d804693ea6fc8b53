//! Addresses of network functions and of their resources (TS 29.501 4.4).

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
    str::FromStr,
    sync::Arc,
};

use kedge_keys::{Malformed, serde_as_text};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const MAX_URI: usize = 2048;

/// `http[s]://host[:port][/prefix]`, to which the path of an API is appended.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct ApiRoot(Arc<Root>);

#[derive(Debug, PartialEq, Eq, Hash)]
struct Root {
    text: String,
    tls: bool,
    host: String,
    port: u16,
}

impl ApiRoot {
    /// The root of a listener at this address.
    pub fn of(address: SocketAddr, tls: bool) -> Self {
        let scheme = if tls { "https" } else { "http" };
        let text = format!("{scheme}://{address}");
        Self(Arc::new(Root { text, tls, host: address.ip().to_string(), port: address.port() }))
    }

    /// Another listener on the same host.
    pub fn on_port(&self, port: u16, tls: bool) -> Self {
        let (scheme, host) = (if tls { "https" } else { "http" }, self.host().to_owned());
        let text = if host.contains(':') {
            format!("{scheme}://[{host}]:{port}")
        } else {
            format!("{scheme}://{host}:{port}")
        };
        Self(Arc::new(Root { text, tls, host, port }))
    }

    pub fn as_str(&self) -> &str {
        &self.0.text
    }

    pub fn is_tls(&self) -> bool {
        self.0.tls
    }

    /// In lower case, and without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        &self.0.host
    }

    pub fn port(&self) -> u16 {
        self.0.port
    }

    /// What stands between the authority and an API's name.
    pub(crate) fn prefix(&self) -> Option<&str> {
        let (_, rest) = self.as_str().split_once("://")?;
        rest.get(rest.find('/')?..)
    }

    pub fn is_loopback(&self) -> bool {
        self.host() == "localhost" || self.host().parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }

    /// `path` starts with a slash and has its variables encoded by [`segment`].
    pub fn join(&self, path: impl Into<String>) -> Uri {
        Uri { root: self.clone(), path: path.into() }
    }
}

impl FromStr for ApiRoot {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let uri = text.parse::<Uri>().ok().filter(|uri| !uri.path.contains('?'));
        let Uri { root, path } =
            uri.ok_or(Malformed::expected("http://host[:port] or https://host[:port]"))?;
        let text = format!("{root}{}", path.trim_end_matches('/'));
        Ok(Self(Arc::new(Root { text, host: root.0.host.clone(), ..*root.0 })))
    }
}

impl fmt::Display for ApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

serde_as_text!(ApiRoot);

/// An absolute `http` or `https` URI. Its path may hold a SUPI, so `Debug` leaves that out.
#[derive(Clone, PartialEq, Eq)]
pub struct Uri {
    root: ApiRoot,
    path: String,
}

impl Uri {
    pub fn root(&self) -> &ApiRoot {
        &self.root
    }

    /// The path, with the query if there is one.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Resolves a `Location`, which some peers give as a bare path.
    pub fn resolve(&self, location: &str) -> Result<Self, Malformed> {
        match location.starts_with('/') {
            true => format!("{}{location}", self.to_string().parse::<Self>()?.root).parse(),
            false => location.parse(),
        }
    }
}

impl FromStr for Uri {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let parse = || {
            let uri: http::Uri = text.parse().ok().filter(|_| text.len() <= MAX_URI)?;
            let (scheme, authority) = (uri.scheme_str()?, uri.authority()?);
            let (tls, default_port) = match scheme {
                "http" => (false, 80),
                "https" => (true, 443),
                _ => return None,
            };
            // User information would let `http://trusted@other` pass for another host.
            let port = match authority.as_str().strip_prefix(authority.host())? {
                "" => default_port,
                port => port.strip_prefix(':')?.parse().ok()?,
            };
            let host = authority.host().trim_matches(['[', ']']).to_ascii_lowercase();
            let root = Root { text: format!("{scheme}://{authority}"), tls, host, port };
            let path = match uri.query() {
                Some(query) => format!("{}?{query}", uri.path()),
                None => uri.path().to_owned(),
            };
            (!root.host.is_empty()).then(|| ApiRoot(Arc::new(root)).join(path))
        };
        parse().ok_or(Malformed::expected("an absolute http or https URI without user information"))
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}{}", self.root, self.path)
    }
}

impl fmt::Debug for Uri {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/…", self.root)
    }
}

serde_as_text!(Uri);

/// Encodes text so that it stays one path segment or one query value.
pub fn segment(text: &str) -> impl fmt::Display {
    const ESCAPED: &AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'@');
    utf8_percent_encode(text, ESCAPED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_api_root_may_have_a_prefix() {
        let root: ApiRoot = "https://[::1]/core/".parse().unwrap();
        assert_eq!((root.host(), root.port(), root.is_tls()), ("::1", 443, true));
        let uri = root.join("/nudm-ueau/v1");
        assert_eq!(uri.to_string(), "https://[::1]/core/nudm-ueau/v1");
        assert_eq!(uri.resolve("/other?a=b").unwrap().to_string(), "https://[::1]/other?a=b");
    }

    #[test]
    fn only_plain_http_addresses_parse() {
        for bad in [
            "",
            "udm:80",
            "ftp://udm",
            "http://",
            "http://a@b",
            "http://a@a",
            "http://a:99999",
            "http://a/ b",
        ] {
            assert!(bad.parse::<Uri>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_segment_cannot_change_the_path() {
        assert_eq!(segment("nai-a/../b?c#d%@e").to_string(), "nai-a%2F..%2Fb%3Fc%23d%25@e");
    }
}
