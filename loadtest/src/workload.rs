//! Whole procedures, run by the lab's peers, which check every key against the UE's own.

use std::{cell::Cell, rc::Rc};

use futures_util::future::LocalBoxFuture;
use kedge_lab::{Af, Amf, Caller, Failure, Relay, Steering};
use kedge_sbi::{ApiRoot, CallError};

use crate::{
    generator::Work,
    population::{Counters, Phone, Population},
};

/// The AF that a set under test has to allow.
pub(crate) const AF: &str = "app.example.com";

#[derive(Clone, Copy)]
pub(crate) enum Procedure {
    /// In the method that the UDM chooses for the UE.
    Authenticate,
    Retrieve,
    /// An authentication, and the first retrieval under its key.
    Session,
    Steer,
    Update,
    Relay,
}

/// The consumers, sharing one connection to each member.
pub(crate) struct Consumers {
    pub amf: Amf,
    pub af: Af,
    pub steering: Steering,
    relay: Relay,
}

impl Consumers {
    pub(crate) fn new(members: &[ApiRoot], es3xx: bool) -> anyhow::Result<Self> {
        let caller = Caller::new(members.iter().cloned());
        Ok(Self {
            amf: Amf { es3xx, ..Amf::new(caller.clone()) },
            af: Af::new(AF.parse()?, caller.clone()),
            steering: Steering::new(caller.clone()),
            relay: Relay::new(caller),
        })
    }

    async fn perform(&self, procedure: Procedure, phone: &mut Phone) -> Result<(), Failure> {
        let ue = &phone.remote.ue;
        match procedure {
            Procedure::Relay => self.relay.connect(&mut phone.remote).await.map(drop),
            Procedure::Session => {
                self.authenticate(phone).await?;
                self.af.agree_on_key(&phone.remote.ue).await.map(drop)
            }
            Procedure::Retrieve if ue.k_ausf.is_some() => self.af.agree_on_key(ue).await.map(drop),
            Procedure::Steer if ue.k_ausf.is_some() => {
                advance(&mut phone.counters.sor, self.steering.steer(ue).await?)
            }
            Procedure::Update if ue.k_ausf.is_some() => {
                advance(&mut phone.counters.upu, self.steering.update(ue).await?)
            }
            _ => self.authenticate(phone).await,
        }
    }

    async fn authenticate(&self, phone: &mut Phone) -> Result<(), Failure> {
        // One that fails may still have replaced the key.
        (phone.remote.ue.k_ausf, phone.counters) = (None, Counters::default());
        self.amf.authenticate(&mut phone.remote.ue).await.map(drop)
    }
}

fn advance(highest: &mut u16, counter: u16) -> Result<(), Failure> {
    if counter <= *highest {
        return Err(Failure::Wrong(format!("counter {counter} comes after {highest} under one K_AUSF")));
    }
    *highest = counter;
    Ok(())
}

#[derive(Clone)]
pub(crate) struct Workload {
    population: Rc<Population>,
    connections: Rc<[Consumers]>,
    /// Each procedure with its weight.
    blend: Vec<(Procedure, u32)>,
    turn: Cell<usize>,
}

impl Workload {
    /// Authentications, until `doing` says otherwise.
    pub(crate) fn new(
        msins: impl IntoIterator<Item = u32>,
        members: &[ApiRoot],
        connections: usize,
        es3xx: bool,
    ) -> anyhow::Result<Rc<Self>> {
        Ok(Rc::new(Self {
            population: Rc::new(Population::new(msins)),
            connections: (0..connections)
                .map(|_| Consumers::new(members, es3xx))
                .collect::<Result<_, _>>()?,
            blend: vec![(Procedure::Authenticate, 1)],
            turn: Cell::default(),
        }))
    }

    /// The same UEs on the same connections.
    pub(crate) fn doing(&self, procedure: Procedure) -> Rc<Self> {
        self.blending(&[(procedure, 1)])
    }

    pub(crate) fn blending(&self, blend: &[(Procedure, u32)]) -> Rc<Self> {
        Rc::new(Self { blend: blend.to_vec(), ..self.clone() })
    }

    pub(crate) fn ues(&self) -> usize {
        self.population.size()
    }

    fn choose(&self) -> Option<(Procedure, &Consumers)> {
        let mut lot = rand::random_range(0..self.blend.iter().map(|(_, weight)| weight).sum::<u32>().max(1));
        let (procedure, _) = self
            .blend
            .iter()
            .find(|(_, weight)| lot.checked_sub(*weight).map(|rest| lot = rest).is_none())?;
        let turn = self.turn.replace(self.turn.get().wrapping_add(1));
        Some((*procedure, self.connections.get(turn.checked_rem(self.connections.len())?)?))
    }
}

impl Work for Workload {
    fn once(&self) -> LocalBoxFuture<'_, Result<(), Failure>> {
        Box::pin(async {
            let next = self.choose().and_then(|choice| Some((choice, self.population.take()?)));
            let ((procedure, consumers), mut phone) =
                next.ok_or_else(|| CallError::Withheld("every UE is busy".into()))?;
            let result = consumers.perform(procedure, &mut phone).await;
            self.population.give_back(phone);
            result
        })
    }
}
