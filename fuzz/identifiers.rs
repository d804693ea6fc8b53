//! Identifiers: whatever parses can be used, and is written so that it reads the same.

#![no_main]

use kedge_keys::*;

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    let (key, home) = (KAusf(Secret::new([0; 32])), Plmn::test_network());
    decode_file(octets).ok();
    let Ok(text) = str::from_utf8(octets) else { return };

    if let Ok(supi) = text.parse::<Supi>() {
        let a_kid =
            AKid::new(&RoutingIndicator::default(), &key.a_tid(&supi), ATidEncoding::Base64, &supi, &home);
        assert_eq!(a_kid.as_str().parse(), Ok(a_kid));
        assert_ne!(format!("{supi:?}"), supi.as_str().replace('…', ""));
    }
    if let Ok(suci) = text.parse::<Suci>() {
        assert!(text.contains(suci.routing_indicator().as_str()));
        assert!(suci.plmn().is_none_or(|plmn| text.contains(&plmn.to_string())));
    }
    if let Ok(af_id) = text.parse::<AfId>() {
        assert_eq!(af_id.to_string().parse(), Ok(af_id));
    }
    if let Ok(id) = text.parse::<PrukId>() {
        assert!(id.within(&id.plmn().unwrap_or(home)).as_str().parse::<PrukId>().is_ok());
    }
    if let Ok(name) = ServingNetworkName::from_network_id(text) {
        assert_eq!(name.as_str().parse(), Ok(name));
    }
    if let Ok(a_kid) = text.parse::<AKid>() {
        assert!(a_kid.routing_indicator().is_none_or(|rid| text.contains(rid.as_str())));
    }
});
