//! A core in which every client shows a certificate and a token.

use std::{fs, path::PathBuf, sync::Arc};

use kedge_lab::{Nrf, rig::Credentials};
use kedge_sbi::{CallError, CallerTls, Dialler};

use super::*;

pub(crate) const SUBJECT: &str = "3fa85f64-5717-4562-b3fc-2c963f66afa6";

pub(crate) struct Secured {
    pub authority: Authority,
    pub nrf: Arc<Nrf>,
    pub token_keys: PathBuf,
    pub server: Credentials,
}

impl Secured {
    pub(crate) fn new() -> Self {
        let (authority, nrf) = (Authority::new().unwrap(), Nrf::new(10).unwrap());
        let token_keys = authority.ca_file.with_file_name("nrf.pem");
        fs::write(&token_keys, nrf.public_key()).unwrap();
        Self {
            server: authority.issue(&["127.0.0.1", "kedge.core.example.org"]).unwrap(),
            authority,
            nrf,
            token_keys,
        }
    }

    pub(crate) fn tls(&self) -> Value {
        json!({ "cert_file": self.server.cert_file, "key_file": self.server.key_file, "ca_file": self.authority.ca_file })
    }

    pub(crate) fn oauth2(&self) -> Value {
        json!({ "keys": [{ "file": self.token_keys }], "issuers": [Nrf::INSTANCE_ID] })
    }

    /// A client that trusts the members, and shows these credentials.
    pub(crate) fn dialler(&self, credentials: Option<&Credentials>) -> Dialler {
        let (cert_file, key_file) = credentials.map(|it| (it.cert_file.clone(), it.key_file.clone())).unzip();
        Dialler::new(
            "test",
            CallerTls {
                cert_file,
                key_file,
                ca_file: Some(self.authority.ca_file.clone()),
                system_roots: false,
            },
        )
        .unwrap()
    }

    /// The same with a certificate for this host and for [`SUBJECT`].
    pub(crate) fn client(&self, host: &str) -> Dialler {
        self.dialler(Some(&self.authority.issue(&[host, &format!("urn:uuid:{SUBJECT}")]).unwrap()))
    }

    pub(crate) fn token(&self, audience: &str, scope: &str, more: Value) -> String {
        self.nrf.token(with(json!({ "sub": SUBJECT, "aud": audience, "scope": scope }), more)).unwrap()
    }
}

pub(crate) async fn send_as(
    dialler: &Dialler,
    token: Option<&str>,
    root: &ApiRoot,
    request: Request,
) -> Result<Response, CallError> {
    let request = token.iter().fold(request, |request, token| {
        request.with_header(header::AUTHORIZATION, format_args!("Bearer {token}"))
    });
    let response = Client::new(dialler.clone()).exchange(&root.join(&request.path), &request).await?;
    transcript::response(&request, &response);
    Ok(response)
}
