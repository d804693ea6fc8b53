//! SBI headers, URIs, times and JSON bodies.

#![no_main]

use kedge_sbi::{ApiRoot, ControlInformation, DateTime, Features, Uri, json};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    if json::parse::<Value>(octets).is_ok() {
        assert!(serde_json::from_slice::<Value>(octets).is_ok());
    }
    let Ok(text) = str::from_utf8(octets) else { return };

    assert!(ControlInformation::parse(text).count() <= text.matches("Timestamp").count());
    for time in [DateTime::from_http_date(text), text.parse().ok()].into_iter().flatten() {
        assert!(time.to_string().parse::<DateTime>().is_ok());
    }
    if let Ok(features) = text.parse::<Features>() {
        assert_eq!(features.to_string().parse(), Ok(features));
    }
    // A URI is stored as text, and must be read back.
    if let Ok(uri) = text.parse::<Uri>() {
        assert_eq!(uri.to_string().parse(), Ok(uri));
    }
    if let Ok(root) = text.parse::<ApiRoot>() {
        assert_eq!(root.to_string().parse(), Ok(root));
    }
});
