//! How the lab's consumers reach a set: they follow redirects, and move on from a member that is gone.

use std::{
    fmt,
    str::FromStr,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use kedge_sbi::{ApiRoot, CallError, Client, Deadline, Dialler, Method, Request, Response, Uri, header};
use serde_json::Value;

/// As long as an AMF waits.
const TIMEOUT: Duration = Duration::from_secs(10);

/// Why a procedure did not complete.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    NoAnswer(#[from] CallError),
    #[error("refused with {status}: {problem}")]
    Refused { status: u16, problem: Value },
    #[error("the network answers with EAP-Failure")]
    NotAuthenticated,
    /// An answer that must never be given, such as a wrong key.
    #[error("wrong answer: {0}")]
    Wrong(String),
}

impl Failure {
    pub(crate) fn wrong(why: impl ToString) -> Self {
        Self::Wrong(why.to_string())
    }

    /// Whether the network was in trouble, as opposed to saying no or being wrong.
    pub fn is_trouble(&self) -> bool {
        matches!(self, Self::NoAnswer(_) | Self::Refused { status: 500.., .. })
    }

    pub fn cause(&self) -> Option<&str> {
        match self {
            Self::Refused { problem, .. } => problem.get("cause")?.as_str(),
            _ => None,
        }
    }
}

/// Sees every request and its response.
type Observer = Arc<dyn Fn(&Request, &Response) + Send + Sync>;

#[derive(Clone)]
pub struct Caller {
    client: Arc<Client>,
    members: Arc<[ApiRoot]>,
    turn: Arc<AtomicUsize>,
    observer: Option<Observer>,
    token: Option<Arc<str>>,
}

impl Caller {
    /// Calls these members in turn.
    pub fn new(members: impl IntoIterator<Item = ApiRoot>) -> Self {
        Self {
            client: Arc::default(),
            members: members.into_iter().collect(),
            turn: Arc::default(),
            observer: None,
            token: None,
        }
    }

    /// With these TLS settings, on connections of its own.
    pub fn dialling(self, dialler: Dialler) -> Self {
        Self { client: Arc::new(Client::new(dialler)), ..self }
    }

    pub fn with_token(self, token: &str) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    pub fn observed_by(self, observer: impl Fn(&Request, &Response) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Posts `body`, and returns the body of a successful response.
    pub async fn post(&self, path: &str, body: &Value) -> Result<Value, Failure> {
        self.call(None, request(Method::POST, path).with_body(body)).await
    }

    /// Calls a resource where its link points or, failing that, at another member (TS 29.500 6.5.3.3).
    pub async fn follow(&self, method: Method, link: &Uri, body: Option<&Value>) -> Result<Value, Failure> {
        self.call(Some(link.root()), body.into_iter().fold(request(method, link.path()), Request::with_body))
            .await
    }

    async fn call(&self, preferred: Option<&ApiRoot>, request: Request) -> Result<Value, Failure> {
        let request = self.token.iter().fold(request, |request, token| {
            request.with_header(header::AUTHORIZATION, format_args!("Bearer {token}"))
        });
        let response = self.send(preferred, &request).await?;
        if let Some(observer) = &self.observer {
            observer(&request, &response);
        }
        let body = serde_json::from_slice(&response.body).unwrap_or_default();
        match response.status.is_success() {
            true => Ok(body),
            false => Err(Failure::Refused { status: response.status.as_u16(), problem: body }),
        }
    }

    async fn send(&self, preferred: Option<&ApiRoot>, request: &Request) -> Result<Response, CallError> {
        let first =
            if preferred.is_none() { self.turn.fetch_add(1, Relaxed) % self.members.len().max(1) } else { 0 };
        let mut result = Err(CallError::NoRoute("no member is known".into()));
        for member in
            preferred.into_iter().chain(self.members.iter().cycle().skip(first).take(self.members.len()))
        {
            result = self.client.send(member, request).await;
            if !result.as_ref().is_err_and(CallError::was_never_delivered) {
                break;
            }
        }
        result
    }
}

fn request(method: Method, path: &str) -> Request {
    Request::new(method, path, Deadline::after(TIMEOUT))
}

/// The string at a JSON Pointer, parsed.
pub(crate) fn attribute<T: FromStr<Err: fmt::Display>>(body: &Value, pointer: &str) -> Result<T, Failure> {
    let text = body
        .pointer(pointer)
        .and_then(Value::as_str)
        .ok_or_else(|| Failure::wrong(format_args!("{pointer} is missing")))?;
    text.parse().map_err(|error| Failure::wrong(format_args!("{pointer}: {error}")))
}
