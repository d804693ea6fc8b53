//! The course of a drill: load before, during and after the fault, and when each thing happened.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use anyhow::{Context, ensure};
use kedge_lab::rig::eventually;
use tokio::time::sleep;

use super::{
    balancer::{Address, Balancer},
    traffic::Traffic,
};
use crate::{
    generator::{Generator, Pace},
    recording::Summary,
    report::Mark,
};

/// Bounds the load and the history, should a step of the drill hang.
const LONGEST: Duration = Duration::from_secs(300);
const LEASE: Duration = Duration::from_secs(3);
const INTERVAL: Duration = Duration::from_millis(200);

pub(super) struct Stage {
    pub traffic: Rc<Traffic>,
    pub marks: RefCell<Vec<Mark>>,
    /// In seconds, as in the history.
    pub struck: Cell<Option<f64>>,
    pub promoted: Cell<Option<f64>>,
    pub repaired: Cell<Option<f64>>,
    generator: Rc<Generator>,
    rate: u16,
    hold: Duration,
}

impl Stage {
    pub(super) fn new(members: Vec<Address>, rate: u16, hold: Duration) -> anyhow::Result<Self> {
        let traffic = Rc::new(Traffic::new(Balancer::new(members)?, rate));
        Ok(Self {
            generator: Generator::with_interval(traffic.clone(), LONGEST, INTERVAL),
            traffic,
            marks: RefCell::default(),
            struck: Cell::default(),
            promoted: Cell::default(),
            repaired: Cell::default(),
            rate,
            hold,
        })
    }

    pub(super) async fn play(
        &self,
        title: &str,
        fault: impl Future<Output = anyhow::Result<()>>,
    ) -> anyhow::Result<Summary> {
        let script = async {
            sleep(self.hold / 2).await;
            self.serves(20).await.context("the set does not serve even before the fault")?;
            fault.await?;
            sleep(self.hold / 2).await;
            ensure!(self.generator.elapsed() < LONGEST, "the drill has outlasted its load");
            Ok(())
        };
        let whole = async {
            let script = async { (script.await, self.generator.stop()).0 };
            let (load, result) =
                tokio::join!(self.generator.run(title, Pace::rate(self.rate.into())), script);
            result
                .with_context(|| format!("the drill broke off, with these failures: {:?}", load.failures))?;
            self.traffic.audit().await;
            Ok(load)
        };
        tokio::select! {
            load = whole => load,
            error = self.traffic.balancer.probe() => Err(error),
        }
    }

    pub(super) fn mark(&self, label: &str) -> f64 {
        self.mark_at(self.traffic.now(), label)
    }

    pub(super) fn mark_at(&self, at: f64, label: &str) -> f64 {
        eprintln!("{at:6.2} s  {label}");
        self.marks.borrow_mut().push(Mark { at, label: label.into() });
        at
    }

    /// The fault begins now.
    pub(super) fn strike(&self, label: &str) {
        self.struck.set(Some(self.mark(label)));
    }

    /// Lets the fault last, and notes that its repair begins.
    pub(super) async fn repair_later(&self, label: &str) {
        sleep(self.hold).await;
        self.repaired.set(Some(self.mark(label)));
    }

    /// Makes sure that even a short fault lasts longer than a member's lease.
    pub(super) async fn outlast_lease(&self) {
        sleep(LEASE.saturating_sub(self.hold)).await;
    }

    /// Waits until `is_promoted`. The time noted is the last at which it was seen not to be, so
    /// that slow polling cannot flatter the recovery.
    pub(super) async fn await_promotion(
        &self,
        mut is_promoted: impl AsyncFnMut() -> bool,
    ) -> anyhow::Result<()> {
        let mut not_yet = self.traffic.now();
        let promotion = eventually("a replica is promoted", async || {
            let asked = self.traffic.now();
            let found = is_promoted().await.then_some(not_yet);
            not_yet = asked;
            found
        });
        self.promoted.set(Some(self.mark_at(promotion.await?, "replica promoted")));
        // Recovery from here takes a second or two, which the fault has to outlast.
        sleep(Duration::from_secs(1)).await;
        Ok(())
    }

    /// Waits until this many more procedures have succeeded.
    pub(super) async fn serves(&self, count: usize) -> anyhow::Result<()> {
        let before = self.traffic.history.borrow().len();
        let succeeded =
            || self.traffic.history.borrow().iter().skip(before).filter(|it| it.failure.is_none()).count();
        eventually("procedures succeed", async || (succeeded() >= count).then_some(())).await
    }

    /// Waits until one more procedure has failed.
    pub(super) async fn is_felt(&self) -> anyhow::Result<()> {
        let before = self.traffic.history.borrow().len();
        let has_failed = || self.traffic.history.borrow().iter().skip(before).any(|it| it.failure.is_some());
        eventually("the fault is felt", async || has_failed().then_some(())).await
    }

    /// Waits until each of these members is ready and sees exactly `count`, itself included.
    pub(super) async fn all_see(&self, members: &[Address], count: usize) -> anyhow::Result<()> {
        let balancer = &self.traffic.balancer;
        for member in members {
            let sees = async || balancer.sees(member, count).await.then_some(());
            eventually(&format!("{} is ready and sees {count} members", member.sbi), sees).await?;
        }
        Ok(())
    }
}
