//! Who gets in: certificates, tokens, and what an AF may do.

use std::fs;

use kedge_sbi::{Dialler, json::Base64};
use tokio::process::Command;

use crate::support::{secured::*, *};

const ANCHOR_KEY: &str = "naanf-akma naanf-akma:anchorkey";
const AUTHENTICATION: &str = "nausf-auth nausf-auth:ue-authentications";

/// Every operation, with the audience and the scope that it needs. Callbacks need neither.
const ROUTES: [(&str, &str, &str); 19] = [
    ("POST /nausf-auth/v1/ue-authentications", "AUSF", AUTHENTICATION),
    ("PUT /nausf-auth/v1/ue-authentications/{authCtxId}/5g-aka-confirmation", "AUSF", AUTHENTICATION),
    ("DELETE /nausf-auth/v1/ue-authentications/{authCtxId}/5g-aka-confirmation", "AUSF", AUTHENTICATION),
    ("POST /nausf-auth/v1/ue-authentications/{authCtxId}/eap-session", "AUSF", AUTHENTICATION),
    ("DELETE /nausf-auth/v1/ue-authentications/{authCtxId}/eap-session", "AUSF", AUTHENTICATION),
    ("POST /nausf-auth/v1/ue-authentications/deregister", "AUSF", AUTHENTICATION),
    ("POST /nausf-auth/v1/rg-authentications", "AUSF", "nausf-auth nausf-auth:rg-authentications"),
    ("POST /nausf-sorprotection/v1/{supi}/ue-sor", "AUSF", "nausf-sorprotection"),
    ("POST /nausf-sorprotection/v1/{supi}/ue-sor/generate-sor-data", "AUSF", "nausf-sorprotection"),
    ("POST /nausf-upuprotection/v1/{supi}/ue-upu", "AUSF", "nausf-upuprotection"),
    ("POST /nausf-upuprotection/v1/{supi}/ue-upu/generate-upu-data", "AUSF", "nausf-upuprotection"),
    ("POST /naanf-akma/v1/register-anchorkey", "AANF", ANCHOR_KEY),
    ("POST /naanf-akma/v1/retrieve-applicationkey", "AANF", "naanf-akma naanf-akma:applicationkeyget"),
    ("POST /naanf-akma/v1/remove-context", "AANF", ANCHOR_KEY),
    ("POST /kedge-aanf/v1/roaming-reports/{token}", "", ""),
    ("POST /npkmf-keyrequest/v1/prose-keys/request", "PKMF", "npkmf-keyrequest"),
    ("POST /npkmf-userid/v1/resolve-id", "PKMF", "npkmf-userid"),
    ("POST /kedge-nef/v1/disablements/{token}", "", ""),
    ("POST /3gpp-akma/v1/retrieve", "NEF", "3gpp-akma"),
];

fn settings(secured: &Secured) -> Value {
    let listener = json!({ "tls": secured.tls(), "oauth2": secured.oauth2() });
    json!({
        "roles": ["ausf", "aanf", "nef", "pkmf"],
        "sbi": with(listener.clone(), json!({ "core_clients": ["*.core.example.org"] })),
        "nef": with(listener, json!({ "afs": [{ "fqdn": "*.example.com", "identity": "gpsi" }] })),
    })
}

#[tokio::test]
async fn no_route_on_any_listener_takes_a_wrong_credential() {
    let (core, secured) = (Core::new(), Secured::new());
    let member = core
        .member(with(
            settings(&secured),
            json!({ "log": { "level": "debug" }, "sbi": { "oauth2": { "operation_scopes": true } } }),
        ))
        .await;
    let log = member.process.log();
    let served: Vec<_> =
        log.lines().find(|line| line.contains(" routes ")).unwrap().split('"').skip(1).step_by(2).collect();
    assert_eq!(served, ROUTES.map(|(route, ..)| route));

    let (nf, other_af, forger) =
        (secured.client("nf.core.example.org"), secured.client("other.example.com"), Secured::new());
    let untrusted =
        secured.dialler(Some(&forger.authority.issue(&["nf.core.example.org", "app.example.com"]).unwrap()));
    let own_af = secured.client("app.example.com");
    for (route, audience, scope) in ROUTES {
        let (method, path) = route.split_once(' ').unwrap();
        let asked = || {
            request(method.parse().unwrap(), &path.replace(['{', '}'], ""))
                .with_body(&json!({ "afId": AF_ID, "aKId": "a@b" }))
        };
        let (root, rightful) = if audience == "NEF" { (&member.nef, &own_af) } else { (&member.sbi, &nf) };
        let attempt =
            async |dialler: &Dialler, token: Option<&str>| send_as(dialler, token, root, asked()).await;
        let good = secured.token(audience, scope, json!({}));

        for dialler in [&secured.dialler(None), &untrusted] {
            assert!(attempt(dialler, Some(&good)).await.unwrap_err().was_never_delivered(), "{route}");
        }
        let admitted = summary(&attempt(rightful, Some(&good)).await.unwrap());
        if audience.is_empty() {
            assert_eq!(admitted, "400 RESOURCE_CONTEXT_NOT_FOUND");
            continue;
        }
        assert!(
            ["400 M", "404 CONTEXT_NOT_FOUND", "403 K_AKMA_NOT_PRESENT"]
                .iter()
                .any(|start| admitted.starts_with(start)),
            "{route}: {admitted}"
        );

        let realm =
            format!("Bearer realm=\"{root}{}\"", path.split('/').take(3).collect::<Vec<_>>().join("/"));
        let (invalid, narrow) = (
            format!("{realm}, error=\"invalid_token\""),
            format!("{realm}, error=\"insufficient_scope\", scope=\"{scope}\""),
        );
        let with_claims = |more| Some(secured.token(audience, scope, more));
        for (token, status, challenge) in [
            (None, 401, &realm),
            (Some("not.a.token".into()), 401, &invalid),
            (Some(forger.token(audience, scope, json!({}))), 401, &invalid),
            (with_claims(json!({ "exp": 1_000_000_000 })), 401, &invalid),
            (with_claims(json!({ "aud": "UDM" })), 401, &invalid),
            (with_claims(json!({ "aud": [SUBJECT] })), 401, &invalid),
            (with_claims(json!({ "aud": "", "iss": "" })), 401, &invalid),
            (with_claims(json!({ "iss": SUBJECT })), 401, &invalid),
            (with_claims(json!({ "sub": kedge_lab::Nrf::INSTANCE_ID })), 401, &invalid),
            (with_claims(json!({ "producerNfSetId": "set2.ausfset.5gc.mnc001.mcc001" })), 401, &invalid),
            (with_claims(json!({ "producerPlmnId": { "mcc": "001", "mnc": "001" } })), 401, &invalid),
            (with_claims(json!({ "scope": "nudm-ueau" })), 403, &narrow),
            (with_claims(json!({ "scope": scope.split_once(' ').map_or("", |(api, _)| api) })), 403, &narrow),
        ] {
            let response = attempt(rightful, token.as_deref()).await.unwrap();
            assert_eq!(
                (response.status.as_u16(), response.header(header::WWW_AUTHENTICATE)),
                (status, Some(challenge.as_str())),
                "{route}"
            );
        }
        if matches!(audience, "AANF" | "NEF") {
            let expected = if scope == ANCHOR_KEY { "403" } else { "403 /afId" };
            assert_eq!(summary(&attempt(&other_af, Some(&good)).await.unwrap()), expected, "{route}");
        }
    }
    assert!(core.udm.requests("").is_empty());
}

#[tokio::test]
async fn a_token_decides_what_an_af_learns_here_and_through_another_set() {
    let (core, secured) = (Core::new(), Secured::new());
    let other_set = core.member(json!({ "set": { "id": "2" } })).await;
    let relaying = json!({ "aanf": { "non_owner": "forward" }, "set": { "routes": [{ "routing_indicators": ["2"], "api_root": other_set.sbi }] } });
    let member = core.member(with(settings(&secured), relaying)).await;
    let amf = |more| {
        Amf::new(caller([&member]).dialling(secured.client("amf.example.org")).with_token(&secured.token(
            "AUSF",
            "nausf-auth",
            more,
        )))
    };
    let (mut here, mut there) =
        (Ue::numbered(1), Ue { routing_indicator: "2".parse().unwrap(), ..Ue::numbered(2) });
    assert_eq!(
        refusal(
            amf(json!({ "consumerPlmnId": { "mcc": "234", "mnc": "15" } })).authenticate(&mut here).await
        ),
        "403 SERVING_NETWORK_NOT_AUTHORIZED"
    );
    amf(json!({ "consumerPlmnId": { "mcc": "001", "mnc": "01" } })).authenticate(&mut here).await.unwrap();
    let visitor = amf(json!({ "consumerPlmnId": { "mcc": "234", "mnc": "15" } }));
    assert_eq!(refusal(visitor.authenticate(&mut there).await), "403 SERVING_NETWORK_NOT_AUTHORIZED");
    crate::support::amf([&other_set]).authenticate(&mut there).await.unwrap();

    let af =
        |host, audience, scope| {
            let root = if audience == "NEF" { &member.nef } else { &member.sbi };
            let caller = Caller::new([root.clone()])
                .dialling(secured.client(host))
                .with_token(&secured.token(audience, scope, json!({})));
            Af { outside: audience == "NEF", ..Af::new("app.example.com".parse().unwrap(), caller) }
        };
    for ue in [&here, &there] {
        for (audience, scope, is_identified) in [
            ("AANF", "naanf-akma", true),
            ("AANF", "naanf-akma naanf-akma:applicationkeyget", false),
            (
                "AANF",
                "naanf-akma naanf-akma:applicationkeyget naanf-akma:applicationkeyget:supi-access",
                true,
            ),
            ("NEF", "3gpp-akma", false),
            ("NEF", "nnef-akma:gpsi-access", true),
        ] {
            assert_eq!(
                af("app.example.com", audience, scope).agree_on_key(ue).await.unwrap().identity.is_some(),
                is_identified,
                "{scope}"
            );
            assert_eq!(refusal(af("other.example.com", audience, scope).agree_on_key(ue).await), "403 /afId");
        }
    }
}

#[tokio::test]
async fn without_tokens_or_without_certificates_clients_are_still_told_apart() {
    let (core, secured) = (Core::new(), Secured::new());
    let by_certificate =
        core.member(json!({ "sbi": { "tls": secured.tls(), "core_clients": ["*.core.example.org"] } })).await;
    let status = async |member: &Member, dialler, token: Option<String>, path: &str| {
        let asked =
            with(authentication_info(SUCI), json!({ "afId": AF_ID, "aKId": "a@b", "supi": "imsi-00101" }));
        summary(
            &send_as(&dialler, token.as_deref(), &member.sbi, request(Method::POST, path).with_body(&asked))
                .await
                .unwrap(),
        )
    };
    for (host, path, expected) in [
        ("amf.core.example.org", AUTHENTICATIONS, "201"),
        ("*.example.com", RETRIEVE, "403 K_AKMA_NOT_PRESENT"),
        ("app.example.com", AUTHENTICATIONS, "403"),
        ("app.example.com", REMOVE, "403"),
    ] {
        assert_eq!(
            status(&by_certificate, secured.client(host), None, path).await,
            expected,
            "{host} {path}"
        );
    }

    // Behind an SCP, the certificate is the SCP's and gives its clients nothing.
    let sbi = json!({ "tls": secured.tls(), "core_clients": ["*.core.example.org"], "oauth2": with(secured.oauth2(), json!({ "proxies": ["scp.core.example.org"] })) });
    let by_token = core
        .member(
            json!({ "sbi": sbi, "aanf": { "afs": [{ "fqdn": "app.example.com", "clients": ["the-app"] }] } }),
        )
        .await;
    for (subject, path, expected) in [
        ("the-app", RETRIEVE, "403 K_AKMA_NOT_PRESENT"),
        ("another", RETRIEVE, "403 /afId"),
        ("the-app", REMOVE, "403"),
    ] {
        let token = secured.token("AANF", "naanf-akma", json!({ "sub": subject }));
        assert_eq!(
            status(&by_token, secured.client("scp.core.example.org"), Some(token), path).await,
            expected,
            "{subject} {path}"
        );
    }
}

/// OpenSSL makes these keys and signatures.
#[tokio::test]
async fn rsa_tokens_a_rotated_key_and_the_empty_claims_of_free5gc() {
    let (core, secured) = (Core::new(), Secured::new());
    let mut member =
        core.member(json!({ "sbi": { "oauth2": { "keys": [{ "file": secured.token_keys }] } } })).await;
    let folder = member.folder().to_owned();
    let openssl = async |line: &str| {
        let mut openssl = Command::new("openssl");
        openssl.current_dir(&folder).args(line.split(' '));
        output(openssl).await.unwrap()
    };
    let certificate = openssl("req -x509 -newkey rsa:2048 -nodes -keyout rsa.key -subj /CN=nrf").await;
    let encoded =
        |octets: Vec<u8>| Base64(octets).to_string().replace('+', "-").replace('/', "_").replace('=', "");
    let token = async |header: Value, more: Value| {
        let claims = with(
            json!({ "iss": SUBJECT, "sub": SUBJECT, "aud": "AUSF", "scope": "nausf-auth", "exp": 4_000_000_000u32 }),
            more,
        );
        let claims: Value = claims
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(name, value)| (name, value.clone()))
            .collect();
        let input = [&header, &claims].map(|part| encoded(part.to_string().into())).join(".");
        fs::write(folder.join("input"), &input).unwrap();
        openssl(&format!(
            "dgst -sha{} -sign rsa.key -out signature input",
            if header["alg"] == "RS512" { 512 } else { 256 }
        ))
        .await;
        format!("{input}.{}", encoded(fs::read(folder.join("signature")).unwrap()))
    };
    let root = member.sbi.clone();
    let status = async |token: &str| {
        summary(
            &send_as(
                &Dialler::default(),
                Some(token),
                &root,
                request(Method::POST, AUTHENTICATIONS).with_body(&authentication_info(SUCI)),
            )
            .await
            .unwrap(),
        )
    };

    let (old, rs256) = (
        secured.token("AUSF", "nausf-auth", json!({})),
        token(json!({ "alg": "RS256", "kid": "any" }), json!({})).await,
    );
    assert_eq!([status(&old).await, status(&rs256).await], ["201", "401"]);
    fs::write(&secured.token_keys, secured.nrf.public_key() + &certificate).unwrap();
    eventually("the new key is trusted", async || (status(&rs256).await == "201").then_some(())).await;
    assert_eq!(status(&old).await, "201");
    fs::write(&secured.token_keys, &certificate).unwrap();
    eventually("the old key is not", async || (status(&old).await == "401").then_some(())).await;

    let free5gc = token(json!({ "alg": "RS512" }), json!({ "iss": "", "aud": "" })).await;
    for (token, expected) in [
        (&token(json!({ "alg": "RS512" }), json!({})).await, "201"),
        (
            &token(json!({ "alg": "RS256" }), json!({ "exp": null })).await,
            "401 ACCESS_TOKEN_CLAIM_MISSING access-token-claim: exp",
        ),
        (&token(json!({ "alg": "none" }), json!({})).await, "401"),
        (&token(json!({ "alg": "HS256" }), json!({})).await, "401"),
        (&free5gc, "401"),
    ] {
        assert_eq!(status(token).await, expected);
    }
    member.restart_with(json!({ "sbi": { "oauth2": { "accept_empty_claims": true } } })).await.unwrap();
    assert_eq!(status(&free5gc).await, "201");
}
