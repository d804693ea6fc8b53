//! A peer that remembers what Kedge sent it, and misbehaves when told to.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use kedge_lab::rig;
use kedge_sbi::{ApiRoot, Request, Response, Router, Server, Service};
use parking_lot::Mutex;
use serde_json::Value;

use super::transcript;

type Script = Arc<dyn Fn(&Request) -> Option<BoxFuture<'static, Response>> + Send + Sync>;

pub(crate) struct Peer {
    pub root: ApiRoot,
    tap: Arc<Tap>,
    server: Option<Server>,
}

struct Tap {
    router: Router,
    requests: Mutex<Vec<Request>>,
    script: Mutex<Option<Script>>,
}

impl Peer {
    pub(crate) fn new(router: Router) -> Self {
        let tap = Arc::new(Tap { router, requests: Mutex::default(), script: Mutex::default() });
        let (server, root) = rig::serve(tap.clone()).unwrap();
        Self { root, tap, server: Some(server) }
    }

    /// One that takes any notification.
    pub(crate) fn listening() -> Self {
        let peer = Self::new(Router::default());
        peer.answer_with("", Response::no_content());
        peer
    }

    /// From now on, `script` answers in the peer's place whenever it gives a response.
    pub(crate) fn answer(&self, script: impl Fn(&Request) -> Option<Response> + Send + Sync + 'static) {
        let script =
            move |request: &Request| script(request).map(|response| Box::pin(async { response }) as _);
        *self.tap.script.lock() = Some(Arc::new(script));
    }

    /// From now on, requests whose path contains `part` get `response`.
    pub(crate) fn answer_with(&self, part: &'static str, response: Response) {
        self.answer(move |request| request.path.contains(part).then(|| response.clone()));
    }

    /// From now on, requests whose path contains `part` get no answer.
    pub(crate) fn ignore(&self, part: &'static str) {
        let script = move |request: &Request| {
            request.path.contains(part).then(|| Box::pin(std::future::pending()) as _)
        };
        *self.tap.script.lock() = Some(Arc::new(script));
    }

    pub(crate) fn behave(&self) {
        *self.tap.script.lock() = None;
    }

    pub(crate) async fn stop(&mut self) {
        self.server.take().unwrap().abort().await;
    }

    /// The requests so far whose path contains `part`.
    pub(crate) fn requests(&self, part: &str) -> Vec<Request> {
        self.tap.requests.lock().iter().filter(|request| request.path.contains(part)).cloned().collect()
    }

    /// One of those requests, ready to be sent again.
    pub(crate) fn replay(&self, part: &str, index: usize) -> Request {
        let mut request = self.requests(part)[index].relayed();
        request.deadline = super::request(request.method.clone(), "").deadline;
        request
    }

    pub(crate) fn bodies(&self, part: &str) -> Vec<Value> {
        self.requests(part)
            .iter()
            .map(|request| serde_json::from_slice(&request.body).unwrap_or_default())
            .collect()
    }

    /// The bodies of those requests, once there are at least `count`.
    pub(crate) async fn awaited(&self, part: &str, count: usize) -> Vec<Value> {
        super::eventually("a peer is called", async || {
            Some(self.bodies(part)).filter(|bodies| bodies.len() >= count)
        })
        .await
    }
}

impl Service for Tap {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response> {
        transcript::request(&request);
        self.requests.lock().push(request.clone());
        let script = self.script.lock().clone();
        script.and_then(|script| script(&request)).unwrap_or_else(|| self.router.serve(request))
    }
}
