//! The actors that are running: started on demand, bounded in number, stopped when idle.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use actix::{Actor, Addr};
use kedge_sbi::{Cause, Deadline, Problem, trace};
use kedge_store::Name;
use lru::LruCache;
use parking_lot::Mutex;

use super::{
    Taken,
    actor::{Step, Take, UeActor},
};
use crate::{
    Nf, Role,
    set::{Home, Occupation},
};

/// Turns that may wait for one UE. actix's own mailbox capacity is not a bound.
const MAILBOX: usize = 256;

/// How many of the longest unused actors are tried when one has to make room.
const EVICTION_CANDIDATES: usize = 16;

/// Held for each turn that is waiting or running, which counts it for its actor and its thread.
pub(super) type Ticket = (Arc<()>, Occupation);

pub(crate) struct Residents<R: Role> {
    by_name: Mutex<LruCache<Name, Resident<R>>>,
}

/// Dropping it drops the actor's last address, which stops the actor.
struct Resident<R: Role> {
    address: Addr<UeActor<R>>,
    home: Home,
    tickets: Arc<()>,
    last_used: Instant,
}

impl<R: Role> Resident<R> {
    fn start(nf: &Arc<Nf<R>>, name: Name) -> Self {
        let (actor, (home, thread)) = (UeActor::new(nf.clone(), name), nf.set().threads.home_for(name));
        Self {
            address: UeActor::start_in_arbiter(&thread, |_| actor),
            home,
            tickets: Arc::default(),
            last_used: Instant::now(),
        }
    }

    fn turns(&self) -> usize {
        Arc::strong_count(&self.tickets) - 1
    }
}

impl<R: Role> Residents<R> {
    pub(crate) fn new() -> Self {
        Self { by_name: Mutex::new(LruCache::unbounded()) }
    }

    pub(crate) fn count(&self) -> usize {
        self.by_name.lock().len()
    }

    /// Runs `step` in the turn of this UE's actor.
    pub(crate) async fn take_turn<T: Send + 'static>(
        &self,
        nf: &Arc<Nf<R>>,
        name: Name,
        deadline: Deadline,
        step: Step<R, T>,
    ) -> Result<Taken<T>, Problem> {
        let (address, ticket) = self.admit(nf, name)?;
        let take = Take { step, deadline, trace: trace::current(), ticket };
        match deadline.bound(address.send(take)).await {
            Ok(Ok(taken)) => taken,
            Ok(Err(_)) => Err(Cause::SystemFailure.because("the UE's actor has stopped")),
            Err(_) => Err(Cause::TimedOutRequest.because("the UE's turn did not come in time")),
        }
    }

    fn admit(&self, nf: &Arc<Nf<R>>, name: Name) -> Result<(Addr<UeActor<R>>, Ticket), Problem> {
        let mut residents = self.by_name.lock();
        if !residents.contains(&name) && residents.len() >= nf.set().actors.max_resident.get() {
            let mut oldest = residents.iter().rev().take(EVICTION_CANDIDATES);
            let idle = oldest.find(|(_, resident)| resident.turns() == 0).map(|(name, _)| *name);
            residents.pop(&idle.ok_or(Cause::NfCongestion.because("too many UEs are being served at once"))?);
        }
        let (resident, threads) =
            (residents.get_or_insert_mut(name, || Resident::start(nf, name)), &nf.set().threads);
        let has_to_move = threads.is_vacated(resident.home) && resident.turns() == 0;
        if has_to_move || !resident.address.connected() {
            *resident = Resident::start(nf, name);
        }
        if resident.turns() >= MAILBOX {
            return Err(Cause::NfCongestion.because("too many requests for this UE are waiting"));
        }
        resident.last_used = Instant::now();
        Ok((resident.address.clone(), (resident.tickets.clone(), threads.occupy(resident.home))))
    }

    pub(crate) fn stop_idle(&self, idle_time: Duration) {
        let is_idle =
            |resident: &Resident<R>| resident.turns() == 0 && resident.last_used.elapsed() >= idle_time;
        // The lock is taken anew for each, so that requests get in between.
        loop {
            let mut residents = self.by_name.lock();
            if !residents.peek_lru().is_some_and(|(_, resident)| is_idle(resident)) {
                return;
            }
            residents.pop_lru();
        }
    }
}
