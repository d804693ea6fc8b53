//! An AMF with its SEAF: it runs primary authentication, and checks every key against the UE's.

use kedge_keys::{Autn, Auts, KSeaf, Octets, Plmn, Rand, ResStar, ServingNetworkName, Supi};
use kedge_sbi::{Method, Uri};
use serde_json::{Value, json};

use crate::{Caller, Failure, Narrator, Ue, caller::attribute, narrator::brief, sim::Rejection};

#[derive(Clone)]
pub struct Amf {
    pub ausf: Caller,
    pub serving_network: ServingNetworkName,
    /// Whether it tells the AUSF that it follows redirects.
    pub es3xx: bool,
    pub narrator: Narrator,
}

/// A 5G AKA challenge, as the AMF gets it.
#[derive(Debug, Clone)]
pub struct Challenge {
    pub rand: Rand,
    pub autn: Autn,
    hxres_star: Octets<16>,
    pub link: Uri,
}

/// A completed authentication.
#[derive(Debug)]
pub struct Registration {
    /// Where its result can be removed.
    pub link: Uri,
}

impl Challenge {
    pub fn from_json(context: &Value) -> Result<Self, Failure> {
        Ok(Self {
            rand: attribute(context, "/5gAuthData/rand")?,
            autn: attribute(context, "/5gAuthData/autn")?,
            hxres_star: attribute(context, "/5gAuthData/hxresStar")?,
            link: attribute(context, "/_links/5g-aka/href")?,
        })
    }
}

impl Amf {
    pub fn new(ausf: Caller) -> Self {
        Self {
            ausf,
            serving_network: Plmn::test_network().serving_network_name(),
            es3xx: false,
            narrator: Narrator::default(),
        }
    }

    /// The whole of 5G AKA, with one resynchronisation if the USIM asks for it.
    pub async fn authenticate(&self, ue: &mut Ue) -> Result<Registration, Failure> {
        let identity = ue.identity();
        self.narrator.message("UE", "AMF", format_args!("Registration Request: {}", brief(&identity, 40)));
        let mut challenge = self.challenge(&identity, None).await?;
        if let Err(Rejection::Synchronisation(auts)) =
            ue.usim.clone().authenticate(&challenge.rand, &challenge.autn)
        {
            self.narrator.message("UE", "AMF", format_args!("Authentication Failure: AUTS {auts}"));
            challenge = self.challenge(&identity, Some((challenge.rand, auts))).await?;
        }
        self.complete(ue, challenge).await
    }

    pub async fn challenge(
        &self,
        identity: &str,
        resynchronisation: Option<(Rand, Auts)>,
    ) -> Result<Challenge, Failure> {
        let challenge = Challenge::from_json(&self.start(identity, resynchronisation).await?)?;
        self.narrator.message(
            "AUSF",
            "AMF",
            format_args!("201: RAND, AUTN, HXRES* {}", challenge.hxres_star),
        );
        Ok(challenge)
    }

    async fn start(&self, identity: &str, resynchronisation: Option<(Rand, Auts)>) -> Result<Value, Failure> {
        let mut info = serde_json::Map::new();
        info.insert("supiOrSuci".into(), identity.into());
        info.insert("servingNetworkName".into(), self.serving_network.as_str().into());
        info.extend(self.es3xx.then(|| ("supportedFeatures".into(), "1".into())));
        info.extend(
            resynchronisation
                .map(|(rand, auts)| ("resynchronizationInfo".into(), json!({ "rand": rand, "auts": auts }))),
        );
        self.narrator.message("AMF", "AUSF", format_args!("POST /nausf-auth/v1/ue-authentications"));
        self.ausf.post("/nausf-auth/v1/ue-authentications", &info.into()).await
    }

    /// Has the UE answer the challenge, and the AUSF confirm the answer.
    pub async fn complete(&self, ue: &mut Ue, challenge: Challenge) -> Result<Registration, Failure> {
        self.narrator.message("AMF", "UE", format_args!("Authentication Request: RAND {}", challenge.rand));
        let (res_star, k_ausf) =
            ue.respond(&self.serving_network, &challenge.rand, &challenge.autn).map_err(Failure::wrong)?;
        self.narrator.message("UE", "AMF", format_args!("Authentication Response: RES*"));
        if res_star.hashed(&challenge.rand) != challenge.hxres_star {
            return Err(Failure::wrong("HXRES* is not the hash of the UE's RES*"));
        }

        let result = self.confirm(&challenge.link, Some(&res_star)).await?;
        let (supi, k_seaf): (Supi, KSeaf) = (attribute(&result, "/supi")?, attribute(&result, "/kseaf")?);
        self.narrator.message("AUSF", "AMF", format_args!("200: success, {}, K_SEAF", supi.as_str()));
        if supi != ue.supi || k_seaf != k_ausf.k_seaf(&self.serving_network) {
            return Err(Failure::wrong("the SUPI or K_SEAF is not the UE's"));
        }
        ue.k_ausf = Some(k_ausf);
        Ok(Registration { link: challenge.link })
    }

    pub async fn confirm(&self, link: &Uri, res_star: Option<&ResStar>) -> Result<Value, Failure> {
        self.narrator.message("AMF", "AUSF", format_args!("PUT …/5g-aka-confirmation: RES*"));
        self.ausf.follow(Method::PUT, link, Some(&json!({ "resStar": res_star }))).await
    }

    pub async fn remove_result(&self, registration: &Registration) -> Result<(), Failure> {
        self.ausf.follow(Method::DELETE, &registration.link, None).await.map(drop)
    }
}
