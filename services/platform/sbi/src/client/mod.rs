//! The HTTP/2 client: one shared connection per thread and server, deadlines, and redirects.

mod connection;
mod dial;
mod http1;

use std::{cell::RefCell, num::NonZeroUsize, sync::Arc, time::Duration};

use lru::LruCache;
use thread_local::ThreadLocal;

use self::connection::Origin;
pub use self::dial::Dialler;
pub(crate) use self::dial::resolve;
use crate::{ApiRoot, Cause, Problem, Request, Response, Uri};

pub(crate) const MAX_REDIRECTS: usize = 4;
const PAUSE_AFTER_STALE_REDIRECT: Duration = Duration::from_millis(50);
const MAX_ORIGINS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// Why a call brought no response.
#[derive(Debug, Clone, thiserror::Error)]
pub enum CallError {
    /// There is no address to call, or no way to it.
    #[error("{0}")]
    NoRoute(String),
    /// The server never got the request, so it is safe to send it elsewhere.
    #[error("{0}")]
    NotDelivered(String),
    /// The server may or may not have acted on the request.
    #[error("{0}")]
    NoResponse(String),
    #[error("{0}")]
    BadResponse(String),
    /// The call was not made: the producer has asked for less traffic, or no token was granted.
    #[error("{0}")]
    Withheld(String),
}

impl CallError {
    pub fn was_never_delivered(&self) -> bool {
        matches!(self, Self::NoRoute(_) | Self::NotDelivered(_) | Self::Withheld(_))
    }
}

impl From<CallError> for Problem {
    fn from(error: CallError) -> Self {
        match error {
            CallError::NoRoute(why) | CallError::NotDelivered(why) | CallError::NoResponse(why) => {
                Cause::TargetNfNotReachable.because(why)
            }
            CallError::BadResponse(why) | CallError::Withheld(why) => Cause::InboundServerError.because(why),
        }
    }
}

#[derive(Default)]
pub struct Client {
    dialler: Dialler,
    falls_back_to_http1: bool,
    /// A connection is driven by the thread that made it, so a call never changes threads.
    origins: ThreadLocal<RefCell<LruCache<ApiRoot, Arc<Origin>>>>,
}

impl Client {
    pub fn new(dialler: Dialler) -> Self {
        Self { dialler, ..Self::default() }
    }

    /// For servers outside the core. Only the status and headers of an HTTP/1.1 response are read.
    pub fn or_http1(self) -> Self {
        Self { falls_back_to_http1: true, ..self }
    }

    /// Sends the request and follows 307 and 308.
    pub async fn send(&self, root: &ApiRoot, request: &Request) -> Result<Response, CallError> {
        self.send_within(root, request, |_| true).await
    }

    /// Like [`Self::send`], but follows only the redirects that `may_follow` accepts.
    pub async fn send_within(
        &self,
        root: &ApiRoot,
        request: &Request,
        may_follow: impl Fn(&Uri) -> bool,
    ) -> Result<Response, CallError> {
        let first = root.join(&request.path);
        let mut uri = first.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = match self.exchange(&uri, request).await {
                // The redirect was out of date; its sender will soon know better.
                Err(error) if error.was_never_delivered() && uri != first => {
                    tokio::time::sleep(PAUSE_AFTER_STALE_REDIRECT.min(request.deadline.remaining())).await;
                    uri = first.clone();
                    continue;
                }
                response => response?,
            };
            if !response.is_redirect() {
                return Ok(response);
            }
            let keeps_tls = |next: &Uri| next.root().is_tls() || !root.is_tls();
            uri =
                response.location().filter(|next| keeps_tls(next) && may_follow(next)).ok_or_else(|| {
                    CallError::BadResponse(format!(
                        "{} redirects to a location that is not acceptable",
                        uri.root()
                    ))
                })?;
        }
        Err(CallError::BadResponse(format!("{root} gave no answer within {MAX_REDIRECTS} redirects")))
    }

    /// One request to `uri`, and its response, whatever that is.
    pub async fn exchange(&self, uri: &Uri, request: &Request) -> Result<Response, CallError> {
        match self.origin(uri.root()).exchange(uri, request).await {
            Err(CallError::NotDelivered(_)) if self.falls_back_to_http1 => {
                let exchange = Box::pin(http1::exchange(&self.dialler, uri, request));
                let late = |_| CallError::NoResponse(format!("{} did not answer in time", uri.root()));
                request.deadline.bound(exchange).await.map_err(late)?
            }
            result => result,
        }
    }

    fn origin(&self, root: &ApiRoot) -> Arc<Origin> {
        let mut origins = self.origins.get_or(|| RefCell::new(LruCache::new(MAX_ORIGINS))).borrow_mut();
        origins.get_or_insert_ref(root, || Arc::new(Origin::new(self.dialler.clone()))).clone()
    }
}
