//! Other people's clients, and the recorded messages of Open5GS.

use std::fs;

use kedge_lab::{Challenge, UdmConfig};
use tokio::process::Command;

use crate::support::*;

/// Runs a client that prints the body of the response.
async fn run(client: &[&str], method: &str, url: &str, body: Option<String>) -> Value {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut command = Command::new(client[0]);
    command.args(&client[1..]).args(["-H", "content-type: application/json", url]);
    let path = file.path().display();
    let (method, data) = match client[0] {
        "curl" => (format!("-X{method}"), ["--data-binary".to_owned(), format!("@{path}")]),
        _ => (format!("-H:method: {method}"), ["--data".to_owned(), path.to_string()]),
    };
    if let Some(body) = body {
        fs::write(&file, body).unwrap();
        command.args(data);
    }
    let output =
        command.arg(method).output().await.unwrap_or_else(|error| panic!("{} is needed: {error}", client[0]));
    assert!(output.status.success(), "{client:?}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap_or_default()
}

#[tokio::test]
async fn curl_and_nghttp_do_the_whole_job() {
    let core = Core::new();
    let member = core.member(json!({})).await;
    for client in
        [&["curl", "-sS", "--http2-prior-knowledge"][..], &["curl", "-sS", "--http1.1"], &["nghttp"]]
    {
        let post = async |path: &str, body: Value| {
            run(client, "POST", &member.sbi.join(path).to_string(), Some(body.to_string())).await
        };
        let (mut ue, network) = (Ue::numbered(1), NETWORK.parse().unwrap());
        let challenge =
            Challenge::from_json(&post(AUTHENTICATIONS, authentication_info(&ue.identity())).await).unwrap();
        let (res_star, k_ausf) = ue.respond(&network, &challenge.rand, &challenge.autn).unwrap();
        let link = challenge.link.to_string();
        let result = run(client, "PUT", &link, Some(json!({ "resStar": res_star }).to_string())).await;
        assert_eq!(result["kseaf"], json!(k_ausf.k_seaf(&network)));

        ue.k_ausf = Some(k_ausf);
        let retrieval = json!({ "afId": AF_ID, "aKId": ue.a_kid().unwrap() });
        assert_eq!(
            post(RETRIEVE, retrieval.clone()).await["kaf"],
            json!(ue.k_af(&AF_ID.parse().unwrap()).unwrap())
        );
        post(REMOVE, json!({ "supi": ue.supi })).await;
        assert_eq!(post(RETRIEVE, retrieval).await["cause"], "K_AKMA_NOT_PRESENT");
        assert_eq!(run(client, "DELETE", &link, None).await, Value::Null);
        assert_eq!(run(client, "DELETE", &link, None).await["cause"], "CONTEXT_NOT_FOUND");
        assert_eq!(post(REMOVE, json!({ "padding": "x".repeat(100_000) })).await["status"], 413);
    }
}

/// Plays the recorded AMF and UDM against Kedge, and compares its answers with those of Open5GS's AUSF.
#[tokio::test]
#[ignore = "needs a recording; set OPEN5GS_WIRE to its path"]
async fn recorded_open5gs_traffic_gets_the_same_keys() {
    const SCENARIOS: [&str; 8] = [
        "success-null-suci",
        "deregistration",
        "success-profile-a-suci",
        "resynchronisation",
        "unknown-subscriber",
        "wrong-res-star",
        "success-by-supi",
        "eap-aka-prime-subscriber",
    ];
    let wire: Value =
        serde_json::from_slice(&fs::read(std::env::var("OPEN5GS_WIRE").unwrap()).unwrap()).unwrap();
    let is_played = |exchange: &&Value| {
        exchange["mode"] == "direct" && SCENARIOS.iter().any(|name| exchange["scenario"] == *name)
    };
    let exchanges: Vec<_> = wire["exchanges"].as_array().unwrap().iter().filter(is_played).cloned().collect();
    let core = Core::with(UdmConfig::default());
    let member = core.member(json!({ "plmn": wire["subscriber"]["plmn"] })).await;
    let (mut link, mut keys) = (String::new(), 0);

    for (index, exchange) in exchanges.iter().enumerate().filter(|(_, exchange)| exchange["to"] == "AUSF") {
        let udm =
            exchanges[index..].iter().find(|later| later["from"] == "AUSF" && later["to"] == "UDM").unwrap();
        let (response, calls) = (recorded_response(udm, &core), core.udm.requests("").len());
        // Open5GS's UDM refuses every event without `success`.
        core.udm.answer(move |request| match request.json::<Value>().unwrap()["success"].as_bool() {
            Some(false) => Some(Response::new(StatusCode::BAD_REQUEST)),
            _ => Some(response.clone()),
        });

        let method: Method = exchange["method"].as_str().unwrap().parse().unwrap();
        let mut played =
            request(method.clone(), if method == Method::POST { AUTHENTICATIONS } else { &link });
        if !exchange["body"].is_null() {
            played = played.with_body(&exchange["body"]);
        }
        for (name, value) in exchange["headers"].as_object().unwrap() {
            // The sender's timestamp would put the request's deadline in the past.
            if !name.starts_with(':') && name != "content-length" && name != "3gpp-sbi-sender-timestamp" {
                played = played.with_header(name.parse().unwrap(), value.as_str().unwrap());
            }
        }
        let response = send(&member.sbi, played).await;
        let (ours, theirs) = (body(&response), &exchange["response_body"]);
        if method == Method::PUT && exchange["scenario"] == "wrong-res-star" {
            // Open5GS answers 400 here, against TS 29.509.
            assert_eq!(ours, json!({ "authResult": "AUTHENTICATION_FAILURE" }));
        } else {
            assert_eq!(json!(response.status.as_u16()), exchange["status"], "{exchange}");
            for attribute in ["authType", "5gAuthData", "authResult", "supi", "kseaf"] {
                assert_eq!(ours[attribute], theirs[attribute], "{exchange}");
            }
        }
        keys += usize::from(ours["kseaf"].is_string());
        if let Some(href) = ours["_links"]["5g-aka"]["href"].as_str() {
            link = href.strip_prefix(member.sbi.as_str()).unwrap().into();
        }

        let matches = |sent: &Value| {
            ["success", "authRemovalInd", "resynchronizationInfo", "servingNetworkName"]
                .iter()
                .all(|name| sent[name] == udm["body"][name])
        };
        eventually("the UDM gets what it got then", async || {
            core.udm.bodies("")[calls..].iter().any(matches).then_some(())
        })
        .await;
        assert!(core.udm.requests("")[calls].path.starts_with(udm["path"].as_str().unwrap()));
    }
    assert_eq!(keys, 4);
}

fn recorded_response(exchange: &Value, core: &Core) -> Response {
    let response = Response::new(StatusCode::from_u16(exchange["status"].as_u64().unwrap() as u16).unwrap());
    let response = match &exchange["response_body"] {
        Value::Null => response,
        body => response.with_body_as("application/json", body),
    };
    match exchange["response_headers"]["location"].as_str() {
        Some(location) => response.with_header(
            header::LOCATION,
            core.udm.root.join(location.parse::<kedge_sbi::Uri>().unwrap().path()),
        ),
        None => response,
    }
}
