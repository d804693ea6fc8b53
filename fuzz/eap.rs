//! EAP packets, EAP-AKA' attributes, and the reassembly of EAP-TLS fragments.

#![no_main]

libfuzzer_sys::fuzz_target!(|octets: &[u8]| kedge_ausf::fuzz_eap(octets));
