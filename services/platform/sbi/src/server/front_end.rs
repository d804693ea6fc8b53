//! The front-end actor. It keeps nothing between requests, so any of them can take any request.

use std::sync::Arc;

use actix::{Actor, Context, Handler, Message, ResponseFuture};

use tokio::sync::OwnedSemaphorePermit;

use crate::{Request, Response, Service};

pub(super) struct FrontEnd {
    service: Arc<dyn Service>,
}

impl FrontEnd {
    pub(super) fn new(service: Arc<dyn Service>) -> Self {
        Self { service }
    }
}

impl Actor for FrontEnd {
    type Context = Context<Self>;
}

/// A request, and its place among those in flight.
pub(super) struct Admitted {
    pub request: Request,
    pub permit: Option<OwnedSemaphorePermit>,
}

impl Message for Admitted {
    type Result = Response;
}

impl Handler<Admitted> for FrontEnd {
    /// Not an `AtomicResponse`: requests run side by side.
    type Result = ResponseFuture<Response>;

    fn handle(&mut self, Admitted { request, permit }: Admitted, _: &mut Context<Self>) -> Self::Result {
        let service = self.service.clone();
        Box::pin(async move {
            let response = service.serve(request).await;
            drop(permit);
            response
        })
    }
}
