//! 3GPP publishes no values for these derivations, so they come from other people's test suites.

use std::fmt::Debug;

use super::*;
use crate::{AKid, ATidEncoding};

fn parse<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

fn ck_ik(ck: &str, ik: &str) -> CkIk {
    CkIk { ck: parse(ck), ik: parse(ik) }
}

/// Values from srsRAN 4G, `test_security_kdf.cc`.
#[test]
fn aka_keys_match_srsran() {
    let keys = ck_ik("3cba902575ed80cbfa3625aff09daffc", "ba902575ed80cbfa3625aff09daffc3c");
    let res: Octets<8> = parse("fc3cba902575ed80");
    let res_star = keys.res_star(
        &parse("5G:mnc001.mcc001.3gppnetwork.org"),
        &parse("fc2d98a361208bf743639c9e632d7350"),
        &res.0,
    );
    assert_eq!(res_star, parse("b0e35b23dbd7a18c848bfad91135e3fd"));

    let network = parse("5G:mnc070.mcc901.3gppnetwork.org");
    let keys = ck_ik("561e05efbdf2efeb2d558f041c53c445", "01e0f2f5535431312d57279814cfcd89");
    let k_ausf = keys.k_ausf(&network, &parse("305eb06b730700000000000000000000"));
    assert_eq!(k_ausf, parse("a2ceb20f7928bf154d4b548aee6d10a97601847fd72d2bc901982c086ea0f346"));

    let k_ausf: KAusf = parse("d9c8ff91b69e250e256e92466acf80a1d82b65f094b7c071199c0312e067ff3b");
    assert_eq!(
        k_ausf.k_seaf(&network),
        parse("6c50bfa5f32a89ade1ee6c707de6dcfea0790afb6d14f9e55943aeda58334548")
    );
}

/// Values from wmnsk/milenage, `milenage_test.go`, and a published HRES* for the same inputs.
#[test]
fn res_star_and_its_hash_match_wmnsk_milenage() {
    let keys = ck_ik("b379874b3d183d2a21291d439e7761e1", "f4706f66629cf7ddf881d80025bf1255");
    let rand = parse("00112233445566778899aabbccddeeff");
    let res: Octets<8> = parse("700eb2300b2c4799");
    let res_star = keys.res_star(&parse("5G:mnc001.mcc001.3gppnetwork.org"), &rand, &res.0);
    assert_eq!(res_star, parse("31b6d938a5290ccc65bc829f9820a8d9"));
    assert_eq!(res_star.hashed(&rand), parse("3308fb7cf06a35f1cd086b904ce82ecf"));
}

/// Values from florianoneto07/akma-free5gc, `vectors.json`.
#[test]
fn akma_keys_match_akma_free5gc() {
    for [k_ausf, supi, rid, k_akma, a_kid_hex, a_kid_base64, af_id, k_af] in [
        [
            "5c7c9be7bf6a1a1a2c0b0f6d4c9c2f819c1a3b4d5e6f708192a3b4c5d6e7f809",
            "imsi-208930000000003",
            "0",
            "d6aa856e127fb8de3eb1a1d0cebf52a7df6b69b4a6c68c21c18c1c27d466dbba",
            "rid0.atid1914b806ff737fe54dd5cd9d3e19cc184a8d2e22cc445ee3fbd9fc3eca329152@5gc.mnc093.mcc208.3gppnetwork.org",
            "rid0.atidGRS4Bv9zf+VN1c2dPhnMGEqNLiLMRF7j+9n8PsoykVI=@5gc.mnc093.mcc208.3gppnetwork.org",
            "af.akma.free5gc.org.FF00000001",
            "91df18f308a46e13f032722b1c9448886c59cbae352f1e17e5a1e9d635965daa",
        ],
        [
            "141ef548f86e3a2a1ad949331caa9e6bb12401afa321bde4f9f23b84870dd654",
            "imsi-208930000000001",
            "0000",
            "84ea5c330a41f071642fe603a4b9254bb7ef42e86aaa11a15f459ba0b705074a",
            "rid0000.atid8b3d4537c0e4306cb1c2d7d3558b0a52c5a7cce25d04e2e540489094ada01cd0@5gc.mnc093.mcc208.3gppnetwork.org",
            "rid0000.atidiz1FN8DkMGyxwtfTVYsKUsWnzOJdBOLlQEiQlK2gHNA=@5gc.mnc093.mcc208.3gppnetwork.org",
            "af1.akma.example.FF00000001",
            "00c16845c2e4e1256755b84bb06d94e2e659d8ba53c59e874fc149bffd5ea04b",
        ],
        [
            "141ef548f86e3a2a1ad949331caa9e6bb12401afa321bde4f9f23b84870dd654",
            "imsi-208930000000001",
            "0000",
            "84ea5c330a41f071642fe603a4b9254bb7ef42e86aaa11a15f459ba0b705074a",
            "rid0000.atid8b3d4537c0e4306cb1c2d7d3558b0a52c5a7cce25d04e2e540489094ada01cd0@5gc.mnc093.mcc208.3gppnetwork.org",
            "rid0000.atidiz1FN8DkMGyxwtfTVYsKUsWnzOJdBOLlQEiQlK2gHNA=@5gc.mnc093.mcc208.3gppnetwork.org",
            "af1.akma.example.0100000007",
            "cb46344ca65ecae05bea4bad09a44bfcb8fbc41f9835e4242c86a5b6bce6bf16",
        ],
    ] {
        let (k_ausf, supi): (KAusf, Supi) = (parse(k_ausf), parse(supi));
        let a_kid =
            |encoding| AKid::new(&parse(rid), &k_ausf.a_tid(&supi), encoding, &supi, &parse("208-93"));
        let a_kid_base64url = a_kid_base64.replace('+', "-").replace('/', "_").replace('=', "");
        assert_eq!(k_ausf.k_akma(&supi), parse(k_akma));
        assert_eq!(a_kid(ATidEncoding::Hex).as_str(), a_kid_hex);
        assert_eq!(a_kid(ATidEncoding::Base64).as_str(), a_kid_base64);
        assert_eq!(a_kid(ATidEncoding::Base64Url).as_str(), a_kid_base64url);
        assert_eq!(k_ausf.k_akma(&supi).k_af(&parse(af_id)), parse(k_af));
    }
}
