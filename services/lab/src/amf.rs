//! An AMF with its SEAF: it runs primary authentication, and checks every key against the UE's.

use kedge_keys::{Autn, Auts, KAusf, Octets, Plmn, Rand, ResStar, Secret, ServingNetworkName, Supi};
use kedge_sbi::{Method, Uri, json::Base64};
use serde_json::{Value, json};

use crate::{
    Caller, Failure, Narrator, Supplicant, Ue, caller::attribute, narrator::brief, rig::merge, sim::Rejection,
};

const MAX_EAP_ROUNDS: usize = 64;

#[derive(Clone)]
pub struct Amf {
    pub ausf: Caller,
    pub serving_network: ServingNetworkName,
    /// Whether it tells the AUSF that it follows redirects.
    pub es3xx: bool,
    /// More attributes for each request, such as `n5gcInd`.
    pub attributes: Value,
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
    /// In place of K_SEAF, for an N5GC device or WLAN offload.
    pub msk: Option<Secret<64>>,
}

impl Challenge {
    pub fn from_json(context: &Value) -> Result<Self, Failure> {
        Ok(Self {
            rand: attribute(context, "/5gAuthData/rand")?,
            autn: attribute(context, "/5gAuthData/autn")?,
            hxres_star: attribute(context, "/5gAuthData/hxresStar")?,
            link: link(context, "5g-aka")?,
        })
    }
}

/// Either shape of link.
fn link(body: &Value, relation: &str) -> Result<Uri, Failure> {
    attribute(body, &format!("/_links/{relation}/href"))
        .or_else(|_| attribute(body, &format!("/_links/{relation}/0/href")))
}

impl Amf {
    pub fn new(ausf: Caller) -> Self {
        Self {
            ausf,
            serving_network: Plmn::test_network().serving_network_name(),
            es3xx: false,
            attributes: json!({}),
            narrator: Narrator::default(),
        }
    }

    /// The same as a gateway for WLAN offload.
    pub fn for_nswo(self) -> Self {
        Self { serving_network: ServingNetworkName::nswo(), attributes: json!({ "nswoInd": true }), ..self }
    }

    /// The same for devices behind a wireline gateway.
    pub fn for_n5gc(self) -> Self {
        Self { attributes: json!({ "n5gcInd": true }), ..self }
    }

    /// A whole authentication, in the method that the UDM chooses.
    pub async fn authenticate(&self, ue: &mut Ue) -> Result<Registration, Failure> {
        self.authenticate_as(&ue.identity(), ue).await
    }

    pub async fn authenticate_as(&self, identity: &str, ue: &mut Ue) -> Result<Registration, Failure> {
        self.narrator.message("UE", "AMF", format_args!("Registration Request: {}", brief(identity, 40)));
        let context = self.start(identity, None).await?;
        if context.get("authType").is_some_and(|method| method != "5G_AKA") {
            return self
                .run_eap(ue, attribute(&context, "/5gAuthData")?, link(&context, "eap-session")?)
                .await;
        }
        let mut challenge = Challenge::from_json(&context)?;
        if let Err(Rejection::Synchronisation(auts)) =
            ue.usim.clone().authenticate(&challenge.rand, &challenge.autn)
        {
            self.narrator.message("UE", "AMF", format_args!("Authentication Failure: AUTS {auts}"));
            challenge = self.challenge(identity, Some((challenge.rand, auts))).await?;
        }
        self.complete(ue, challenge).await
    }

    pub async fn challenge(
        &self,
        identity: &str,
        resynchronisation: Option<(Rand, Auts)>,
    ) -> Result<Challenge, Failure> {
        Challenge::from_json(&self.start(identity, resynchronisation).await?)
    }

    async fn start(&self, identity: &str, resynchronisation: Option<(Rand, Auts)>) -> Result<Value, Failure> {
        let mut info = json!({ "supiOrSuci": identity, "servingNetworkName": self.serving_network });
        let features = self.es3xx.then(|| json!({ "supportedFeatures": "1" }));
        let resynchronisation = resynchronisation
            .map(|(rand, auts)| json!({ "resynchronizationInfo": { "rand": rand, "auts": auts } }));
        features
            .into_iter()
            .chain(resynchronisation)
            .chain([self.attributes.clone()])
            .for_each(|more| merge(&mut info, more));

        self.narrator.message("AMF", "AUSF", format_args!("POST /nausf-auth/v1/ue-authentications"));
        let context = self.ausf.post("/nausf-auth/v1/ue-authentications", &info).await?;
        self.narrator.message(
            "AUSF",
            "AMF",
            format_args!("201: a challenge for {}", attribute::<String>(&context, "/authType")?),
        );
        Ok(context)
    }

    /// Has the UE answer a 5G AKA challenge, and the AUSF confirm the answer.
    pub async fn complete(&self, ue: &mut Ue, challenge: Challenge) -> Result<Registration, Failure> {
        self.narrator.message(
            "AMF",
            "UE",
            format_args!("Authentication Request: RAND {}, AUTN", challenge.rand),
        );
        let (res_star, k_ausf) =
            ue.respond(&self.serving_network, &challenge.rand, &challenge.autn).map_err(Failure::wrong)?;
        self.narrator.message("UE", "AMF", format_args!("Authentication Response: RES*"));
        if res_star.hashed(&challenge.rand) != challenge.hxres_star {
            return Err(Failure::wrong("HXRES* is not the hash of the UE's RES*"));
        }
        let result = self.confirm(&challenge.link, Some(&res_star)).await?;
        self.take_anchor_key(ue, &result, "/kseaf", k_ausf)?;
        Ok(Registration { link: challenge.link, msk: None })
    }

    pub async fn confirm(&self, link: &Uri, res_star: Option<&ResStar>) -> Result<Value, Failure> {
        self.narrator.message("AMF", "AUSF", format_args!("PUT …/5g-aka-confirmation: RES*"));
        self.ausf.follow(Method::PUT, link, Some(&json!({ "resStar": res_star }))).await
    }

    /// Passes EAP packets to and fro until there is a result.
    async fn run_eap(
        &self,
        ue: &mut Ue,
        mut request: Base64,
        mut session: Uri,
    ) -> Result<Registration, Failure> {
        let mut supplicant = Supplicant::default();
        for _ in 0..MAX_EAP_ROUNDS {
            let (response, name) = supplicant.respond(ue, &self.serving_network, &request.0)?;
            self.narrator.message(
                "UE",
                "AUSF",
                format_args!("EAP-Response/{name}, {} octets, through the AMF", response.len()),
            );
            let reply = self
                .ausf
                .follow(Method::POST, &session, Some(&json!({ "eapPayload": Base64(response) })))
                .await?;
            request = attribute(&reply, "/eapPayload")?;
            match (request.0.first(), supplicant.keys.clone()) {
                (Some(1), _) => session = link(&reply, "eap-session")?,
                (Some(3), Some(keys)) if reply.get("kSeaf").is_some() => {
                    self.take_anchor_key(ue, &reply, "/kSeaf", keys.k_ausf)?;
                    return Ok(Registration { link: session, msk: None });
                }
                (Some(3), Some(keys))
                    if keys.msk == attribute(&reply, "/msk")? && ue.supi == attribute(&reply, "/supi")? =>
                {
                    self.narrator.message(
                        "AUSF",
                        "AMF",
                        format_args!("200: EAP-Success, {}, MSK", ue.supi.as_str()),
                    );
                    return Ok(Registration { link: session, msk: Some(keys.msk) });
                }
                (Some(4), _) if reply.get("kSeaf").or(reply.get("msk")).or(reply.get("supi")).is_none() => {
                    return Err(Failure::NotAuthenticated);
                }
                _ => return Err(Failure::wrong("EAP ends with keys that are not the UE's")),
            }
            self.narrator.message("AUSF", "UE", format_args!("EAP-Request, {} octets", request.0.len()));
        }
        Err(Failure::wrong("EAP does not end"))
    }

    fn take_anchor_key(
        &self,
        ue: &mut Ue,
        result: &Value,
        pointer: &str,
        k_ausf: KAusf,
    ) -> Result<(), Failure> {
        let supi: Supi = attribute(result, "/supi")?;
        self.narrator.message("AUSF", "AMF", format_args!("200: success, {}, K_SEAF", supi.as_str()));
        if supi != ue.supi || k_ausf.k_seaf(&self.serving_network) != attribute(result, pointer)? {
            return Err(Failure::wrong("the SUPI or K_SEAF is not the UE's"));
        }
        ue.k_ausf = Some(k_ausf);
        Ok(())
    }

    pub async fn remove_result(&self, registration: &Registration) -> Result<(), Failure> {
        self.ausf.follow(Method::DELETE, &registration.link, None).await.map(drop)
    }

    /// Registers a residential gateway that its W-AGF has authenticated, and returns its SUPI.
    pub async fn authenticate_gateway(&self, suci: &str) -> Result<Supi, Failure> {
        self.narrator.message("AMF", "AUSF", format_args!("POST /nausf-auth/v1/rg-authentications: {suci}"));
        let context = self
            .ausf
            .post("/nausf-auth/v1/rg-authentications", &json!({ "suci": suci, "authenticatedInd": true }))
            .await?;
        let supi: Supi = attribute(&context, "/supi")?;
        self.narrator.message(
            "AUSF",
            "AMF",
            format_args!("201: no further authentication needed, {}", supi.as_str()),
        );
        Ok(supi)
    }
}
