//! The front-end actors. They keep nothing between requests, so any of them can take any request.

use std::{cell::Cell, iter, sync::Arc};

use actix::{Actor, Addr, ArbiterHandle, Context, Handler, Message, ResponseFuture};
use tokio::sync::OwnedSemaphorePermit;

use crate::{Answer, Cause, Request, Response, Service};

/// The requests that a thread has in hand before the next thread gets any. Requests on one thread
/// share its cache and its writes to each socket, so spreading a few costs more than it gains.
pub const HANDFUL: usize = 64;

thread_local! {
    static IS_A_LISTENER: Cell<bool> = const { Cell::new(false) };
}

/// Whether the current thread is one of a listener's, and so ends when that stops.
pub fn is_listener_thread() -> bool {
    IS_A_LISTENER.get()
}

/// The front ends that one thread of a listener can use: its own, and then those of the helpers.
pub(super) struct FrontEnds {
    service: Arc<dyn Service>,
    own: Desk,
    helpers: Arc<[Desk]>,
}

/// A front end, with a count of the requests that it has in hand.
pub(super) struct Desk {
    address: Addr<FrontEnd>,
    in_hand: Arc<()>,
}

impl Desk {
    pub(super) fn on(thread: &ArbiterHandle, service: &Arc<dyn Service>) -> Self {
        let front_end = FrontEnd { service: service.clone() };
        Self { address: FrontEnd::start_in_arbiter(thread, |_| front_end), in_hand: Arc::default() }
    }

    fn in_hand(&self) -> usize {
        Arc::strong_count(&self.in_hand) - 1
    }
}

impl FrontEnds {
    pub(super) fn on_this_thread(service: &Arc<dyn Service>, helpers: Arc<[Desk]>) -> Self {
        IS_A_LISTENER.set(true);
        let address = FrontEnd { service: service.clone() }.start();
        Self { service: service.clone(), own: Desk { address, in_hand: Arc::default() }, helpers }
    }

    pub(super) async fn serve(&self, request: Request, permit: Option<OwnedSemaphorePermit>) -> Answer {
        // A refusal must cost little, and not queue behind the work that has been taken on.
        if self.service.sheds(&request) {
            drop(permit);
            return Ok(self.service.serve(request).await);
        }
        let desks = || iter::once(&self.own).chain(&*self.helpers);
        let desk = desks().find(|desk| desk.in_hand() < HANDFUL);
        let desk = desk.or_else(|| desks().min_by_key(|desk| desk.in_hand())).unwrap_or(&self.own);
        let response = desk.address.send(Admitted { request, places: (permit, desk.in_hand.clone()) }).await;
        response.map_err(|_| Cause::SystemFailure.because("the front end has stopped"))
    }
}

struct FrontEnd {
    service: Arc<dyn Service>,
}

impl Actor for FrontEnd {
    type Context = Context<Self>;
}

struct Admitted {
    request: Request,
    /// Among those that the listener has in flight, and those that the front end has in hand.
    places: (Option<OwnedSemaphorePermit>, Arc<()>),
}

impl Message for Admitted {
    type Result = Response;
}

impl Handler<Admitted> for FrontEnd {
    /// Not an `AtomicResponse`: requests run side by side.
    type Result = ResponseFuture<Response>;

    fn handle(&mut self, Admitted { request, places }: Admitted, _: &mut Context<Self>) -> Self::Result {
        let service = self.service.clone();
        Box::pin(async move {
            let response = service.serve(request).await;
            drop(places);
            response
        })
    }
}
