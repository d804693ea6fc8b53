//! Names of the HTTP headers in use (TS 29.500 5.2.2, 5.2.3).

pub use http::header::{
    ALLOW, CONTENT_TYPE, HeaderName, LOCATION, RETRY_AFTER, SERVER, USER_AGENT, VIA, WWW_AUTHENTICATE,
};

pub const ORIGINATING_NETWORK_ID: HeaderName = HeaderName::from_static("3gpp-sbi-originating-network-id");
pub const TARGET_NF_ID: HeaderName = HeaderName::from_static("3gpp-sbi-target-nf-id");

/// Kedge's own: when the authentication behind a K_AKMA succeeded. It lets the AAnF order
/// registrations that overtake each other, for which TS 29.535 has no attribute.
pub const AUTHENTICATED_AT: HeaderName = HeaderName::from_static("kedge-authenticated-at");
