//! Finds the operation for a request, or the refusal that TS 29.500 5.2.7.2 prescribes.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::{HeaderValue, Method};
use percent_encoding::percent_decode_str;

use crate::{Answer, Cause, Identity, Request, Response, Service, header};

/// The operations of one API, all served by `S`.
pub struct Api<S> {
    service: Arc<S>,
    root: &'static str,
    server: Option<HeaderValue>,
    operations: Vec<Operation>,
}

struct Operation {
    method: Method,
    root: &'static str,
    template: &'static str,
    server: Option<HeaderValue>,
    run: Box<dyn Fn(Request) -> BoxFuture<'static, Answer> + Send + Sync>,
}

impl<S: Send + Sync + 'static> Api<S> {
    /// `root` is `/<apiName>/<apiVersion>`.
    pub fn new(root: &'static str, service: &Arc<S>) -> Self {
        Self { service: service.clone(), root, server: None, operations: Vec::new() }
    }

    /// Names the NF instance in its refusals (TS 29.500 6.10.8.2).
    pub fn produced_by(mut self, identity: &Identity) -> Self {
        self.server = identity.to_string().try_into().ok();
        self
    }

    /// Adds an operation. In its template, a segment in braces is a variable.
    pub fn on<F>(mut self, method: Method, template: &'static str, run: fn(Arc<S>, Request) -> F) -> Self
    where
        F: Future<Output = Answer> + Send + 'static,
    {
        let service = self.service.clone();
        let run = Box::new(move |request| Box::pin(run(service.clone(), request)) as BoxFuture<_>);
        self.operations.push(Operation {
            method,
            root: self.root,
            template,
            server: self.server.clone(),
            run,
        });
        self
    }
}

/// All operations behind one listener.
#[derive(Default)]
pub struct Router {
    operations: Vec<Operation>,
}

impl Router {
    pub fn with<S>(mut self, api: Api<S>) -> Self {
        self.operations.extend(api.operations);
        self
    }

    pub(crate) fn offers(&self, request: &Request) -> bool {
        self.api_of(request.bare_path()).next().is_some()
    }

    /// Runs the request's operation until its deadline.
    pub(crate) async fn dispatch(&self, mut request: Request) -> Response {
        let path = request.bare_path();
        let Some(operation) = self.api_of(path).find(|op| op.method == request.method && op.matches(path))
        else {
            return self.refuse(&request);
        };
        request.variables = operation.variables(path);

        let answer = request.deadline.bound((operation.run)(request)).await;
        let answer =
            answer.unwrap_or_else(|_| Err(Cause::TimedOutRequest.because("the request ran out of time")));
        answer.unwrap_or_else(|problem| {
            let (status, operation_name) = (problem.cause().status().as_u16(), operation.template);
            tracing::debug!(status, operation = operation_name, detail = ?problem.to_string(), "refused");
            operation.sign(problem.into())
        })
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
        first.sign(response)
    }
}

impl Service for Router {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response> {
        Box::pin(self.dispatch(request))
    }
}

fn variable_name(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}

impl Operation {
    /// Pairs each segment of the template with that of the path.
    fn segments<'a>(&self, path: &'a str) -> impl Iterator<Item = (&'static str, &'a str)> {
        self.template.split('/').zip(path.strip_prefix(self.root).unwrap_or_default().split('/'))
    }

    fn matches(&self, path: &str) -> bool {
        let depth = |path: &str| path.bytes().filter(|&octet| octet == b'/').count();
        depth(path) == depth(self.root) + depth(self.template)
            && self.segments(path).all(|(ours, theirs)| ours == theirs || variable_name(ours).is_some())
    }

    fn matches_through_first_variable(&self, path: &str) -> bool {
        let first_difference = self.segments(path).find(|(ours, theirs)| ours != theirs);
        first_difference.is_some_and(|(ours, _)| variable_name(ours).is_some())
    }

    fn variables(&self, path: &str) -> Vec<(&'static str, String)> {
        let decode = |text| percent_decode_str(text).decode_utf8().unwrap_or_default().into_owned();
        self.segments(path)
            .filter_map(|(ours, theirs)| Some((variable_name(ours)?, decode(theirs))))
            .collect()
    }

    fn sign(&self, mut refusal: Response) -> Response {
        refusal.headers.extend(self.server.clone().map(|server| (header::SERVER, server)));
        refusal
    }
}
