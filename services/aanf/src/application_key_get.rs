//! Naanf_AKMA_ApplicationKey_Get and its anonymous form (TS 29.535 4.2.2.3, TS 33.535 6.2).

use std::sync::Arc;

use futures_util::future::OptionFuture;
use kedge_cluster::{Command, Nf, Turn};
use kedge_keys::{AKid, AfId, Gpsi, KAf};
use kedge_sbi::{
    Answer, Cause, DateTime, Deadline, Features, NfType, NotifHosts, Problem, Request, Response, StatusCode,
    Uri, audit,
};
use kedge_store::Name;
use serde::{Deserialize, Serialize};

use crate::{
    AKMA_GPSI_SUPPORT, Aanf, FEATURES, ROAMING_RESTRICTION,
    config::{AfPolicy, ExpiredKey, IdentityPolicy, RoamingPolicy},
    context::{AfSubscription, AnchorKey, ApplicationKey, Subscriber, UeId},
    refresh,
    roaming::{self, Subscribed},
    service_disable,
};

/// One AF may have several AF_IDs, one for each Ua* protocol, but cannot crowd out the others.
const MAX_KEYS_PER_UE: usize = 64;
const MAX_KEYS_PER_AF: usize = 8;
const SUPI_ACCESS: &str = "naanf-akma:applicationkeyget:supi-access";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AkmaAfKeyRequest {
    af_id: AfId,
    #[serde(rename = "aKId")]
    a_kid: AKid,
    anon_ind: Option<bool>,
    notif_uri: Option<Uri>,
    supp_feat: Option<Features>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AkmaAfKeyData {
    kaf: KAf,
    expiry: DateTime,
    #[serde(flatten)]
    ue: Option<UeId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    supp_feat: Option<Features>,
}

pub(crate) async fn retrieve(aanf: Arc<Nf<Aanf>>, request: Request) -> Answer {
    // For when it is relayed.
    let request = request.with_scope("naanf-akma:applicationkeyget naanf-akma:applicationkeyget:supi-access");
    let asked: AkmaAfKeyRequest = request.json()?;
    let (af, through_own_nef) = (&asked.af_id.fqdn, request.is_in_process());
    // Step 2. Another set would see only this one's credentials, so the claim is checked first.
    let policy = aanf.config.policy_for(af, through_own_nef);
    request.principal().speaks_for(af, policy.as_ref().map_or(&[], |policy| &policy.clients))?;
    if let Some(response) = to_other_set(&aanf, &request, &asked).await? {
        return Ok(response);
    }
    let (policy, features) = (policy?, asked.features());
    let notif_uri = asked.notif_uri.filter(|_| features.has(ROAMING_RESTRICTION));
    if let Some(uri) = notif_uri.as_ref().filter(|_| !through_own_nef) {
        aanf.notifier.check(uri, NotifHosts { own: af, listed: &policy.notif_hosts })?;
    }
    let ue = aanf.resolve(asked.a_kid.as_str()).await?;
    if let Some(redirect) = aanf.to_other_member(&request, ue, aanf.redirects()) {
        return Ok(redirect);
    }
    let ue = ue.ok_or_else(not_present)?;

    let identity = match policy.identity {
        _ if asked.anon_ind == Some(true) => IdentityPolicy::None,
        IdentityPolicy::Gpsi if !features.has(AKMA_GPSI_SUPPORT) => IdentityPolicy::None,
        identity => identity,
    };
    let derive = Derive {
        a_kid: asked.a_kid,
        af_id: asked.af_id.clone(),
        wants_gpsi: identity == IdentityPolicy::Gpsi,
        notif_uri,
        through_own_nef,
    };
    let key = derive_key(&aanf, ue, derive, features, request.deadline).await?;

    // Step 8.
    let known_as = Some(key.ue).filter(|known_as| match known_as {
        UeId::Supi(_) => identity == IdentityPolicy::Supi && request.principal().is_granted(SUPI_ACCESS),
        UeId::Gpsi(_) => identity != IdentityPolicy::None && features.has(AKMA_GPSI_SUPPORT),
    });
    audit::key_given(
        NfType::Aanf,
        &request,
        &asked.af_id,
        ue,
        known_as.as_ref().map_or("none", UeId::kind),
        key.expires,
    )
    .await;
    Ok(Response::ok(&AkmaAfKeyData {
        kaf: key.k_af,
        expiry: key.expires,
        ue: known_as,
        supp_feat: asked.supp_feat.map(|_| features),
    }))
}

impl AkmaAfKeyRequest {
    /// A `notifUri` shows the feature that it belongs to, even if none is named.
    fn features(&self) -> Features {
        let shown = self.notif_uri.as_ref().map(|_| Features::NONE.with(ROAMING_RESTRICTION));
        self.supp_feat.or(shown).unwrap_or_default() & FEATURES
    }
}

/// What is relayed comes back with this set's rights, of which the consumer keeps only its own.
async fn to_other_set(
    aanf: &Nf<Aanf>,
    request: &Request,
    asked: &AkmaAfKeyRequest,
) -> Result<Option<Response>, Problem> {
    let rid = asked.a_kid.routing_indicator();
    let mut data: serde_json::Map<_, _> =
        match aanf.to_other_set(request, rid.as_ref(), "/aKId", aanf.redirects()).await? {
            Some(response) if response.status == StatusCode::OK => response.json(NfType::Aanf)?,
            other => return Ok(other),
        };
    data.retain(|name, _| name != "supi" || request.principal().is_granted(SUPI_ACCESS));
    let identity = ["supi", "gpsi"].into_iter().find(|name| data.contains_key(*name)).unwrap_or("none");
    let expiry = data.get("expiry").and_then(|expiry| expiry.as_str()?.parse().ok()).unwrap_or_default();
    audit::key_given(NfType::Aanf, request, &asked.af_id, "-", identity, expiry).await;
    Ok(Some(Response::ok(&data)))
}

/// Steps 3 to 7. The UDM is asked only for what policy needs and the context lacks.
async fn derive_key(
    aanf: &Arc<Nf<Aanf>>,
    ue: Name,
    derive: Derive,
    features: Features,
    deadline: Deadline,
) -> Result<Derived, Problem> {
    let mut verdict = aanf.ask(ue, derive.clone(), deadline).await?;
    if let Verdict::AskUdm(question) = verdict {
        Box::pin(ask_udm(aanf, ue, question, deadline)).await?;
        verdict = aanf.ask(ue, derive, deadline).await?;
    }
    // A consumer of Release 17 knows no cause for it.
    let roaming_denied =
        if features.has(ROAMING_RESTRICTION) { Cause::RoamingAkmaServiceDenied } else { Cause::Forbidden };
    match verdict {
        Verdict::Key(key) => Ok(key),
        Verdict::Roaming => {
            Err(roaming_denied.because("this AF may not serve the UE in the network that it is visiting"))
        }
        Verdict::Expired => {
            Err(Cause::Forbidden
                .because("this K_AF has expired; the UE gets a new one by authenticating again"))
        }
        Verdict::AskUdm(_) | Verdict::AwaitUdm => {
            Err(Cause::InboundServerError.because("the UDM has not said yet whether the UE is roaming"))
        }
    }
}

/// Whatever is learned is kept, even if the other question fails.
async fn ask_udm(
    aanf: &Arc<Nf<Aanf>>,
    ue: Name,
    question: Question,
    deadline: Deadline,
) -> Result<(), Problem> {
    let gpsi = match &question.ue.id {
        UeId::Supi(supi) if question.gpsi => {
            Some(aanf.consumer().gpsi_of(supi, question.ue.routing_indicator.as_ref(), None, deadline))
        }
        _ => None,
    };
    let subscribed = question.roaming.then(|| roaming::subscribe(aanf, &question.ue, deadline));
    let (gpsi, subscribed) =
        futures_util::future::join(OptionFuture::from(gpsi), OptionFuture::from(subscribed)).await;
    let (gpsi, subscribed) = (gpsi.transpose(), subscribed.transpose());
    let learned = Learn {
        knows_gpsi: matches!(gpsi, Ok(Some(_))),
        gpsi: gpsi.clone().ok().flatten().flatten(),
        subscribed: subscribed.clone().ok().flatten(),
    };
    aanf.ask(ue, learned, deadline).await?;
    gpsi.and(subscribed).map(drop)
}

fn not_present() -> Problem {
    Cause::KAkmaNotPresent
        .because("no K_AKMA has this A-KID: it was never registered, or has been replaced or removed")
}

/// Derives K_AF if policy allows, and fixes its expiry the first time.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Derive {
    pub a_kid: AKid,
    pub af_id: AfId,
    pub wants_gpsi: bool,
    pub notif_uri: Option<Uri>,
    pub through_own_nef: bool,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Verdict {
    Key(Derived),
    AskUdm(Question),
    /// It has been asked about roaming, and has yet to report.
    AwaitUdm,
    Roaming,
    Expired,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Derived {
    pub k_af: KAf,
    pub expires: DateTime,
    pub ue: UeId,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Question {
    ue: Subscriber,
    gpsi: bool,
    roaming: bool,
}

impl Command for Derive {
    type Role = Aanf;
    type Reply = Verdict;
    const NAME: &'static str = "aanf.derive";
    const MOSTLY_READS: bool = true;
    const REPEATABLE: bool = true;

    fn decide(&self, aanf: &Aanf, turn: &mut Turn<Aanf>) -> Result<Verdict, Problem> {
        let (policy, context) =
            (aanf.config.policy_for(&self.af_id.fqdn, self.through_own_nef)?, &mut *turn.context);
        let is_denied = context.visited().any(|plmn| policy.denies(plmn));
        let key =
            context.anchor_key.as_mut().filter(|key| key.a_kid == self.a_kid).ok_or_else(not_present)?;

        let minds_roaming = policy.roaming == RoamingPolicy::Deny;
        let gpsi = self.wants_gpsi && context.gpsi.is_none() && matches!(key.ue, UeId::Supi(_));
        let roaming = minds_roaming && context.watch.is_none();
        if gpsi || roaming {
            return Ok(Verdict::AskUdm(Question { ue: key.subscriber(), gpsi, roaming }));
        } else if minds_roaming && context.serving_networks.is_empty() {
            return Ok(Verdict::AwaitUdm);
        } else if is_denied {
            return Ok(Verdict::Roaming);
        }

        let has_expired =
            key.application_keys.iter().any(|known| known.af_id == self.af_id && known.expires <= turn.now);
        let verdict = match has_expired && policy.expired_key == ExpiredKey::Refuse {
            true => Verdict::Expired,
            false => Verdict::Key(Derived {
                expires: key.expiry_for(&self.af_id, policy, turn.now)?,
                k_af: key.k_akma.k_af(&self.af_id),
                ue: context
                    .gpsi
                    .clone()
                    .flatten()
                    .filter(|_| self.wants_gpsi)
                    .map_or_else(|| key.ue.clone(), UeId::Gpsi),
            }),
        };
        refresh::consider(aanf, turn, has_expired);
        if let (Verdict::Key(key), Some(notif_uri)) = (&verdict, self.notif_uri.clone()) {
            let (af, a_kid, expires) = (
                self.af_id.fqdn.clone(),
                self.a_kid.clone(),
                key.expires.max(turn.now + aanf.config.subscription_lifetime),
            );
            service_disable::subscribe(
                turn,
                AfSubscription { af, a_kid, notif_uri, through_own_nef: self.through_own_nef, expires },
            );
        }
        Ok(verdict)
    }
}

/// Keeps the UDM's answers.
#[derive(Serialize, Deserialize)]
pub(crate) struct Learn {
    /// Whether it has answered for the GPSI, if only to say that there is none.
    pub knows_gpsi: bool,
    pub gpsi: Option<Gpsi>,
    pub subscribed: Option<Subscribed>,
}

impl Command for Learn {
    type Role = Aanf;
    type Reply = ();
    const NAME: &'static str = "aanf.learn";

    fn decide(&self, aanf: &Aanf, turn: &mut Turn<Aanf>) -> Result<(), Problem> {
        if self.knows_gpsi && turn.context.anchor_key.is_some() {
            turn.context.gpsi = Some(self.gpsi.clone());
        }
        self.subscribed.iter().for_each(|subscribed| roaming::note_subscribed(aanf, turn, subscribed));
        Ok(())
    }
}

impl AnchorKey {
    fn expiry_for(&mut self, af_id: &AfId, policy: &AfPolicy, now: DateTime) -> Result<DateTime, Problem> {
        let keys = &mut self.application_keys;
        match keys.iter().find(|key| key.af_id == *af_id) {
            Some(key) if key.expires > now => return Ok(key.expires),

            _ => keys.retain(|key| key.af_id != *af_id),
        }

        let fqdn = af_id.fqdn.canonical();
        if keys.len() >= MAX_KEYS_PER_UE
            || keys.iter().filter(|key| key.af_id.fqdn.canonical() == fqdn).count() >= MAX_KEYS_PER_AF
        {
            let bounds =
                format!("a K_AKMA serves at most {MAX_KEYS_PER_UE} AF_IDs, and {MAX_KEYS_PER_AF} of one AF");
            return Err(Cause::InsufficientResources.because(bounds));
        }
        let expires = now + policy.key_lifetime;
        keys.push(ApplicationKey { af_id: af_id.clone(), expires });
        Ok(expires)
    }
}
