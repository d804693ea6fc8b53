//! Finds the operation for a request, admits it and runs it; or gives the refusal of TS 29.500 5.2.7.2.

mod api;
mod operation;
mod producer;

use std::{sync::LazyLock, time::Instant};

use futures_util::future::BoxFuture;
use opentelemetry::trace::{Status, TraceContextExt};

pub use self::api::Api;
use self::operation::Operation;
use crate::{
    Cause, DateTime, Guard, Request, Response, Service, header,
    metrics::{self, Histogram, Label},
    overload::{Load, has_room},
    trace::{self, SpanKind},
};

static REQUESTS: LazyLock<Histogram<f64>> = LazyLock::new(|| {
    metrics::seconds("kedge.request.duration", "Requests served, by operation, status and cause")
});

/// All operations behind one listener.
#[derive(Default)]
pub struct Router {
    operations: Vec<Operation>,
    guard: Option<Guard>,
    load: Load,
}

impl Router {
    pub fn guarded_by(guard: Guard) -> Self {
        Self { guard: Some(guard), ..Self::default() }
    }

    pub fn with<S>(mut self, api: Api<S>) -> Self {
        self.operations.extend(api.operations);
        self
    }

    /// The method and path template of each operation.
    pub fn operations(&self) -> impl Iterator<Item = &'static str> {
        self.operations.iter().map(|operation| operation.name)
    }

    pub(crate) fn offers(&self, request: &Request) -> bool {
        self.api_of(request.bare_path()).next().is_some()
    }

    pub(crate) async fn dispatch(&self, request: Request) -> Response {
        let Some(operation) = self.find(&request) else {
            return self.refuse(&request);
        };
        if request.in_process || operation.producer.is_none() {
            return self.run(operation, request).await;
        }

        let (started, span) = (
            Instant::now(),
            trace::enter(&trace::extract(&request.headers), SpanKind::Server, operation.name),
        );
        let response =
            trace::within(span.has_active_span().then(|| span.clone()), self.run(operation, request)).await;
        let labels = [
            Label::new("cause", response.refusal.and_then(Cause::name).unwrap_or_default()),
            Label::new("operation", operation.name),
            Label::new("status", i64::from(response.status.as_u16())),
        ];
        REQUESTS.record(started.elapsed().as_secs_f64(), &labels);
        if span.span().is_recording() {
            span.span().set_attributes(labels);
            span.span().set_status(if response.status.is_server_error() {
                Status::error("")
            } else {
                Status::Unset
            });
            span.span().end();
        }
        self.signed(operation, response)
    }

    /// Runs the operation until the request's deadline.
    async fn run(&self, operation: &Operation, mut request: Request) -> Response {
        if !request.in_process
            && let Err(refusal) = self.admit(operation, &mut request)
        {
            return *refusal;
        }
        request.variables = operation.variables(request.bare_path());
        request.scope = request.scope.or(operation.demand.scope);
        let answer = request.deadline.bound((operation.run)(request)).await;
        let answer =
            answer.unwrap_or_else(|_| Err(Cause::TimedOutRequest.because("the request ran out of time")));
        answer.unwrap_or_else(|problem| {
            let status = problem.cause().status().as_u16();
            tracing::debug!(status, operation = operation.name, detail = ?problem.to_string(), "refused");
            problem.into()
        })
    }

    /// The cheapest checks come first.
    fn admit(&self, operation: &Operation, request: &mut Request) -> Result<(), Box<Response>> {
        if !self.load.admits(request, operation.finishes) {
            let refusal = Response::from(Cause::NfCongestion.because("too many requests are in flight"));
            // Spread out, so that those refused together do not come back together.
            return Err(Box::new(refusal.with_header(header::RETRY_AFTER, rand::random_range(1..=3))));
        }
        if request.deadline.has_passed() {
            let why = "its 3gpp-Sbi-Max-Rsp-Time has passed; if that is news, the sender's clock is behind";
            return Err(Box::new(Cause::TimedOutRequest.because(why).into()));
        }
        if let Some((guard, producer)) = self.guard.as_ref().zip(operation.producer.as_ref()) {
            request.principal =
                guard.admit(request, operation.root, &producer.identity, &operation.demand)?;
        }
        Ok(())
    }

    fn signed(&self, operation: &Operation, mut response: Response) -> Response {
        if let Some(producer) = &operation.producer {
            producer.sign(&mut response, self.load.report(DateTime::now()));
        }
        response
    }

    fn find(&self, request: &Request) -> Option<&Operation> {
        let path = request.bare_path();
        self.api_of(path).find(|op| op.method == request.method && op.matches(path))
    }

    fn api_of(&self, path: &str) -> impl Iterator<Item = &Operation> + Clone {
        self.operations.iter().filter(move |operation| {
            path.strip_prefix(operation.root).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        })
    }

    fn refuse(&self, request: &Request) -> Response {
        let path = request.bare_path();
        let mut api = self.api_of(path);
        let Some(first) = api.clone().next() else {
            return Cause::InvalidApi.because("no API of this name and version is served here").into();
        };
        let allowed: Vec<_> =
            api.clone().filter(|op| op.matches(path)).map(|op| op.method.as_str()).collect();

        let response = if !api.clone().any(|op| op.method == request.method) {
            Cause::NotImplemented.because("no resource of this API supports the method").into()
        } else if !allowed.is_empty() {
            let problem = Cause::MethodNotAllowed.because("this resource does not support the method");
            Response::from(problem).with_header(header::ALLOW, allowed.join(", "))
        } else if api.any(|op| op.matches_through_first_variable(path)) {
            Cause::ResourceUriStructureNotFound.because("this API has no such resource").into()
        } else {
            Cause::NotFound.because("this API has no such resource").into()
        };
        self.signed(first, response)
    }
}

impl Service for Router {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response> {
        Box::pin(self.dispatch(request))
    }

    fn sheds(&self, request: &Request) -> bool {
        !has_room(request, false) && self.find(request).is_some_and(|op| !has_room(request, op.finishes))
    }
}
