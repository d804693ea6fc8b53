//! What the AUSF keeps for a UE.

mod stored;

use kedge_keys::{AKid, KAkma, KAusf, Octets, ResStar, RoutingIndicator, ServingNetworkName, Supi};
use kedge_sbi::{Cause, DateTime, Problem, Uri};
use serde::{Deserialize, Serialize};

/// The random part of an `authCtxId`, which tells one authentication from all others.
pub(crate) type AuthenticationId = Octets<16>;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct AusfContext {
    pub(crate) supi: Option<Supi>,
    pub(crate) security: Option<SecurityContext>,
    pub(crate) challenges: Vec<Challenge>,
    /// At most one for each serving network, oldest first.
    pub(crate) results: Vec<AuthResult>,
}

/// What the latest successful authentication left (TS 33.501 6.1.1.1).
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct SecurityContext {
    pub k_ausf: KAusf,
    pub established: DateTime,
    /// For a later authentication by SUPI, which names none.
    pub routing_indicator: Option<RoutingIndicator>,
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
    pub akma: bool,
    pub method: Method,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Method {
    FiveGAka { xres_star: ResStar, k_ausf: KAusf },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum AuthType {
    #[serde(rename = "5G_AKA")]
    FiveGAka,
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
}

impl AusfContext {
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
        }
    }
}

pub(crate) fn no_such_authentication() -> Problem {
    Cause::ContextNotFound.because("no such authentication: it has expired, ended or been replaced")
}
