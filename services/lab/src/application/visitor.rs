//! The UE's side of Ua*.

use std::{io, sync::Arc};

use kedge_keys::{AKid, KAf, Octets};
use kedge_sbi::pem;
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tokio_rustls::TlsConnector;

use super::{
    Application,
    digest::{self, Digest},
};
use crate::{Failure, Narrator, Ue, narrator::brief};

#[derive(Default)]
pub struct Visitor {
    pub narrator: Narrator,
}

impl Visitor {
    /// Asks for the page, answers the challenge, and returns the K_AF with which it got in.
    pub async fn log_in(&self, ue: &Ue, application: &Application) -> Result<KAf, Failure> {
        self.narrator.message("UE", "AF", format_args!("GET https://{}/", application.fqdn().as_str()));
        let (initiation, cipher_suite) = get(application, "").await.map_err(Failure::wrong)?;
        let challenge =
            initiation.lines().find_map(|line| Digest::parse(line.strip_prefix("www-authenticate: ")?));
        let challenge =
            challenge.filter(|challenge| challenge.get("realm") == digest::realm(application.fqdn()));
        let challenge = challenge.ok_or_else(|| Failure::wrong("no AKMA initiation message"))?;
        self.narrator.message("AF", "UE", format_args!("401: Digest, realm {}", challenge.get("realm")));

        let (a_kid, k_af) = (ue.a_kid()?, ue.k_af(&digest::af_id(application.fqdn(), cipher_suite))?);
        self.narrator.message(
            "UE",
            "AF",
            format_args!("GET, as {} and with K_AF as password", brief(a_kid.as_str(), 20)),
        );
        let (page, _) =
            get(application, &authorization(&challenge, &a_kid, &k_af)).await.map_err(Failure::wrong)?;
        let (head, body) = page.split_once("\r\n\r\n").unwrap_or_default();
        let status = head.split(' ').nth(1).and_then(|status| status.parse().ok()).unwrap_or(0);
        let body: serde_json::Value = serde_json::from_str(body).unwrap_or_default();
        self.narrator.message("AF", "UE", format_args!("{status}: {}", body.get("detail").unwrap_or(&body)));
        if status == 200 { Ok(k_af) } else { Err(Failure::Refused { status, problem: body }) }
    }
}

fn authorization(challenge: &Digest, a_kid: &AKid, k_af: &KAf) -> String {
    let credentials = format!(
        r#"Digest username="{}", realm="{}", nonce="{}", algorithm={}, uri="/", qop=auth, nc=00000001, cnonce="{}""#,
        a_kid.as_str(),
        challenge.get("realm"),
        challenge.get("nonce"),
        challenge.get("algorithm"),
        Octets::<8>::random(),
    );
    let response =
        Digest::parse(&credentials).map(|credentials| credentials.response("GET", k_af)).unwrap_or_default();
    format!("authorization: {credentials}, response=\"{response}\"\r\n")
}

/// The whole response, and the cipher suite. The same two ends always agree on the same one.
async fn get(application: &Application, headers: &str) -> anyhow::Result<(String, u16)> {
    let roots = pem::roots("CA", &application.ca_file).map_err(anyhow::Error::msg)?;
    let config = ClientConfig::builder_with_provider(pem::provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    let host = application.fqdn().as_str();
    let connector = TlsConnector::from(Arc::new(config.with_no_client_auth()));
    let mut tls = connector
        .connect(ServerName::try_from(host.to_owned())?, TcpStream::connect(application.address).await?)
        .await?;
    tls.write_all(format!("GET / HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\n{headers}\r\n").as_bytes())
        .await?;
    let mut response = Vec::new();
    match tls.read_to_end(&mut response).await {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error.into()),
        _ => {}
    }
    Ok((
        String::from_utf8(response)?,
        tls.get_ref().1.negotiated_cipher_suite().map_or(0, |suite| suite.suite().into()),
    ))
}
