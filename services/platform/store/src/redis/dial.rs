//! Makes connections, through deadpool-redis, with the credentials and TLS of the configuration.

use std::{fs, path::PathBuf, time::Duration};

use deadpool_redis::{Manager, Pool, PoolError, Runtime};
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, ErrorKind, IntoConnectionInfo,
    RedisConnectionInfo, RedisError, TlsCertificates, io::tcp::TcpSettings,
};

use crate::{StoreConfig, StoreError, StoreUrl, config::Address};

/// For connecting, and for the reply to a command.
pub(super) const TIMEOUT: Duration = Duration::from_millis(1500);

pub(super) struct Dialler {
    login: RedisConnectionInfo,
    tls: Option<TlsCertificates>,
}

impl Dialler {
    pub(super) fn for_data(url: &StoreUrl, config: &StoreConfig) -> Result<Self, StoreError> {
        let password = read_password("store.password_file", &config.password_file)?;
        let password = password.as_deref().or(url.password.as_ref().map(|password| password.as_str()));
        Ok(Self {
            login: login(url.username.as_deref(), password).set_db(url.db.into()),
            tls: certificates(url, config)?,
        })
    }

    pub(super) fn for_sentinels(url: &StoreUrl, config: &StoreConfig) -> Result<Self, StoreError> {
        let password = read_password("store.sentinel_password_file", &config.sentinel_password_file)?;
        Ok(Self {
            login: login(config.sentinel_username.as_deref(), password.as_deref()),
            tls: certificates(url, config)?,
        })
    }

    /// A pool of one connection to this node.
    pub(super) fn pool(&self, Address { host, port }: &Address) -> Result<Pool, StoreError> {
        let misconfigured =
            |error: RedisError| StoreError::Misconfigured(format!("store.url or store.tls: {error}"));
        let address = match self.tls {
            Some(_) => {
                ConnectionAddr::TcpTls { host: host.clone(), port: *port, insecure: false, tls_params: None }
            }
            None => ConnectionAddr::Tcp(host.clone(), *port),
        };
        let mut info = address.into_connection_info().map_err(misconfigured)?;
        if let Some(certificates) = &self.tls {
            info = Client::build_with_tls(info, certificates.clone())
                .map_err(misconfigured)?
                .get_connection_info()
                .clone();
        }
        let info = info
            .set_redis_settings(self.login.clone())
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let timeouts = AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT));
        Pool::builder(Manager::new_with_config(info, timeouts).map_err(misconfigured)?)
            .max_size(1)
            .runtime(Runtime::Tokio1)
            .wait_timeout(Some(TIMEOUT))
            .create_timeout(Some(TIMEOUT))
            .recycle_timeout(Some(TIMEOUT))
            .build()
            .map_err(StoreError::unavailable)
    }
}

/// Tells a refused login, which waiting will not cure, from a node that is down.
pub(super) fn failure(node: &Address, error: impl Into<PoolError>) -> StoreError {
    match error.into() {
        PoolError::Backend(error)
            if error.kind() == ErrorKind::AuthenticationFailed
                || matches!(error.code(), Some("NOAUTH" | "WRONGPASS" | "NOPERM")) =>
        {
            StoreError::Misconfigured(format!(
                "Redis at {node} refuses the user, the password or a command: {error}"
            ))
        }
        PoolError::Backend(error) => StoreError::unavailable(format_args!("Redis at {node}: {error}")),
        _ => StoreError::unavailable(format_args!("Redis at {node} did not answer in time")),
    }
}

fn login(username: Option<&str>, password: Option<&str>) -> RedisConnectionInfo {
    let login = RedisConnectionInfo::default().set_skip_set_lib_name();
    let login = username.into_iter().fold(login, RedisConnectionInfo::set_username);
    password.into_iter().fold(login, RedisConnectionInfo::set_password)
}

fn certificates(url: &StoreUrl, config: &StoreConfig) -> Result<Option<TlsCertificates>, StoreError> {
    if !url.tls {
        return Ok(None);
    }
    // Fails only if a provider is installed already.
    rustls::crypto::aws_lc_rs::default_provider().install_default().ok();
    let client = read("store.tls.cert_file", &config.tls.cert_file)?
        .zip(read("store.tls.key_file", &config.tls.key_file)?);
    Ok(Some(TlsCertificates {
        client_tls: client.map(|(client_cert, client_key)| ClientTlsConfig { client_cert, client_key }),
        root_cert: read("store.tls.ca_file", &config.tls.ca_file)?,
    }))
}

fn read(key: &str, path: &Option<PathBuf>) -> Result<Option<Vec<u8>>, StoreError> {
    path.as_ref().map(|path| fs::read(path).map_err(|error| StoreError::file(key, path, error))).transpose()
}

fn read_password(key: &str, path: &Option<PathBuf>) -> Result<Option<String>, StoreError> {
    let Some((octets, path)) = read(key, path)?.zip(path.as_ref()) else { return Ok(None) };
    let text = kedge_keys::decode_file(&octets).map_err(|error| StoreError::file(key, path, error))?;
    Ok(Some(text.trim_end_matches('\n').to_owned()))
}
