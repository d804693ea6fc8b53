//! What the AUSF keeps for a UE.

mod stored;

use kedge_keys::{AKid, KAkma, KAusf, Octets, ResStar, RoutingIndicator, ServingNetworkName, Supi};
use kedge_sbi::{Cause, DateTime, Problem, Uri};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use uuid::Uuid;

use crate::{
    eap::{aka::EapAka, tls::EapTls},
    resynchronisation::Origin,
};

/// The random part of an `authCtxId`, which tells one authentication from all others.
pub(crate) type AuthenticationId = Octets<16>;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct AusfContext {
    pub(crate) supi: Option<Supi>,
    pub(crate) security: Option<SecurityContext>,
    pub(crate) remnant: Option<Remnant>,
    pub(crate) challenges: Vec<Challenge>,
    /// At most one for each serving network, oldest first.
    pub(crate) results: Vec<AuthResult>,
    /// When to drop the record of an anonymous device's session.
    pub(crate) discard: Option<DateTime>,
}

/// What the latest successful authentication left (TS 33.501 6.1.1.1).
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SecurityContext {
    pub k_ausf: KAusf,
    pub established: DateTime,
    /// For a later authentication by SUPI, which names none.
    pub routing_indicator: Option<RoutingIndicator>,
    pub counter_sor: Counter,
    pub counter_upu: Counter,
    /// The instance under which the UDM knows of this key.
    pub reported_by: Uuid,
    pub akma: bool,
}

/// What the next authentication needs of a security context that has been cleared.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Remnant {
    pub established: DateTime,
    pub routing_indicator: Option<RoutingIndicator>,
    pub forgotten: DateTime,
}

/// The next value of Counter_SoR or Counter_UPU (TS 33.501 6.14.2.3, 6.15.2.2).
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Counter(pub u32);

impl Counter {
    pub(crate) const FIRST: Self = Self(1);
    pub(crate) const USED_UP: Self = Self(1 << 16);

    /// Nothing once FFFF has been used.
    pub(crate) fn take(&mut self) -> Option<u16> {
        let value = self.0.try_into().ok()?;
        self.0 += 1;
        Some(value)
    }
}

/// An authentication that awaits the UE's response.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Challenge {
    pub id: AuthenticationId,
    /// A keyed hash of the SUPI or SUCI that the AMF gave.
    pub requested_as: Octets<16>,
    pub serving_network: ServingNetworkName,
    pub expires: DateTime,
    pub routing_indicator: Option<RoutingIndicator>,
    pub purpose: Purpose,
    pub method: Method,
    pub origin: Option<Origin>,
}

/// What an authentication is for, and so what its success yields.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// K_SEAF, a new K_AUSF, and perhaps an AKMA anchor key.
    Registration { akma: bool },
    /// The MSK, for a device without the 5G key hierarchy (TS 33.501 Annex O).
    N5gc,
    /// The MSK, for WLAN offload. The UDM is not told (TS 33.501 Annex S).
    Nswo,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Method {
    FiveGAka { xres_star: ResStar, k_ausf: KAusf },
    EapAka(Box<EapAka>),
    EapTls(EapTls),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum AuthType {
    #[serde(rename = "5G_AKA")]
    FiveGAka,
    #[serde(rename = "EAP_AKA_PRIME")]
    EapAkaPrime,
    #[serde(rename = "EAP_TLS")]
    EapTls,
}

impl AuthType {
    /// The link relation and the path of the sub-resource at which the authentication goes on.
    pub(crate) fn sub_resource(self) -> (&'static str, &'static str) {
        match self {
            Self::FiveGAka => ("5g-aka", "5g-aka-confirmation"),
            Self::EapAkaPrime | Self::EapTls => ("eap-session", "eap-session"),
        }
    }
}

/// A successful authentication, which the AMF may remove days later.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct AuthResult {
    pub event: AuthEvent,
    pub report: Report,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Report {
    /// The UDM has not answered yet. If the result is `removed`, it will be told that next.
    Pending { removed: bool },
    /// Where the UDM keeps the event, if it said.
    Done(Option<Uri>),
}

/// The end of an authentication, as the UDM learns of it.
#[derive(Debug, Clone, PartialEq)]
pub struct AuthEvent {
    pub(crate) id: AuthenticationId,
    pub(crate) serving_network: ServingNetworkName,
    pub(crate) auth_type: AuthType,
    pub(crate) time: DateTime,
    pub(crate) success: bool,
    /// It chooses the UDM.
    pub(crate) routing_indicator: Option<RoutingIndicator>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct AnchorKey {
    pub(crate) a_kid: AKid,
    pub(crate) k_akma: KAkma,
    pub(crate) authenticated: DateTime,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Job {
    ReportEvent(Supi, AuthEvent),
    RemoveEvent(Supi, AuthEvent, Uri),
    RegisterAnchorKey(Supi, AnchorKey),
    /// The key from the authentication at this time, and no later one.
    RemoveAnchorKey(Supi, DateTime),
}

impl AusfContext {
    pub(crate) fn describe(&self) -> Value {
        let next = |mut counter: Counter| counter.take().map_or(json!("used up"), Value::from);
        let security = |security: &SecurityContext| {
            json!({
                "established": security.established.whole_seconds(),
                "routing_indicator": security.routing_indicator,
                "next_sor_counter": next(security.counter_sor),
                "next_upu_counter": next(security.counter_upu),
                "akma": security.akma,
            })
        };
        let challenge = |challenge: &Challenge| json!({ "method": challenge.method.auth_type(), "serving_network": challenge.serving_network, "expires": challenge.expires.whole_seconds() });
        let result = |AuthResult { event, report }: &AuthResult| {
            json!({
                "method": event.auth_type, "serving_network": event.serving_network, "time": event.time.whole_seconds(), "udm_told": matches!(report, Report::Done(_)),
            })
        };
        json!({
            "security_context": self.security.as_ref().map(security),
            "challenges": self.challenges.iter().map(challenge).collect::<Value>(),
            "results": self.results.iter().map(result).collect::<Value>(),
        })
    }

    pub(crate) fn security(&mut self) -> Result<&mut SecurityContext, Problem> {
        self.security.as_mut().ok_or(Cause::ContextNotFound.because("this AUSF holds no K_AUSF for the UE"))
    }

    /// Takes the challenge out, so that it is used once.
    pub(crate) fn take_challenge(&mut self, id: AuthenticationId) -> Result<(Supi, Challenge), Problem> {
        let challenge = self.challenges.extract_if(.., |challenge| challenge.id == id).next();
        self.supi.clone().zip(challenge).ok_or_else(no_such_authentication)
    }
}

impl Method {
    pub(crate) fn auth_type(&self) -> AuthType {
        match self {
            Self::FiveGAka { .. } => AuthType::FiveGAka,
            Self::EapAka(_) => AuthType::EapAkaPrime,
            Self::EapTls(_) => AuthType::EapTls,
        }
    }
}

pub(crate) fn no_such_authentication() -> Problem {
    Cause::ContextNotFound.because("no such authentication: it has expired, ended or been replaced")
}
