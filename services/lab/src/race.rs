//! Races registrations, removals and retrievals for a few UEs, and checks that what was answered
//! is linearizable for each UE: no answered write lost, no replaced or removed key served.

use std::{
    sync::atomic::{AtomicU32, Ordering::Relaxed},
    time::{Duration, Instant},
};

use kedge_keys::{AKid, KAkma, Supi, hmac_sha256};
use parking_lot::Mutex;
use porcupine_rs::{CheckResult, Model, Operation, check_operations_timeout};
use rand::RngExt;
use serde_json::json;

use crate::{Af, Failure, Ue};

/// A request that brought no answer can take effect for as long as a member may be frozen.
const NEVER: i64 = i64::MAX;

pub struct Race {
    af: Af,
    start: Instant,
    ues: Vec<Contested>,
}

struct Contested {
    supi: Supi,
    keys_made: AtomicU32,
    history: Mutex<Vec<Operation<AnchorKey>>>,
}

/// The AAnF's promise for one UE: it holds one numbered key, or none.
#[derive(Clone)]
struct AnchorKey;

#[derive(Debug, Clone)]
enum Step {
    Register(u32),
    /// Whether there was a key, if the answer came.
    Remove(Option<bool>),
    Retrieve {
        key: u32,
        found: bool,
    },
}

impl Model for AnchorKey {
    type State = Option<u32>;
    type Op = Step;
    type Metadata = ();

    fn init() -> Option<u32> {
        None
    }

    fn step(held: &Option<u32>, step: &Step) -> (bool, Option<u32>) {
        match *step {
            Step::Register(key) => (true, Some(key)),
            Step::Remove(found) => (found.is_none_or(|found| found == held.is_some()), None),
            Step::Retrieve { key, found } => (found == (*held == Some(key)), *held),
        }
    }
}

impl Race {
    /// For the UEs with these numbers, which must have no AKMA context yet.
    pub fn new(af: Af, ues: impl IntoIterator<Item = u32>) -> Self {
        let contested = |msin| Contested {
            supi: Ue::numbered(msin).supi,
            keys_made: 0.into(),
            history: Mutex::default(),
        };
        Self { af, start: Instant::now(), ues: ues.into_iter().map(contested).collect() }
    }

    /// Makes one request, chosen at random, and records it.
    pub async fn step(&self, random: &mut impl RngExt) -> Result<(), Failure> {
        self.step_through(&self.af, random).await
    }

    /// The same through another AF, which may know other members.
    pub async fn step_through(&self, af: &Af, random: &mut impl RngExt) -> Result<(), Failure> {
        let Some(ue) = self.ues.get(random.random_range(0..self.ues.len().max(1))) else { return Ok(()) };
        match random.random_range(0..10) {
            0..3 => self.register(af, ue).await,
            3 => self.remove(af, ue).await,
            _ => {
                self.retrieve(af, ue, ue.keys_made.load(Relaxed).saturating_sub(random.random_range(0..3)))
                    .await
            }
        }
    }

    /// Asks for each UE's last few keys, so that a write lost at the very end shows too.
    pub async fn read_back(&self) -> Result<(), Failure> {
        for ue in &self.ues {
            let latest = ue.keys_made.load(Relaxed);
            for key in latest.saturating_sub(8)..=latest {
                self.retrieve(&self.af, ue, key).await?;
            }
        }
        Ok(())
    }

    /// The number of requests checked, or what is wrong with them.
    pub fn verdict(&self) -> Result<usize, String> {
        self.ues.iter().try_fold(0, |checked, ue| {
            let history = ue.history.lock();
            match check_operations_timeout(&history, Duration::from_secs(60)) {
                CheckResult::Ok => Ok(checked + history.len()),
                CheckResult::Illegal => {
                    Err(format!("the history of {} is not linearizable", ue.supi.as_str()))
                }
                CheckResult::Unknown => {
                    Err(format!("the history of {} is too tangled to check", ue.supi.as_str()))
                }
            }
        })
    }

    async fn register(&self, af: &Af, ue: &Contested) -> Result<(), Failure> {
        let (key, began) = (ue.keys_made.fetch_add(1, Relaxed) + 1, self.now());
        let (a_kid, k_akma) = ue.key(key)?;
        let info = json!({ "supi": ue.supi, "aKId": a_kid, "kAkma": k_akma });
        let result = af.aanf.post("/naanf-akma/v1/register-anchorkey", &info).await;
        self.record_write(ue, Step::Register(key), began, result.map(drop))
    }

    async fn remove(&self, af: &Af, ue: &Contested) -> Result<(), Failure> {
        let began = self.now();
        match af.aanf.post("/naanf-akma/v1/remove-context", &json!({ "supi": ue.supi })).await {
            Ok(_) => self.record_write(ue, Step::Remove(Some(true)), began, Ok(())),
            Err(failure) if failure.cause() == Some("AKMA_CONTEXT_NOT_FOUND") => {
                self.record_write(ue, Step::Remove(Some(false)), began, Ok(()))
            }
            Err(failure) => self.record_write(ue, Step::Remove(None), began, Err(failure)),
        }
    }

    async fn retrieve(&self, af: &Af, ue: &Contested, key: u32) -> Result<(), Failure> {
        let ((a_kid, k_akma), began) = (ue.key(key)?, self.now());
        let found = match af.fetch_key(&a_kid).await {
            Ok(fetched) if fetched.k_af == k_akma.k_af(&af.id) => true,
            Ok(_) => return Err(Failure::wrong("a K_AF that is not from the registered K_AKMA")),
            Err(failure) if failure.cause() == Some("K_AKMA_NOT_PRESENT") => false,
            Err(failure) => return Err(failure),
        };
        ue.record(Step::Retrieve { key, found }, began, self.now());
        Ok(())
    }

    fn record_write(
        &self,
        ue: &Contested,
        step: Step,
        began: i64,
        result: Result<(), Failure>,
    ) -> Result<(), Failure> {
        match &result {
            Ok(()) => ue.record(step, began, self.now()),
            Err(Failure::NoAnswer(error)) if error.was_never_delivered() => {}
            Err(_) => ue.record(step, began, NEVER),
        }
        result
    }

    fn now(&self) -> i64 {
        self.start.elapsed().as_nanos() as i64
    }
}

impl Contested {
    fn key(&self, number: u32) -> Result<(AKid, KAkma), Failure> {
        let a_kid = format!("rid0.atid{number}-{}@race.example", self.supi.bare());
        Ok((a_kid.parse().map_err(Failure::wrong)?, KAkma(hmac_sha256(b"kedge-lab", &[a_kid.as_bytes()]))))
    }

    fn record(&self, op: Step, call_time: i64, return_time: i64) {
        self.history.lock().push(Operation { client_id: None, call_time, return_time, op, metadata: None });
    }
}
