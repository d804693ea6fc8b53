use std::fs;

use super::*;

fn load(name: &str, content: &[u8], environment: &[(&str, &str)]) -> Result<Config, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    fs::write(&path, content).unwrap();
    let environment = environment.iter().map(|(name, value)| (name.into(), value.into()));
    Config::load(Some(&path), environment).map_err(|error| format!("{error:#}"))
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    for (name, text) in [
        ("kedge.toml", "# Zürich\nplmn = { mcc = \"228\", mnc = \"010\" }\n"),
        ("kedge.YML", "# Zürich\npeers:\nplmn:\n  mcc: \"228\"\n  mnc: '010'\n"),
    ] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let forms: [Vec<u8>; 5] = [
            text.into(),
            windows.clone().into(),
            utf16(&windows, u16::to_le_bytes),
            utf16(&windows, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
        ];
        for form in forms {
            assert_eq!(load(name, &form, &[]).unwrap().plmn().to_string(), "228-010");
        }
    }
}

#[test]
fn variables_override_the_file_and_keep_their_zeros() {
    let environment = [
        ("KEDGE_PLMN__MNC", "010"),
        ("KEDGE_ROLES", "aanf"),
        ("KEDGE_SBI__LISTEN", "[::1]:80"),
        ("KEDGE_SBI__WORKERS", "3"),
        ("KEDGE_SET__ROUTING_INDICATORS", "0012, 7"),
        ("KEDGE_SET__ROUTES__0__API_ROOT", "http://other"),
        ("KEDGE_SET__ROUTES__0__ROUTING_INDICATORS", "[\"08\"]"),
        ("KEDGE_PORT", "tcp://10.0.0.1:80"),
    ];
    let config = load("kedge.toml", b"plmn = { mcc = '228', mnc = '01' }", &environment).unwrap();
    assert_eq!((config.plmn().to_string(), config.roles()), ("228-010".into(), vec![NfType::Aanf]));
    assert_eq!((config.sbi.listen.to_string(), config.sbi.limits().workers), ("[::1]:80".into(), 3));
    assert_eq!(config.set.routing_indicators.unwrap()[0].as_str(), "0012");
    assert_eq!(config.set.routes[0].routing_indicators[0].as_str(), "08");
}

#[test]
fn a_mistake_is_refused_with_its_key() {
    for (name, content, expected) in [
        (
            "a.yaml",
            &b"plmn: {mcc: '001', mnc: 01}"[..],
            "plmn.mnc: invalid type: integer `1`, expected a string in quotes",
        ),
        ("a.yaml", b"plmn: {mcc: '001', mnc: 010}", "plmn.mnc: invalid type: integer"),
        ("a.yaml", b"set: {routing_indicators: [0012]}", "set.routing_indicators[0]: invalid type: integer"),
        ("a.toml", b"[sbi]\nlisen = '127.0.0.1:1'", "sbi.lisen: unknown field `lisen`"),
        ("a.toml", b"[store]\nreplica_acks = -1", "store.replica_acks: "),
        ("a.toml", b"[store]\nreplica_acks = 1", "store.replica_acks: the embedded store has no replicas"),
        ("a.toml", b"[[aanf.afs]]\nfqdn = 'a'\nkey_lifetime = 3600", "aanf.afs[0].key_lifetime: "),
        ("a.toml", b"[ausf]\nakma = 'yes'", "ausf.akma: "),
        ("a.toml", b"[sbi]\nlisten = '0.0.0.0:7777'", "set sbi.insecure = true"),
        ("a.toml", b"[sbi]\nlisten = '0.0.0.0:7777'\ninsecure = true", "sbi.advertise: needed"),
        ("a.toml", b"[admin]\nlisten = '0.0.0.0:9090'", "set admin.public = true"),
        (
            "a.toml",
            b"[[set.routes]]\nrouting_indicators = ['7']\napi_root = 'http://127.0.0.1:7777'",
            "set.routes[0].api_root",
        ),
        ("a.toml", b"\n# Z\xfcrich", "UTF-8 or UTF-16 text in line 2"),
        ("a.toml", b"[store]\nurl = redis://u:hunter2@host", "line 2"),
        ("a.toml", b"[sbi]\ninsecure = 2", "sbi.insecure: invalid type"),
        ("a.yaml", b"bogus:", "bogus: unknown field"),
        ("a.yaml", b"actors: {max_resident: 0}", "actors.max_resident: "),
        ("a.conf", b"", "must end in .toml"),
    ] {
        let error = load(name, content, &[]).unwrap_err();
        assert!(error.contains(expected) && !error.contains("hunter2"), "{error}");
    }
    assert!(load("a.toml", b"", &[("KEDGE_SBI__LISEN", "x")]).unwrap_err().contains("sbi.lisen"));
}
