//! Stored records: whatever decodes is stored again without loss.

#![no_main]

use kedge_cluster::Rehearsal;

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    Rehearsal::<kedge_ausf::Ausf>::fuzz_record(octets);
    Rehearsal::<kedge_aanf::Aanf>::fuzz_record(octets);
    Rehearsal::<kedge_pkmf::Pkmf>::fuzz_record(octets);
});
