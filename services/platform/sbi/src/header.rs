//! Names of the HTTP headers in use (TS 29.500 5.2.2, 5.2.3).

pub use http::header::{
    ALLOW, AUTHORIZATION, CONTENT_TYPE, HeaderName, LOCATION, RETRY_AFTER, SERVER, USER_AGENT, VIA,
    WWW_AUTHENTICATE,
};

pub const ACCESS_SCOPE: HeaderName = HeaderName::from_static("3gpp-sbi-access-scope");
pub const BINDING: HeaderName = HeaderName::from_static("3gpp-sbi-binding");
pub const CALLBACK: HeaderName = HeaderName::from_static("3gpp-sbi-callback");
pub const LCI: HeaderName = HeaderName::from_static("3gpp-sbi-lci");
pub const MAX_RSP_TIME: HeaderName = HeaderName::from_static("3gpp-sbi-max-rsp-time");
pub const MESSAGE_PRIORITY: HeaderName = HeaderName::from_static("3gpp-sbi-message-priority");
pub const OCI: HeaderName = HeaderName::from_static("3gpp-sbi-oci");
pub const PRODUCER_ID: HeaderName = HeaderName::from_static("3gpp-sbi-producer-id");
pub const SENDER_TIMESTAMP: HeaderName = HeaderName::from_static("3gpp-sbi-sender-timestamp");
pub const TARGET_API_ROOT: HeaderName = HeaderName::from_static("3gpp-sbi-target-apiroot");
pub const ORIGINATING_NETWORK_ID: HeaderName = HeaderName::from_static("3gpp-sbi-originating-network-id");
pub const TARGET_NF_ID: HeaderName = HeaderName::from_static("3gpp-sbi-target-nf-id");

/// Kedge's own: when the authentication behind a K_AKMA succeeded. It lets the AAnF order
/// registrations that overtake each other, for which TS 29.535 has no attribute.
pub const AUTHENTICATED_AT: HeaderName = HeaderName::from_static("kedge-authenticated-at");
