//! One UE's life in a drill. It remembers what it was answered, and holds the network to that.
//!
//! `Failure::Wrong` from here is a breach, and has been entered in the findings.

use kedge_keys::ResStar;
use kedge_lab::{Failure, Ue};
use kedge_sbi::Uri;
use serde::Serialize;

use super::findings::{Findings, Invariant};
use crate::workload::Consumers;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Step {
    Authenticate,
    Steer,
    Retrieve,
    /// Confirms the latest challenge once more.
    Replay,
    /// Asks for K_AF under the key before the latest.
    RetrieveReplaced,
}

/// Its last key is never overwritten, so that the audit finds it or finds it lost.
const LIFE: [Step; 7] = {
    use Step::*;
    [Authenticate, Steer, Authenticate, Retrieve, Replay, RetrieveReplaced, Steer]
};

/// What is read back once the drill is over.
pub(super) const AUDIT: [Step; 4] = [Step::Steer, Step::Retrieve, Step::RetrieveReplaced, Step::Replay];

pub(super) struct Subscriber {
    pub msin: u32,
    steps_taken: usize,
    /// Oldest first.
    answered: Vec<Key>,
    /// From a confirmation that failed, which may take effect at any time. So that there is only
    /// one, the UE then never authenticates again.
    doubtful: Option<Key>,
}

struct Key {
    /// The UE as it is with this K_AUSF.
    ue: Ue,
    link: Uri,
    res_star: ResStar,
    counter: u16,
    /// The AUSF delivers an anchor key later if it must, so only this shows that the AAnF had it.
    was_served: bool,
}

/// The AAnF has no such anchor key.
pub(super) fn is_absent(failure: &Failure) -> bool {
    failure.cause() == Some("K_AKMA_NOT_PRESENT")
}

fn is_not_found<T>(result: &Result<T, Failure>) -> bool {
    matches!(result, Err(Failure::Refused { status: 404, .. }))
}

impl Subscriber {
    pub(super) fn new(msin: u32) -> Self {
        Self { msin, steps_taken: 0, answered: Vec::new(), doubtful: None }
    }

    /// Whether it has been promised anything.
    pub(super) fn has_key(&self) -> bool {
        !self.answered.is_empty()
    }

    pub(super) fn is_done(&self) -> bool {
        self.steps_taken >= LIFE.len() || !self.has_key()
    }

    pub(super) fn next_step(&mut self) -> Step {
        self.steps_taken += 1;
        let step = LIFE.get(self.steps_taken - 1).copied().unwrap_or(Step::Steer);
        if self.can_take(step) { step } else { Step::Retrieve }
    }

    pub(super) fn can_take(&self, step: Step) -> bool {
        match step {
            Step::Authenticate => self.doubtful.is_none(),
            Step::RetrieveReplaced => {
                matches!(self.answered.as_slice(), [.., _, latest] if latest.was_served)
            }
            _ => true,
        }
    }

    pub(super) async fn take(
        &mut self,
        step: Step,
        via: &Consumers,
        findings: &Findings,
    ) -> Result<(), Failure> {
        match step {
            Step::Authenticate => self.authenticate(via, findings).await,
            Step::Steer => self.steer(via, findings).await,
            Step::Retrieve => self.retrieve(via, findings).await,
            Step::Replay => self.replay(via, findings).await,
            Step::RetrieveReplaced => self.retrieve_replaced(via, findings).await,
        }
    }

    async fn authenticate(&mut self, via: &Consumers, findings: &Findings) -> Result<(), Failure> {
        // A fresh USIM takes any sequence number, also from a UDM that has restarted and forgotten its own.
        let mut ue = Ue::numbered(self.msin);
        let challenge = findings.screen(via.amf.challenge(&ue.identity(), None).await)?;
        let response = ue.clone().respond(&via.amf.serving_network, &challenge.rand, &challenge.autn);
        let (res_star, k_ausf) = findings.screen(response.map_err(|why| Failure::Wrong(why.to_string())))?;
        let link = challenge.link.clone();

        let result = via.amf.complete(&mut ue, challenge).await;
        let key =
            Key { ue: Ue { k_ausf: Some(k_ausf), ..ue }, link, res_star, counter: 0, was_served: false };
        match result {
            Ok(_) => self.answered.push(key),
            Err(_) => self.doubtful = Some(key),
        }
        findings.expect(
            Invariant::NothingLost,
            !is_not_found(&result),
            "a challenge is gone before its use",
        )?;
        findings.screen(result).map(drop)
    }

    /// The MAC tells which K_AUSF the AUSF holds.
    async fn steer(&mut self, via: &Consumers, findings: &Findings) -> Result<(), Failure> {
        let Some((latest, earlier)) = self.answered.split_last_mut() else { return Ok(()) };
        let allowed = [latest].into_iter().chain(&mut self.doubtful).map(|key| (key, true));
        for (key, is_allowed) in allowed.chain(earlier.iter_mut().map(|key| (key, false))) {
            let result = via.steering.steer(&key.ue).await;
            if matches!(result, Err(Failure::Wrong(_))) {
                continue;
            }
            if is_not_found(&result) {
                return findings.expect(Invariant::NothingLost, false, "a K_AUSF is gone");
            }
            let counter = findings.screen(result)?;
            let is_kept =
                findings.expect(Invariant::NothingLost, is_allowed, "a K_AUSF has given way to an older");
            findings
                .expect(Invariant::LatestOnly, is_allowed, "a MAC under a replaced K_AUSF")
                .and(is_kept)?;
            let rises = counter > std::mem::replace(&mut key.counter, counter);
            let is_kept = findings.expect(Invariant::NothingLost, rises, "a counter has gone back");
            return findings
                .expect(Invariant::CountersRise, rises, "a SoR counter has come again")
                .and(is_kept);
        }
        findings.expect(Invariant::RightKey, false, "a MAC under no K_AUSF that the UE has had")
    }

    async fn retrieve(&mut self, via: &Consumers, findings: &Findings) -> Result<(), Failure> {
        let (mut absent, mut was_served) = (Ok(()), false);
        for key in self.answered.last_mut().into_iter().chain(&mut self.doubtful) {
            was_served |= key.was_served;
            match via.af.agree_on_key(&key.ue).await {
                Err(failure) if is_absent(&failure) => absent = Err(failure),
                result => return findings.screen(result).map(|_| key.was_served = true),
            }
        }
        findings.expect(Invariant::NothingLost, !was_served, "an anchor key that was served is gone")?;
        absent
    }

    async fn retrieve_replaced(&self, via: &Consumers, findings: &Findings) -> Result<(), Failure> {
        let [.., replaced, _] = self.answered.as_slice() else { return Ok(()) };
        let is_served = match via.af.agree_on_key(&replaced.ue).await {
            Err(failure) if is_absent(&failure) => false,
            result => findings.screen(result).map(|_| true)?,
        };
        findings.expect(Invariant::LatestOnly, !is_served, "a K_AF from a replaced K_AKMA")
    }

    async fn replay(&self, via: &Consumers, findings: &Findings) -> Result<(), Failure> {
        let Some(key) = self.answered.last() else { return Ok(()) };
        let result = via.amf.confirm(&key.link, Some(&key.res_star)).await;
        let yields = !is_not_found(&result) && findings.screen(result)?.get("kseaf").is_some();
        findings.expect(Invariant::OneUse, !yields, "a challenge has yielded K_SEAF twice")
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use futures_util::future::BoxFuture;
    use kedge_keys::{KAusf, Secret};
    use kedge_lab::rig;
    use kedge_sbi::{Cause, Request, Response, Service};
    use serde_json::{Value, json};

    use super::*;
    use crate::workload::AF;

    /// Gives one answer to everything.
    struct Stubborn(Result<Value, Cause>);

    impl Service for Stubborn {
        fn serve(&self, _: Request) -> BoxFuture<'_, Response> {
            let refuse = |cause: &Cause| cause.because("no").into();
            Box::pin(async move { self.0.as_ref().map_or_else(refuse, Response::ok) })
        }
    }

    fn ue(key: u8) -> Ue {
        Ue { k_ausf: Some(KAusf(Secret::new([key; 32]))), ..Ue::numbered(1) }
    }

    /// What one step finds, for a UE that has been served under keys 1 and then 2.
    async fn breaches(step: Step, answer: Result<Value, Cause>) -> Vec<Invariant> {
        let (_server, root) = rig::serve(Arc::new(Stubborn(answer))).unwrap();
        let res_star = ResStar(Secret::random());
        let key = |number| Key {
            ue: ue(number),
            link: root.join("/"),
            res_star: res_star.clone(),
            counter: 5,
            was_served: true,
        };
        let mut subscriber = Subscriber { answered: vec![key(1), key(2)], ..Subscriber::new(1) };
        let (via, findings) =
            (Consumers::new(std::slice::from_ref(&root), false).unwrap(), Findings::default());
        subscriber.take(step, &via, &findings).await.ok();
        Invariant::ALL.map(|(it, _)| it).into_iter().filter(|it| findings.tally(*it).breaches > 0).collect()
    }

    #[tokio::test]
    async fn each_invariant_can_be_found_broken() {
        use Invariant::*;
        let k_af = |key| {
            let k_af = ue(key).k_af(&format!("{AF}.0100000002").parse().unwrap()).unwrap();
            Ok(json!({ "kaf": k_af, "expiry": "2100-01-01T00:00:00Z" }))
        };
        let sor = |key, counter: u16| {
            let key = ue(key).k_ausf.unwrap();
            let (mac, xmac) =
                (key.sor_mac(0x0e, counter, Some(&[0, 0xf1, 0x10, 8, 0])), key.sor_acknowledgement(counter));
            Ok(json!({ "counterSor": format!("{counter:04x}"), "sorMacIausf": mac, "sorXmacIue": xmac }))
        };
        for (step, answer, expected) in [
            (Step::Steer, sor(2, 6), &[][..]),
            (Step::Steer, Err(Cause::SystemFailure), &[]),
            (Step::Steer, sor(2, 5), &[NothingLost, CountersRise]),
            (Step::Steer, sor(1, 6), &[NothingLost, LatestOnly]),
            (Step::Steer, sor(3, 6), &[RightKey]),
            (Step::Steer, Err(Cause::ContextNotFound), &[NothingLost]),
            (Step::Retrieve, k_af(1), &[RightKey]),
            (Step::RetrieveReplaced, k_af(1), &[LatestOnly]),
            (Step::Replay, Ok(json!({ "kseaf": "00" })), &[OneUse]),
            (Step::Authenticate, Err(Cause::UserNotFound), &[TroubleIs5xx]),
        ] {
            assert_eq!(breaches(step, answer).await, expected, "{}", json!(step));
        }
    }
}
