//! Carries out an operator's orders.

use std::{sync::Arc, time::Duration};

use futures_util::future::try_join_all;
use kedge_cluster::{Set, Standing};
use kedge_pkmf::Provisioner;
use kedge_sbi::{Answer, Cause, DateTime, Deadline, Problem, Request, Response, StatusCode, header};
use lru::LruCache;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::mpsc;

use super::orders::{Envelope, Order, Seal};
use crate::config::Config;

/// Also how far the operator's clock may be off.
const ORDER_LIFE: Duration = Duration::from_secs(60);

pub(crate) struct Operations {
    pub(super) set: Arc<Set>,
    provisioner: Option<Provisioner>,
    standing: mpsc::Sender<Standing>,
    seal: Seal,
    member: String,
    started: DateTime,
    /// The orders that are still alive, so that none is carried out twice.
    taken: Mutex<LruCache<[u8; 24], DateTime>>,
}

impl Operations {
    pub(crate) fn new(
        config: &Config,
        set: Arc<Set>,
        provisioner: Option<Provisioner>,
        standing: mpsc::Sender<Standing>,
    ) -> Self {
        Self {
            seal: Seal::new(set.store().keyring().clone(), &config.set.id),
            member: config.set.member.as_str().into(),
            started: DateTime::now(),
            taken: Mutex::new(LruCache::unbounded()),
            set,
            provisioner,
            standing,
        }
    }

    pub(super) async fn take(&self, request: &Request) -> Answer {
        let refuse = |why: &'static str| Cause::Unauthorized.because(why);
        let opened = self.seal.open::<Envelope>(&request.body, None);
        let (id, Envelope { issued, member, order }) =
            opened.ok_or(refuse("the order is not sealed with this set's store key"))?;
        let now = DateTime::now();
        if issued < self.started || now.since(issued).max(issued.since(now)) > ORDER_LIFE {
            return Err(refuse("the order is too old, or the clocks differ"));
        }
        if member != self.member || !self.is_new(id.0, issued, now) {
            return Err(refuse("the order is for another member, or has been carried out already"));
        }
        let result = self.carry_out(order, request.deadline).await?;
        let mut response =
            Response::new(StatusCode::OK).with_header(header::CONTENT_TYPE, "application/octet-stream");
        (_, response.body) = self
            .seal
            .close(&result, Some(id))
            .map_err(|error| Cause::SystemFailure.because(error.to_string()))?;
        Ok(response)
    }

    fn is_new(&self, id: [u8; 24], issued: DateTime, now: DateTime) -> bool {
        let mut taken = self.taken.lock();
        while taken.peek_lru().is_some_and(|(_, issued)| *issued + ORDER_LIFE < now) {
            taken.pop_lru();
        }
        taken.put(id, issued).is_none()
    }

    async fn carry_out(&self, order: Order, deadline: Deadline) -> Result<Value, Problem> {
        let pkmf = || {
            self.provisioner
                .as_ref()
                .ok_or(Cause::NotImplemented.because("this member does not have the pkmf role"))
        };
        let (action, subject, result) = match order {
            Order::Drain => ("drain", None, self.leave(Standing::Draining)),
            Order::Retire => ("retire", None, self.leave(Standing::Retired)),
            Order::ShowUe(supi) => {
                let (name, roles) = self.set.describe(&supi, deadline).await?;
                (
                    "ue show",
                    Some(supi.clone()),
                    json!({ "supi": supi, "name_in_logs": name.to_string(), "roles": roles }),
                )
            }
            Order::RemoveUe(supi) => (
                "ue remove",
                Some(supi.clone()),
                json!({ "removed_from": self.set.forget(&supi, deadline).await? }),
            ),
            Order::IssuePruk(supi, lifetime) => {
                ("pruk issue", Some(supi.clone()), json!(pkmf()?.issue(supi, lifetime, deadline).await?))
            }
            Order::CheckPruks(rows) => {
                let pkmf = pkmf()?;
                return Ok(json!(try_join_all(rows.iter().map(|row| pkmf.objection(row, deadline))).await?));
            }
            Order::ImportPruks(rows) => {
                let pkmf = pkmf()?;
                (
                    "pruk import",
                    None,
                    try_join_all(rows.into_iter().map(|row| pkmf.import(row, deadline))).await?.len().into(),
                )
            }
            Order::RevokePruk(id) => {
                ("pruk revoke", None, json!({ "revoked": pkmf()?.revoke(&id, deadline).await? }))
            }
            Order::RevokePruksOf(supi) => (
                "pruk revoke",
                Some(supi.clone()),
                json!({ "revoked": pkmf()?.revoke_all(&supi, deadline).await? }),
            ),
        };
        let ue = subject.map(|supi| self.set.store().name_of(supi.as_str()).to_string());
        tracing::info!(action, ue, "an operator's order is carried out");
        Ok(result)
    }

    fn leave(&self, standing: Standing) -> Value {
        // If the queue is full, the member is leaving already.
        self.standing.try_send(standing).ok();
        json!({ "member": self.member, "standing": standing })
    }
}
