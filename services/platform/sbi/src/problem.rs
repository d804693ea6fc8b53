//! Every refusal that Kedge can give, and the one place where it becomes a `ProblemDetails`.

use std::borrow::Cow;

use http::StatusCode;
use serde::{Deserialize, Serialize};

use crate::Response;

macro_rules! causes {
    ($($variant:ident = $status:ident $($name:literal)?,)*) => {
        /// Why a request is refused. Each has one status and, if 3GPP gave it one, a name.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        pub enum Cause {
            $($variant,)*
        }

        impl Cause {
            pub fn status(self) -> StatusCode {
                match self {
                    $(Self::$variant => StatusCode::$status,)*
                }
            }

            pub fn name(self) -> Option<&'static str> {
                match self {
                    $(Self::$variant => None$(.or(Some($name)))?,)*
                }
            }

            pub(crate) fn named(name: &str) -> Option<Self> {
                [$(Self::$variant),*].into_iter().find(|cause| cause.name() == Some(name))
            }
        }
    };
}

causes! {
    // Statuses for which no cause is defined.
    Unauthorized = UNAUTHORIZED,
    Forbidden = FORBIDDEN,
    NotFound = NOT_FOUND,
    MethodNotAllowed = METHOD_NOT_ALLOWED,
    Conflict = CONFLICT,
    ContentTooLarge = PAYLOAD_TOO_LARGE,
    UnsupportedMediaType = UNSUPPORTED_MEDIA_TYPE,
    NotImplemented = NOT_IMPLEMENTED,
    Unavailable = SERVICE_UNAVAILABLE,

    // TS 29.500 5.2.7.2 and 5.2.7.4.
    InvalidApi = BAD_REQUEST "INVALID_API",
    InvalidMsgFormat = BAD_REQUEST "INVALID_MSG_FORMAT",
    MandatoryIeMissing = BAD_REQUEST "MANDATORY_IE_MISSING",
    MandatoryIeIncorrect = BAD_REQUEST "MANDATORY_IE_INCORRECT",
    OptionalIeIncorrect = BAD_REQUEST "OPTIONAL_IE_INCORRECT",
    UnspecifiedMsgFailure = BAD_REQUEST "UNSPECIFIED_MSG_FAILURE",
    MsgLoopDetected = BAD_REQUEST "MSG_LOOP_DETECTED",
    ResourceContextNotFound = BAD_REQUEST "RESOURCE_CONTEXT_NOT_FOUND",
    AccessTokenClaimMissing = UNAUTHORIZED "ACCESS_TOKEN_CLAIM_MISSING",
    ResourceUriStructureNotFound = NOT_FOUND "RESOURCE_URI_STRUCTURE_NOT_FOUND",
    InsufficientResources = INTERNAL_SERVER_ERROR "INSUFFICIENT_RESOURCES",
    SystemFailure = INTERNAL_SERVER_ERROR "SYSTEM_FAILURE",
    NfFailover = INTERNAL_SERVER_ERROR "NF_FAILOVER",
    NfServiceFailover = INTERNAL_SERVER_ERROR "NF_SERVICE_FAILOVER",
    InboundServerError = BAD_GATEWAY "INBOUND_SERVER_ERROR",
    NfCongestion = SERVICE_UNAVAILABLE "NF_CONGESTION",
    TargetNfNotReachable = GATEWAY_TIMEOUT "TARGET_NF_NOT_REACHABLE",
    TimedOutRequest = GATEWAY_TIMEOUT "TIMED_OUT_REQUEST",

    // TS 29.509 table 6.1.7.3-1.
    ServingNetworkNotAuthorized = FORBIDDEN "SERVING_NETWORK_NOT_AUTHORIZED",
    AuthenticationRejected = FORBIDDEN "AUTHENTICATION_REJECTED",
    InvalidHnPublicKeyIdentifier = FORBIDDEN "INVALID_HN_PUBLIC_KEY_IDENTIFIER",
    InvalidSchemeOutput = FORBIDDEN "INVALID_SCHEME_OUTPUT",
    ContextNotFound = NOT_FOUND "CONTEXT_NOT_FOUND",
    UserNotFound = NOT_FOUND "USER_NOT_FOUND",
    AvGenerationProblem = INTERNAL_SERVER_ERROR "AV_GENERATION_PROBLEM",
    UnsupportedProtectionScheme = NOT_IMPLEMENTED "UNSUPPORTED_PROTECTION_SCHEME",
    UpstreamServerError = GATEWAY_TIMEOUT "UPSTREAM_SERVER_ERROR",
    NetworkFailure = GATEWAY_TIMEOUT "NETWORK_FAILURE",

    // TS 29.509 tables 6.2.7.3-1 and 6.3.7.3-1.
    CounterWrap = SERVICE_UNAVAILABLE "COUNTER_WRAP",

    // TS 29.535 table 5.1.7.3-1.
    KAkmaNotPresent = FORBIDDEN "K_AKMA_NOT_PRESENT",
    AkmaContextNotFound = NOT_FOUND "AKMA_CONTEXT_NOT_FOUND",
    RoamingAkmaServiceDenied = FORBIDDEN "ROAMING_AKMA_SERVICE_DENIED",

    // TS 29.559 table 6.1.7.3-1.
    UeNotAuthorized = FORBIDDEN "UE_NOT_AUTHORIZED",
    UeNotFound = NOT_FOUND "UE_NOT_FOUND",
}

impl Cause {
    /// A problem with this cause. The detail reaches logs, so it must hold no key and no SUPI.
    pub fn because(self, detail: impl Into<Cow<'static, str>>) -> Problem {
        Problem { cause: self, detail: detail.into(), param: None }
    }
}

/// A refusal.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{}{detail}", param.as_ref().map(|param| format!("{param}: ")).unwrap_or_default())]
pub struct Problem {
    cause: Cause,
    detail: Cow<'static, str>,
    param: Option<String>,
}

impl Problem {
    /// Names what is wrong: a JSON Pointer, `header: <name>` or `{pathVariable}` (TS 29.571 5.2.4.6).
    pub fn at(mut self, param: impl Into<String>) -> Self {
        self.param = Some(param.into());
        self
    }

    pub fn cause(&self) -> Cause {
        self.cause
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ProblemDetails<'a> {
    title: &'a str,
    status: u16,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    invalid_params: Option<[InvalidParam<'a>; 1]>,
}

#[derive(Serialize)]
struct InvalidParam<'a> {
    param: &'a str,
    reason: &'a str,
}

impl From<Problem> for Response {
    fn from(problem: Problem) -> Self {
        let status = problem.cause.status();
        let details = ProblemDetails {
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: problem.to_string(),
            cause: problem.cause.name(),
            invalid_params: problem
                .param
                .as_deref()
                .map(|param| [InvalidParam { param, reason: &problem.detail }]),
        };
        Response {
            refusal: Some(problem.cause),
            ..Response::new(status).with_body_as("application/problem+json", &details)
        }
    }
}
