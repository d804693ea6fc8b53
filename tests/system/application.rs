//! Ua*: plain curl logs in to the lab's application with an AKMA key (TS 33.535 6.5).

use kedge_lab::{Application, Visitor, password};
use tokio::process::Command;

use crate::{
    roaming::{callback, home_only, reports},
    support::*,
};

/// With the key of `key_of`, or with no credentials. The output has all response headers.
async fn curl(application: &Application, ue: &Ue, key_of: Option<&str>) -> String {
    let (host, port) = (application.fqdn().as_str(), application.address.port());
    let mut curl = Command::new("curl");
    curl.args(["-sSi", "--tls13-ciphers", "TLS_CHACHA20_POLY1305_SHA256", "--cacert"])
        .arg(&application.ca_file);
    curl.args(["--resolve", &format!("{host}:{port}:127.0.0.1"), &format!("https://{host}:{port}/")]);
    if let Some(af) = key_of {
        let k_af = ue.k_af(&format!("{af}.0100011303").parse().unwrap()).unwrap();
        curl.args(["--digest", "-u", &format!("{}:{}", ue.a_kid().unwrap().as_str(), password(&k_af))]);
    }
    output(curl).await.unwrap()
}

#[tokio::test]
async fn curl_logs_in_directly_and_through_the_nef_until_the_ue_roams() {
    let core = Core::new();
    let nef = json!({ "roles": ["ausf", "aanf", "nef"], "nef": { "afs": [{ "fqdn": "outside.example.com", "identity": "gpsi" }] } });
    let member = core.member(with(home_only(), nef)).await;
    let outside = Af {
        outside: true,
        ..Af::new("outside.example.com".parse().unwrap(), Caller::new([member.nef.clone()]))
    };

    for (number, af, welcome) in
        [(1, af([&member]), r#""welcome":"imsi-001010000000001""#), (2, outside, r#""welcome":"extid-"#)]
    {
        let (ue, application) = (
            registered(&member, number).await,
            Application::start(af, ([127, 0, 0, 1], 0).into(), "127.0.0.1").unwrap(),
        );
        let (fqdn, own) = (application.fqdn().as_str(), Some(application.fqdn().as_str()));
        assert!(
            curl(&application, &ue, None)
                .await
                .contains(&format!(r#"Digest realm="3GPP-bootstrapping-akma@{fqdn}""#))
        );
        assert!(curl(&application, &ue, Some("other.example.com")).await.contains("the password is wrong"));
        assert!(curl(&application, &ue, own).await.contains(welcome));

        let asked = metric(&member, &["kedge_request_duration_seconds_count", "/retrieve"]).await;
        assert!(curl(&application, &ue, own).await.contains(welcome));
        assert_eq!(
            metric(&member, &["kedge_request_duration_seconds_count", "/retrieve"]).await,
            asked,
            "the key is cached"
        );

        Visitor::default().log_in(&ue, &application).await.unwrap();
        post(&member, &callback(&core), reports("234-15", json!({}))).await;
        eventually("the session ends", async || {
            (!application.has_session(&ue.a_kid().unwrap())).then_some(())
        })
        .await;
        assert!(curl(&application, &ue, own).await.contains("ROAMING_AKMA_SERVICE_DENIED"));
    }
}
