//! ProSe relays: a BSF, a remote UE, and the relay between that UE and a PKMF.

mod bsf;
mod gpi;

use kedge_keys::{Freshness, KNrp, PrukId, RelayServiceCode, UpPruk};
use serde_json::{Value, json};

pub use self::bsf::Bsf;
use self::gpi::Gpi;
use crate::{Caller, Failure, Narrator, Ue, caller::attribute, narrator::brief, rig::merge, sim::Rejection};

const PATH: &str = "/npkmf-keyrequest/v1/prose-keys/request";

#[derive(Clone)]
pub struct RemoteUe {
    pub ue: Ue,
    pub pruk: Option<(PrukId, UpPruk)>,
}

/// There is no PC8, so it asks its PKMF as another PKMF would.
#[derive(Clone)]
pub struct Relay {
    pub pkmf: Caller,
    pub service_code: u32,
    pub narrator: Narrator,
}

impl Relay {
    pub fn new(pkmf: Caller) -> Self {
        Self { pkmf, service_code: 1, narrator: Narrator::default() }
    }

    /// Gets K_NRP for a remote UE, and checks that the UE arrives at the same.
    pub async fn connect(&self, remote: &mut RemoteUe) -> Result<KNrp, Failure> {
        let (first, code) = (
            Freshness::random(),
            RelayServiceCode::new(self.service_code).ok_or_else(|| Failure::wrong("no such code"))?,
        );
        let (name, identity) = remote
            .pruk
            .as_ref()
            .map_or_else(|| ("suci", remote.ue.identity()), |(id, _)| ("prukId", id.as_str().into()));
        self.narrator.message(
            "UE",
            "Relay",
            format_args!("Direct Communication Request: {}", brief(&identity, 40)),
        );
        let mut keys = self.ask(code, first, json!({ name: identity })).await?;

        if let Some(failure) = self.deliver(remote, &keys)? {
            self.narrator.message("UE", "Relay", format_args!("Synchronisation failure: RAND and AUTS"));
            keys = self.ask(code, first, json!({ "resyncInfo": failure })).await?;
            self.deliver(remote, &keys)?
                .map_or(Ok(()), |_| Err(Failure::wrong("the resynchronisation has not helped")))?;
        }
        let (_, key) =
            remote.pruk.as_ref().ok_or_else(|| Failure::wrong("a K_NRP, but no UP-PRUK for the UE"))?;
        let k_nrp = key.k_nrp(code, &first, &attribute(&keys, "/knrpFreshness2")?);
        if k_nrp != attribute(&keys, "/knrp")? {
            return Err(Failure::wrong("the relay's K_NRP differs from the UE's"));
        }
        self.narrator.message("UE", "Relay", format_args!("Security Mode Complete, under the same K_NRP"));
        Ok(k_nrp)
    }

    async fn ask(&self, code: RelayServiceCode, first: Freshness, mut data: Value) -> Result<Value, Failure> {
        merge(&mut data, json!({ "relayServCode": code, "knrpFreshness1": first }));
        self.narrator.message("Relay", "PKMF", format_args!("POST {PATH}"));
        let keys = self.pkmf.post(PATH, &data).await?;
        self.narrator.message(
            "PKMF",
            "Relay",
            format_args!("200: K_NRP, freshness parameter 2{}", keys.get("gpi").map_or("", |_| ", GPI")),
        );
        Ok(keys)
    }

    /// Has the UE open the GPI, if there is one. The result is what it has for a resynchronisation.
    fn deliver(&self, remote: &mut RemoteUe, keys: &Value) -> Result<Option<Value>, Failure> {
        let Some(gpi) = keys.get("gpi").map(|_| attribute::<Gpi>(keys, "/gpi")).transpose()? else {
            return Ok(None);
        };
        match remote.ue.usim.authenticate(&gpi.rand, &gpi.autn) {
            Ok((_, run)) => {
                remote.pruk = Some((
                    gpi.pruk_id.clone(),
                    gpi.ks_naf(&run, &gpi::impi(&remote.ue.supi, &remote.ue.home)),
                ))
            }
            Err(Rejection::Synchronisation(auts)) => {
                return Ok(Some(json!({ "rand": gpi.rand, "auts": auts })));
            }
            Err(rejection) => return Err(Failure::wrong(rejection)),
        }
        self.narrator.note("UE", format_args!("derives its UP-PRUK from the GPI, with its SIM key"));
        Ok(None)
    }
}
