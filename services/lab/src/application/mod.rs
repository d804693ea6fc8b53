//! An application that logs UEs in with AKMA: HTTPS and HTTP Digest over Ua* (TS 33.535 6.5, B.1.2).

mod digest;
mod visitor;

use std::{
    net::{SocketAddr, TcpListener},
    num::NonZeroUsize,
    path::PathBuf,
    sync::Arc,
};

use anyhow::Error;
use kedge_keys::{AKid, Octets, hmac_sha256};
use kedge_sbi::{
    Answer, Api, ApiRoot, Cause, DateTime, Limits, ListenerTls, Method, Problem, Request, Response, Router,
    Server, header,
};
use lru::LruCache;
use parking_lot::Mutex;
use serde_json::{Value, json};

use self::digest::Digest;
pub use self::{digest::password, visitor::Visitor};
use crate::{Af, ApplicationKey, Failure, caller::attribute, rig::Authority};

const MAX_REMEMBERED: NonZeroUsize = NonZeroUsize::new(10_000).unwrap();

/// It serves for as long as the program runs.
pub struct Application {
    pub address: SocketAddr,
    /// The authority of its certificate, which is for its FQDN.
    pub ca_file: PathBuf,
    site: Arc<Site>,
    _authority: Authority,
}

struct Site {
    af: Af,
    /// The keys, by A-KID and cipher suite.
    sessions: Mutex<LruCache<(AKid, u16), Arc<ApplicationKey>>>,
    /// Each nonce that has been given out, and the highest count that it has been used with.
    nonces: Mutex<LruCache<String, u32>>,
}

impl Application {
    /// It takes notifications in clear, on a port of its own at the same IP address and under `notif_host`.
    pub fn start(mut af: Af, listen: SocketAddr, notif_host: &str) -> anyhow::Result<Self> {
        let (authority, secret) = (Authority::new()?, Octets::<16>::random());
        let certificate = authority.issue(&[af.id.fqdn.as_str()])?;
        let tls =
            ListenerTls { cert_file: certificate.cert_file, key_file: certificate.key_file, ca_file: None };
        let (pages, notifications) = (TcpListener::bind(listen)?, TcpListener::bind((listen.ip(), 0))?);
        let root: ApiRoot = format!("http://{notif_host}:{}", notifications.local_addr()?.port()).parse()?;
        af.notif_uri = Some(root.join(format!("/disabled/{secret}")));

        let site = Arc::new(Site {
            af,
            sessions: Mutex::new(LruCache::new(MAX_REMEMBERED)),
            nonces: Mutex::new(LruCache::new(MAX_REMEMBERED)),
        });
        let (address, router) = (pages.local_addr()?, |api| Arc::new(Router::default().with(api)));
        Server::start_with(
            pages,
            Some(tls.load("the AF").map_err(Error::msg)?),
            router(Api::new("", &site).on(Method::GET, "/", page)),
            Limits::default(),
            &[],
        )?;
        Server::start(
            notifications,
            router(Api::new("/disabled", &site).on(Method::POST, "/{secret}", disable)),
            Limits::default(),
        )?;
        Ok(Self { address, ca_file: authority.ca_file.clone(), site, _authority: authority })
    }

    pub fn fqdn(&self) -> &kedge_keys::Fqdn {
        &self.site.af.id.fqdn
    }

    pub fn has_session(&self, a_kid: &AKid) -> bool {
        self.site.sessions.lock().iter().any(|((known, _), _)| known == a_kid)
    }
}

async fn page(site: Arc<Site>, request: Request) -> Answer {
    let Some(credentials) = request.header(header::AUTHORIZATION).and_then(Digest::parse) else {
        return Ok(site.initiation("this application needs AKMA"));
    };
    let is_for_this =
        credentials.get("realm") == digest::realm(&site.af.id.fqdn) && credentials.get("uri") == request.path;
    let Some(a_kid) = credentials.get("username").parse::<AKid>().ok().filter(|_| is_for_this) else {
        return Ok(site.initiation("the user name must be an A-KID, and the realm and URI this page's"));
    };
    let key = match site.key(a_kid, request.tls().map_or(0, |tls| tls.cipher_suite)).await {
        Ok(key) => key,
        Err(failure) if failure.cause() == Some("K_AKMA_NOT_PRESENT") => {
            return Ok(site.initiation("the network does not know this A-KID"));
        }
        Err(failure) => return Err(refusal(&failure)),
    };
    // Hashed once more, so that the comparison takes constant time.
    let blinded = |response: &str| hmac_sha256(key.k_af.0.as_ref(), &[response.as_bytes()]);
    if blinded(credentials.get("response")) != blinded(&credentials.response("GET", &key.k_af))
        || !site.is_fresh(&credentials)
    {
        return Ok(site.initiation("the password is wrong, or the nonce is used up"));
    }
    Ok(Response::ok(
        &json!({ "welcome": key.identity.as_deref().unwrap_or("anonymous"), "sessionUntil": key.expiry }),
    ))
}

/// TS 33.535 6.2.1 step 9.
fn refusal(failure: &Failure) -> Problem {
    match failure.cause() {
        _ if failure.is_trouble() => Cause::InboundServerError.because("the network does not answer"),
        Some("ROAMING_AKMA_SERVICE_DENIED") => {
            Cause::RoamingAkmaServiceDenied.because("not available while roaming")
        }
        _ => Cause::Forbidden.because("the network gives no key; it may have expired"),
    }
}

/// TS 33.535 6.8 step 7.
async fn disable(site: Arc<Site>, request: Request) -> Answer {
    if site.af.notif_uri.as_ref().is_none_or(|uri| uri.path() != request.path) {
        return Err(Cause::ResourceContextNotFound.because("no subscription has this URI"));
    }
    let a_kid: AKid = attribute(&request.json::<Value>()?, "/aKId")
        .map_err(|fault| Cause::MandatoryIeIncorrect.because(fault.to_string()))?;
    site.af.narrator.message(
        if site.af.outside { "NEF" } else { "AAnF" },
        "AF",
        format_args!("POST …/disabled: end the session of {}", crate::narrator::brief(a_kid.as_str(), 20)),
    );
    let mut sessions = site.sessions.lock();
    let ended: Vec<_> =
        sessions.iter().map(|(session, _)| session.clone()).filter(|(known, _)| *known == a_kid).collect();
    ended.iter().for_each(|session| drop(sessions.pop(session)));
    Ok(Response::no_content())
}

impl Site {
    /// The AKMA initiation message.
    fn initiation(&self, why: &'static str) -> Response {
        let (nonce, realm) = (Octets::<16>::random().to_string(), digest::realm(&self.af.id.fqdn));
        let challenge = |algorithm| {
            format!(r#"Digest realm="{realm}", qop="auth", nonce="{nonce}", algorithm={algorithm}"#)
                .try_into()
                .ok()
        };
        let mut response = Response::from(Cause::Unauthorized.because(why));
        for challenge in ["SHA-256", "MD5"].into_iter().filter_map(challenge) {
            response.headers.append(header::WWW_AUTHENTICATE, challenge);
        }
        self.nonces.lock().put(nonce, 0);

        response
    }

    /// From the network, unless it is here and has not expired.
    async fn key(&self, a_kid: AKid, cipher_suite: u16) -> Result<Arc<ApplicationKey>, Failure> {
        let session = (a_kid, cipher_suite);
        if let Some(key) = self.sessions.lock().get(&session).filter(|key| key.expiry > DateTime::now()) {
            return Ok(key.clone());
        }
        let af = Af { id: digest::af_id(&self.af.id.fqdn, cipher_suite), ..self.af.clone() };
        let key = Arc::new(af.fetch_key(&session.0).await?);
        self.sessions.lock().put(session, key.clone());
        Ok(key)
    }

    fn is_fresh(&self, credentials: &Digest) -> bool {
        let count = u32::from_str_radix(credentials.get("nc"), 16).unwrap_or(0);
        self.nonces
            .lock()
            .get_mut(credentials.get("nonce"))
            .is_some_and(|used| std::mem::replace(used, count.max(*used)) < count)
    }
}
