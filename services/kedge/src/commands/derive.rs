//! `kedge derive`.

use anyhow::{Context, ensure};
use clap::{ArgGroup, Args};
use kedge_keys::*;
use serde_json::{Map, Value, json};

/// Keys are given in hex. Other users of a machine can see its command lines, so use test subscribers.
#[derive(Args)]
#[command(group = ArgGroup::new("root").required(true).args(["ck", "k_ausf", "k_akma", "up_pruk"]))]
pub(super) struct Inputs {
    /// Start from an AKA run
    #[arg(long, requires_all = ["ik", "autn", "serving_network"])]
    ck: Option<Secret<16>>,
    #[arg(long, requires = "ck")]
    ik: Option<Secret<16>>,
    #[arg(long, requires = "ck")]
    autn: Option<Autn>,
    /// With --res, for RES* and HRES*
    #[arg(long, requires_all = ["ck", "res"])]
    rand: Option<Rand>,
    #[arg(long, requires = "rand")]
    res: Option<String>,
    /// The run is one of EAP-AKA'
    #[arg(long, requires_all = ["ck", "supi"], conflicts_with = "rand")]
    eap: bool,
    /// Start from K_AUSF
    #[arg(long)]
    k_ausf: Option<KAusf>,
    /// Such as 5G:mnc001.mcc001.3gppnetwork.org
    #[arg(long)]
    serving_network: Option<ServingNetworkName>,
    /// For K_AKMA and the A-KID
    #[arg(long)]
    supi: Option<Supi>,
    #[arg(long, default_value = "0")]
    routing_indicator: RoutingIndicator,
    /// The home network
    #[arg(long, default_value = "001-01")]
    plmn: Plmn,
    /// Start from K_AKMA
    #[arg(long, requires = "af_id")]
    k_akma: Option<KAkma>,
    /// For K_AF, such as app.example.com.0100000002
    #[arg(long)]
    af_id: Option<AfId>,
    /// Start from a UP-PRUK, for K_NRP
    #[arg(long, requires_all = ["relay_service_code", "freshness1", "freshness2"])]
    up_pruk: Option<UpPruk>,
    #[arg(long, requires = "up_pruk")]
    relay_service_code: Option<u32>,
    #[arg(long, requires = "up_pruk")]
    freshness1: Option<Freshness>,
    #[arg(long, requires = "up_pruk")]
    freshness2: Option<Freshness>,
}

impl Inputs {
    pub(super) fn derive(self) -> anyhow::Result<Value> {
        let mut keys = Map::new();
        let mut put = |name: &str, value: Value| drop(keys.insert(name.into(), value));
        let (mut k_ausf, mut k_akma) = (self.k_ausf, self.k_akma);

        if let (Some(ck), Some(ik), Some(autn), Some(network)) =
            (self.ck, self.ik, &self.autn, &self.serving_network)
        {
            let run = CkIk { ck, ik };
            if let Some((rand, res)) = self.rand.zip(self.res) {
                let res = hex::decode(res)
                    .ok()
                    .filter(|res| (4..=16).contains(&res.len()))
                    .context("--res: expected 8 to 32 hex digits")?;
                let res_star = run.res_star(network, &rand, &res);
                put("hres_star", json!(res_star.hashed(&rand)));
                put("res_star", json!(res_star));
            }
            k_ausf = Some(run.k_ausf(network, autn));
            if let Some(supi) = self.supi.as_ref().filter(|_| self.eap) {
                let primed = run.primed(network.as_str(), autn);
                let (k_aut, eap) = primed.eap_aka_keys(&supi.bare());
                [
                    ("ck_prime", json!(primed.ck)),
                    ("ik_prime", json!(primed.ik)),
                    ("k_aut", json!(k_aut)),
                    ("msk", json!(eap.msk)),
                ]
                .into_iter()
                .for_each(|(name, key)| put(name, key));
                k_ausf = Some(eap.k_ausf);
            }
            put("k_ausf", json!(k_ausf));
        }
        if let Some((k_ausf, network)) = k_ausf.as_ref().zip(self.serving_network.as_ref()) {
            put("k_seaf", json!(k_ausf.k_seaf(network)));
        }
        if let Some((k_ausf, supi)) = k_ausf.zip(self.supi) {
            let a_kid = |encoding| {
                AKid::new(&self.routing_indicator, &k_ausf.a_tid(&supi), encoding, &supi, &self.plmn)
            };
            put(
                "a_kid",
                json!({ "hex": a_kid(ATidEncoding::Hex), "base64": a_kid(ATidEncoding::Base64), "base64url": a_kid(ATidEncoding::Base64Url) }),
            );
            put("k_akma", json!(k_akma.insert(k_ausf.k_akma(&supi))));
        }
        if let Some(af_id) = self.af_id {
            put(
                "k_af",
                json!(k_akma.context("--af-id needs --k-akma, or --supi with a key above it")?.k_af(&af_id)),
            );
        }
        if let (Some(key), Some(code), Some(first), Some(second)) =
            (self.up_pruk, self.relay_service_code, self.freshness1, self.freshness2)
        {
            let code = RelayServiceCode::new(code).context("--relay-service-code: expected 0 to 16777215")?;
            put("k_nrp", json!(key.k_nrp(code, &first, &second)));
        }
        ensure!(!keys.is_empty(), "nothing follows from --k-ausf without --serving-network or --supi");
        Ok(keys.into())
    }
}
