//! How a producer describes its operations.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::Method;

use super::{operation::Operation, producer::Producer};
use crate::{Answer, Callers, Identity, Request, access::Demand};

/// The operations of one API, all served by `S`.
pub struct Api<S> {
    service: Arc<S>,
    root: &'static str,
    scopes: Vec<&'static str>,
    producer: Option<Arc<Producer>>,
    pub(super) operations: Vec<Operation>,
}

impl<S: Send + Sync + 'static> Api<S> {
    /// `root` is `/<apiName>/<apiVersion>`.
    pub fn new(root: &'static str, service: &Arc<S>) -> Self {
        let scopes = root.split('/').nth(1).into_iter().collect();
        Self { service: service.clone(), root, scopes, producer: None, operations: Vec::new() }
    }

    /// Makes it the API of an NF instance, which is guarded, measured, and named in its responses.
    pub fn produced_by(mut self, identity: &Identity) -> Self {
        self.producer = Some(Arc::new(Producer::new(identity.clone())));
        self
    }

    /// Another scope that grants the API, as its name does.
    pub fn or_scope(mut self, scope: &'static str) -> Self {
        self.scopes.push(scope);
        self
    }

    /// Adds an operation. In its template, a segment in braces is a variable.
    pub fn on<F>(mut self, method: Method, template: &'static str, run: fn(Arc<S>, Request) -> F) -> Self
    where
        F: Future<Output = Answer> + Send + 'static,
    {
        let service = self.service.clone();
        self.operations.push(Operation {
            // Metrics and spans take static names for nothing, and APIs are described once.
            name: format!("{method} {}{template}", self.root).leak(),
            method,
            root: self.root,
            template,
            producer: self.producer.clone(),
            demand: Demand {
                callers: Callers::Nfs,
                api_scopes: self.scopes.clone(),
                scope: None,
                always_itemised: false,
            },
            finishes: false,
            run: Box::new(move |request| Box::pin(run(service.clone(), request)) as BoxFuture<_>),
        });
        self
    }

    /// The OAuth2 scope of the operation that was added last.
    pub fn scope(self, scope: &'static str) -> Self {
        self.with_last(|operation| operation.demand.scope = Some(scope))
    }

    /// For that operation, a token grants no scope below the API's that it does not name.
    pub fn itemised(self) -> Self {
        self.with_last(|operation| operation.demand.always_itemised = true)
    }

    /// Who may call that operation, if not every NF.
    pub fn only_for(self, callers: Callers) -> Self {
        self.with_last(|operation| operation.demand.callers = callers)
    }

    /// That operation finishes what another has started, so it is shed later.
    pub fn finishing(self) -> Self {
        self.with_last(|operation| operation.finishes = true)
    }

    fn with_last(mut self, change: impl FnOnce(&mut Operation)) -> Self {
        self.operations.last_mut().map(change);
        self
    }
}
