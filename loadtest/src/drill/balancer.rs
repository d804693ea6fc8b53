//! Keeps new traffic from members that are not ready, as a Service or an NRF would.

use std::{cell::RefCell, rc::Rc, time::Duration};

use futures_util::future::join_all;
use kedge_sbi::{ApiRoot, Client, Deadline, Method, Request, Response};
use serde_json::Value;

use crate::workload::Consumers;

const PROBE_EVERY: Duration = Duration::from_millis(200);
const PROBE_TIMEOUT: Duration = Duration::from_millis(500);
const STATUS_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Address {
    pub sbi: ApiRoot,
    pub admin: ApiRoot,
}

pub(super) struct Balancer {
    members: RefCell<Vec<Address>>,
    consumers: RefCell<Rc<[Consumers; 2]>>,
    client: Client,
}

impl Balancer {
    pub(super) fn new(members: Vec<Address>) -> anyhow::Result<Self> {
        let consumers = consumers(&roots(&members))?.into();
        Ok(Self { members: members.into(), consumers, client: Client::default() })
    }

    pub(super) fn set_members(&self, members: Vec<Address>) {
        self.members.replace(members);
    }

    /// Those that follow the AUSF's redirects, and those whose requests it forwards.
    pub(super) fn consumers(&self) -> Rc<[Consumers; 2]> {
        self.consumers.borrow().clone()
    }

    /// Ends only in an error.
    pub(super) async fn probe(&self) -> anyhow::Error {
        let mut in_use = roots(&*self.members.borrow());
        loop {
            let members = self.members.borrow().clone();
            let answers = join_all(members.iter().map(|member| self.is_ready(member, PROBE_TIMEOUT))).await;
            let ready = roots(
                members.iter().zip(answers).filter_map(|(member, is_ready)| is_ready.then_some(member)),
            );
            // With none ready, what they answer is still worth checking.
            let chosen = if ready.is_empty() { roots(&members) } else { ready };
            if chosen != in_use {
                match consumers(&chosen) {
                    Ok(consumers) => self.consumers.replace(consumers),
                    Err(error) => return error,
                };
                in_use = chosen;
            }
            tokio::time::sleep(PROBE_EVERY).await;
        }
    }

    /// Whether this member is ready and sees `count` members serving, itself included.
    pub(super) async fn sees(&self, member: &Address, count: usize) -> bool {
        let response = self.get(member, "/status", STATUS_TIMEOUT).await;
        let status: Value = response.and_then(|it| serde_json::from_slice(&it.body).ok()).unwrap_or_default();
        let members = status.get("members").and_then(Value::as_array).into_iter().flatten();
        members.filter(|member| member.get("up") == Some(&Value::Bool(true))).count() == count
            && self.is_ready(member, STATUS_TIMEOUT).await
    }

    async fn is_ready(&self, member: &Address, timeout: Duration) -> bool {
        self.get(member, "/readyz", timeout).await.is_some_and(|response| response.status.is_success())
    }

    async fn get(&self, member: &Address, path: &str, timeout: Duration) -> Option<Response> {
        self.client.send(&member.admin, &Request::new(Method::GET, path, Deadline::after(timeout))).await.ok()
    }
}

fn roots<'a>(members: impl IntoIterator<Item = &'a Address>) -> Vec<ApiRoot> {
    members.into_iter().map(|member| member.sbi.clone()).collect()
}

fn consumers(roots: &[ApiRoot]) -> anyhow::Result<Rc<[Consumers; 2]>> {
    Ok(Rc::new([Consumers::new(roots, true)?, Consumers::new(roots, false)?]))
}
