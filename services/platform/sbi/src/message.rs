//! Requests and responses, the same for producers and consumers.

use std::{
    fmt::{self, Write},
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use uuid::Uuid;

use crate::{Cause, DateTime, Deadline, Principal, Problem, Throttle, TlsSession, Uri, header, json};

/// The largest body that is read, from a consumer or from a producer.
pub(crate) const MAX_BODY: usize = 64 * 1024;

const JSON: &str = "application/json";

/// What an operation gives back.
pub type Answer = Result<Response, Problem>;

#[derive(Clone)]
pub struct Request {
    pub method: Method,
    /// The path from the API name on, still percent-encoded, with its query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    pub deadline: Deadline,
    /// Whether another role of this process sent it.
    pub(crate) in_process: bool,
    /// Filled in by the router.
    pub(crate) variables: Vec<(&'static str, String)>,
    pub(crate) principal: Principal,
    /// The operation's own OAuth2 scope, and any that goes with it.
    pub(crate) scope: Option<&'static str>,
    /// Filled in by the listener.
    pub(crate) tls: Option<Arc<TlsSession>>,
    /// How full the listener was when it came, in percent.
    pub(crate) occupancy: u8,
}

impl Request {
    pub fn new(method: Method, path: impl Into<String>, deadline: Deadline) -> Self {
        Self {
            method,
            path: path.into(),
            headers: HeaderMap::new(),
            body: Bytes::new(),
            deadline,
            in_process: false,
            variables: Vec::new(),
            principal: Principal::default(),
            scope: None,
            tls: None,
            occupancy: 0,
        }
    }

    pub fn post(path: impl Into<String>, body: &impl Serialize, deadline: Deadline) -> Self {
        Self::new(Method::POST, path, deadline).with_body(body)
    }

    pub fn with_body(mut self, body: &impl Serialize) -> Self {
        self.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(JSON));
        self.body = to_json(body);
        self
    }

    pub fn with_header(mut self, name: HeaderName, value: impl fmt::Display) -> Self {
        set_header(&mut self.headers, name, value);
        self
    }

    /// Names the scope to ask for beside the API's, where the NRF grants them by operation.
    pub fn with_scope(self, scope: &'static str) -> Self {
        Self { scope: Some(scope), ..self }
    }

    /// The same request, to be sent on. Headers that concern only one hop are left behind.
    pub fn relayed(&self) -> Self {
        let headers = keep_only(
            &self.headers,
            &[
                header::CONTENT_TYPE,
                header::USER_AGENT,
                header::ORIGINATING_NETWORK_ID,
                header::AUTHENTICATED_AT,
                header::MESSAGE_PRIORITY,
            ],
        );
        Self {
            headers,
            body: self.body.clone(),
            scope: self.scope,
            ..Self::new(self.method.clone(), &self.path, self.deadline)
        }
    }

    /// The path without its query.
    pub fn bare_path(&self) -> &str {
        self.path.split('?').next().unwrap_or_default()
    }

    /// Who has sent it.
    pub fn principal(&self) -> &Principal {
        &self.principal
    }

    pub fn tls(&self) -> Option<&TlsSession> {
        self.tls.as_deref()
    }

    /// The name of the API that it is for.
    pub(crate) fn api_name(&self) -> &str {
        let segments = self.bare_path().split('/');
        let is_version =
            |segment: &str| segment.strip_prefix('v').is_some_and(|number| number.parse::<u8>().is_ok());
        segments.clone().zip(segments.skip(1)).find(|(_, next)| is_version(next)).map_or("", |(name, _)| name)
    }

    /// When its sender stops waiting (TS 29.500 6.11.2).
    pub(crate) fn wanted_by(&self) -> Option<DateTime> {
        let sent = DateTime::from_http_date(self.header(header::SENDER_TIMESTAMP)?)?;
        Some(sent + Duration::from_millis(self.header(header::MAX_RSP_TIME)?.parse().ok()?))
    }

    pub fn is_in_process(&self) -> bool {
        self.in_process
    }

    pub fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// An optional header, which has to be valid if it is there.
    pub fn parse_header<T, E: fmt::Display>(
        &self,
        name: HeaderName,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Problem> {
        let Some(value) = self.headers.get(&name) else { return Ok(None) };
        parse(&String::from_utf8_lossy(value.as_bytes())).map(Some).map_err(|error| {
            Cause::OptionalIeIncorrect.because(error.to_string()).at(format!("header: {name}"))
        })
    }

    /// The variable that the operation's path template calls `{name}`.
    pub fn variable<T: FromStr<Err: fmt::Display>>(&self, name: &str) -> Result<T, Problem> {
        let value = self.variables.iter().find(|(known, _)| *known == name);
        value.map_or("", |(_, value)| value).parse().map_err(|error: T::Err| {
            Cause::MandatoryIeIncorrect.because(error.to_string()).at(format!("{{{name}}}"))
        })
    }

    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        let media_type = self.header(header::CONTENT_TYPE).and_then(|value| value.split(';').next());
        if !media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case(JSON)) {
            return Err(Cause::UnsupportedMediaType
                .because("expected application/json")
                .at("header: content-type"));
        }
        if self.header(http::header::CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
            return Err(Cause::UnsupportedMediaType
                .because("expected an uncompressed body")
                .at("header: content-encoding"));
        }
        json::parse(&self.body)
    }
}

#[derive(Clone)]
pub struct Response {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// Where a consumer got it from, after any redirects.
    pub(crate) source: Option<Uri>,
    /// The instance that answered, if others could have.
    pub(crate) chosen: Option<Uuid>,
    /// Why this process refuses.
    pub(crate) refusal: Option<Cause>,
}

impl Response {
    pub fn new(status: StatusCode) -> Self {
        Self {
            status,
            headers: HeaderMap::new(),
            body: Bytes::new(),
            source: None,
            chosen: None,
            refusal: None,
        }
    }

    pub fn ok(body: &impl Serialize) -> Self {
        Self::new(StatusCode::OK).with_body_as(JSON, body)
    }

    pub fn created(location: &Uri, body: &impl Serialize) -> Self {
        Self::new(StatusCode::CREATED).with_header(header::LOCATION, location).with_body_as(JSON, body)
    }

    pub fn no_content() -> Self {
        Self::new(StatusCode::NO_CONTENT)
    }

    /// A 307 or 308 to another NF instance (TS 29.500 6.10.9.1).
    pub fn redirect(location: &Uri, instance: Option<Uuid>, permanent: bool) -> Self {
        let status = if permanent { StatusCode::PERMANENT_REDIRECT } else { StatusCode::TEMPORARY_REDIRECT };
        let response = Self::new(status).with_header(header::LOCATION, location);
        match instance {
            Some(instance) => response.with_header(header::TARGET_NF_ID, format_args!("nfinst={instance}")),
            None => response,
        }
    }

    pub fn with_header(mut self, name: HeaderName, value: impl fmt::Display) -> Self {
        set_header(&mut self.headers, name, value);
        self
    }

    pub fn with_body_as(mut self, media_type: &'static str, body: &impl Serialize) -> Self {
        self.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
        self.body = to_json(body);
        self
    }

    pub fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The NF instance that answered, if there was a choice of several.
    pub fn chosen_instance(&self) -> Option<Uuid> {
        self.chosen
    }

    pub fn is_redirect(&self) -> bool {
        matches!(self.status, StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT)
    }

    pub fn location(&self) -> Option<Uri> {
        let location = self.header(header::LOCATION)?;
        match &self.source {
            Some(source) => source.resolve(location).ok(),
            None => location.parse().ok(),
        }
    }

    /// The body of a producer's reply. A fault in it is the producer's, so it makes a 502.
    pub fn json<T: DeserializeOwned>(&self, producer: impl fmt::Display) -> Result<T, Problem> {
        json::parse(&self.body).map_err(|fault| {
            Cause::InboundServerError.because(format!("the {producer}'s reply is malformed: {fault}"))
        })
    }

    /// The cause of a refusal, if it is a known one and fits the status.
    pub fn cause(&self) -> Option<Cause> {
        #[derive(Deserialize)]
        struct ProblemDetails {
            cause: String,
        }
        let details: ProblemDetails = json::parse(&self.body).ok()?;
        Cause::named(&details.cause).filter(|cause| cause.status() == self.status)
    }

    /// The 502 for a reply that the procedure has no use for. A producer's 503 or 429 must not
    /// be relayed, or the consumer would throttle the wrong NF (TS 29.500 6.4.2.1).
    pub fn unexpected(&self, producer: impl fmt::Display) -> Problem {
        let cause = self.cause().and_then(Cause::name).map(|name| format!(" {name}")).unwrap_or_default();
        Cause::InboundServerError.because(format!("the {producer} answered {}{cause}", self.status.as_u16()))
    }

    /// The same response, to be passed back to the consumer of a relayed request.
    pub fn relayed(self, producer: impl fmt::Display) -> Answer {
        if self.is_congested() || self.challenges_our_token() {
            return Err(self.unexpected(producer));
        }
        let headers = keep_only(
            &self.headers,
            &[header::CONTENT_TYPE, header::LOCATION, header::SERVER, header::BINDING],
        );
        Ok(Self { headers, source: None, ..self })
    }

    pub(crate) fn is_congested(&self) -> bool {
        self.status == StatusCode::TOO_MANY_REQUESTS
            || self.status == StatusCode::SERVICE_UNAVAILABLE
                && self.cause().is_none_or(|cause| cause == Cause::NfCongestion)
    }

    /// For follow-up work: the response if it is a success, an error if another try might bring
    /// one, and `None` if the producer has refused `what` for good.
    pub fn settled(self, producer: impl fmt::Display, what: &str) -> Result<Option<Self>, Problem> {
        static THROTTLE: Throttle = Throttle::new();
        match self.status.as_u16() {
            200..=299 => Ok(Some(self)),
            404 if !self.is_from_the_operation() => Err(self.unexpected(producer)),
            400 if self.cause() == Some(Cause::InvalidApi) => Err(self.unexpected(producer)),
            400 | 402..=407 | 409..=428 | 501 if !self.challenges_our_token() => {
                if THROTTLE.allows() {
                    tracing::warn!(why = self.unexpected(producer).to_string(), "{what} was refused");
                }
                Ok(None)
            }
            _ => Err(self.unexpected(producer)),
        }
    }

    /// Whether a refusal is about the access token, and so says nothing about the UE.
    pub fn challenges_our_token(&self) -> bool {
        self.headers.contains_key(header::WWW_AUTHENTICATE)
    }

    /// Whether a 404 speaks of the UE, and not of a path or a server that is the wrong one. The
    /// producer may leave its `ProblemDetails` out.
    pub fn is_about_the_resource(&self) -> bool {
        matches!(&self.body[..], b"" | b"{}") || self.is_from_the_operation()
    }

    /// Whether a refusal comes from the operation itself, and not from a router on the way to it.
    fn is_from_the_operation(&self) -> bool {
        let members: serde_json::Map<_, _> = json::parse(&self.body).unwrap_or_default();
        let is_problem_details =
            ["status", "title", "cause", "detail"].iter().any(|name| members.contains_key(*name));
        is_problem_details
            && !matches!(self.cause(), Some(Cause::ResourceUriStructureNotFound | Cause::InvalidApi))
    }
}

/// Bodies hold keys, so they are left out.
impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Response").field("status", &self.status).field("cause", &self.cause()).finish()
    }
}

fn keep_only(headers: &HeaderMap, names: &[HeaderName]) -> HeaderMap {
    names.iter().filter_map(|name| Some((name.clone(), headers.get(name)?.clone()))).collect()
}

fn to_json(body: &impl Serialize) -> Bytes {
    let mut text = Vec::with_capacity(512);
    if let Err(error) = serde_json::to_writer(&mut text, body) {
        tracing::error!(%error, "a body cannot be written as JSON");
        text.clear();
    }
    text.into()
}

pub(crate) fn set_header(headers: &mut HeaderMap, name: HeaderName, value: impl fmt::Display) {
    let mut text = String::with_capacity(128);
    write!(text, "{value}").ok();
    match HeaderValue::try_from(text) {
        Ok(value) => drop(headers.insert(name, value)),
        Err(_) => tracing::error!(%name, "a header value holds forbidden characters"),
    }
}
