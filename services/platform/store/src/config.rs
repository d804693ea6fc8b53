//! The `[store]` section of the configuration.

use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

use kedge_keys::{Malformed, deserialize_text};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Deserializer};
use zeroize::Zeroizing;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StoreConfig {
    /// Absent for the embedded store.
    pub url: Option<StoreUrl>,
    pub path: PathBuf,
    pub key_file: PathBuf,
    pub replica_acks: u8,
    /// How long a context that nobody uses is kept. Absent for ever.
    #[serde(with = "humantime_serde")]
    pub retention: Option<Duration>,
    pub password_file: Option<PathBuf>,
    pub sentinel_username: Option<String>,
    pub sentinel_password_file: Option<PathBuf>,
    pub tls: StoreTls,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StoreTls {
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl Default for StoreConfig {
    fn default() -> Self {
        Self {
            url: None,
            path: "kedge-data".into(),
            key_file: "kedge.key".into(),
            replica_acks: 0,
            retention: None,
            password_file: None,
            sentinel_username: None,
            sentinel_password_file: None,
            tls: StoreTls::default(),
        }
    }
}

/// Which store it is, without the credentials.
impl fmt::Display for StoreConfig {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.url {
            Some(url) => write!(f, "{url:?}"),
            None => write!(f, "embedded, in {}", self.path.display()),
        }
    }
}

impl StoreConfig {
    /// Finds settings that would silently have no effect.
    pub fn check(&self) -> Result<(), String> {
        let is_tls = self.url.as_ref().is_some_and(|url| url.tls);
        if self.url.is_none() && self.replica_acks > 0 {
            Err("store.replica_acks: the embedded store has no replicas; set store.url".into())
        } else if self.retention.is_some_and(|retention| retention < Duration::from_secs(1)) {
            Err("store.retention: expected at least 1s".into())
        } else if !is_tls && self.tls != StoreTls::default() {
            Err("store.tls: has no effect unless store.url starts with rediss".into())
        } else if self.tls.cert_file.is_some() != self.tls.key_file.is_some() {
            Err("store.tls: cert_file and key_file go together".into())
        } else {
            Ok(())
        }
    }
}

/// `redis[s][+sentinel|+cluster]://[user[:password]@]host[:port][,host…][/primary name][/db]`.
#[derive(Clone)]
pub struct StoreUrl {
    pub(crate) tls: bool,
    pub(crate) topology: Topology,
    pub(crate) username: Option<String>,
    pub(crate) password: Option<Zeroizing<String>>,
    pub(crate) hosts: Vec<Address>,
    pub(crate) db: u16,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Topology {
    Single,
    Sentinel { primary: String },
    Cluster,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Address {
    pub host: String,
    pub port: u16,
}

impl StoreUrl {
    /// Whether a replica can take the primary's place.
    pub fn has_replicas(&self) -> bool {
        self.topology != Topology::Single
    }

    fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let (scheme, variant) = scheme.split_once('+').unwrap_or((scheme, ""));
        let (credentials, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (username, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let mut path = rest.trim_end_matches('/').split('/');
        let hosts = path.next()?;

        let (topology, default_port) = match variant {
            "" if !hosts.contains(',') => (Topology::Single, 6379),
            "sentinel" => (Topology::Sentinel { primary: path.next()?.into() }, 26379),
            "cluster" => (Topology::Cluster, 6379),
            _ => return None,
        };
        let db = path.next().map_or(Some(0), |db| db.parse().ok())?;
        let decode = |text| {
            Some(percent_decode_str(text).decode_utf8_lossy().into_owned()).filter(|text| !text.is_empty())
        };
        let is_valid = matches!(scheme, "redis" | "rediss")
            && path.next().is_none()
            && (db == 0 || topology != Topology::Cluster);
        is_valid.then_some(Self {
            tls: scheme == "rediss",
            topology,
            username: decode(username),
            password: decode(password).map(Zeroizing::new),
            hosts: hosts.split(',').map(|host| Address::parse(host, default_port)).collect::<Option<_>>()?,
            db,
        })
    }
}

impl Address {
    fn parse(text: &str, default_port: u16) -> Option<Self> {
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !text.ends_with(']') => (host, port.parse().ok()?),
            _ => (text, default_port),
        };
        let host = host.trim_matches(['[', ']']);
        let is_host =
            !host.is_empty() && host.bytes().all(|c| c.is_ascii_alphanumeric() || b"-._:".contains(&c));
        is_host.then(|| Self { host: host.into(), port })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl FromStr for StoreUrl {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        Self::parse(text).ok_or(Malformed::expected(
            "redis://host[:port][/db], redis+sentinel://host,host/<primary name>[/db] or \
             redis+cluster://host,host; with rediss for TLS, and user:password@ before the hosts",
        ))
    }
}

impl<'de> Deserialize<'de> for StoreUrl {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserialize_text(deserializer)
    }
}

/// Leaves out the credentials.
impl fmt::Debug for StoreUrl {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let hosts: Vec<_> = self.hosts.iter().map(Address::to_string).collect();
        let kind = match self.topology {
            Topology::Single => "Redis",
            Topology::Sentinel { .. } => "Redis Sentinel",
            Topology::Cluster => "Redis Cluster",
        };
        write!(f, "{kind} at {}", hosts.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_part_of_a_url_is_read_and_the_password_is_not_printed() {
        let url: StoreUrl = "rediss+sentinel://kedge:p%40ss@a,[::1]:7/main/3".parse().unwrap();
        assert_eq!((url.tls, url.db, url.username.as_deref()), (true, 3, Some("kedge")));
        assert_eq!(url.password.as_deref().unwrap(), "p@ss");
        assert_eq!(url.topology, Topology::Sentinel { primary: "main".into() });
        assert_eq!(format!("{url:?}"), "Redis Sentinel at a:26379, ::1:7");
    }

    #[test]
    fn malformed_urls_are_refused() {
        for bad in [
            "a:6379",
            "http://a",
            "redis://",
            "redis://a,b",
            "redis://a/x",
            "redis+sentinel://a",
            "redis+cluster://a/1",
        ] {
            assert!(bad.parse::<StoreUrl>().is_err(), "{bad}");
        }
    }
}
