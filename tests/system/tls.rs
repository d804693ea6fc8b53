//! TLS on the SBI, between members and towards peers.

use std::{fs, net::TcpListener, sync::Arc};

use kedge_lab::{Udm, UdmConfig};
use kedge_sbi::{ApiRoot, Limits, ListenerTls, Server};
use tokio::process::Command;

use crate::support::{secured::*, *};

#[tokio::test]
async fn a_set_runs_on_mutual_tls_throughout() {
    let (secured, redis, listener) = (
        Secured::new(),
        Redis::start(Topology::Single).await.unwrap(),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let (udm, tls) = (
        ApiRoot::of(listener.local_addr().unwrap(), true),
        serde_json::from_value::<ListenerTls>(secured.tls()).unwrap(),
    );
    let router = Arc::new(Udm::new(UdmConfig::default()).router());
    let _udm =
        Server::start_with(listener, Some(tls.load("udm").unwrap()), router, Limits::default(), &[]).unwrap();
    let mut members =
        Core::new().set(&redis, 2, json!({ "sbi": { "tls": secured.tls(), "core_clients": ["amf.example.org"] }, "peers": { "udm": udm } })).await;

    let as_client = |host| caller([&members[0]]).dialling(secured.client(host));
    let (amf, af) = (
        Amf::new(as_client("amf.example.org")),
        Af::new("app.example.com".parse().unwrap(), as_client("app.example.com")),
    );
    for mut ue in (0..20).map(Ue::numbered) {
        assert!(amf.authenticate(&mut ue).await.unwrap().link.root().is_tls());
        af.agree_on_key(&ue).await.unwrap();
    }
    let routed = async |how| metric(&members[0], &["kedge_routed_total", how]).await;
    assert!(routed("fallback").await < routed("forward").await, "no forwarded command was answered");

    let (grpc, anonymous) = (ApiRoot::of(members[0].grpc, true), secured.dialler(None));
    let stranger = secured.dialler(Some(&Authority::new().unwrap().issue(&["127.0.0.1"]).unwrap()));
    let health = || request(Method::POST, "/grpc.health.v1.Health/Check");
    assert!(send_as(&secured.client("member"), None, &grpc, health()).await.is_ok());
    for (dialler, root) in
        [(&anonymous, &grpc), (&stranger, &grpc), (&anonymous, &ApiRoot::of(members[0].grpc, false))]
    {
        assert!(send_as(dialler, None, root, health()).await.unwrap_err().was_never_delivered());
    }

    // A UDM that another authority vouches for is not called.
    members[1].process.kill();
    let other = Authority::new().unwrap();
    members[0].restart_with(json!({ "peers": { "tls": { "ca_file": other.ca_file } } })).await.unwrap();
    let amf = Amf::new(caller([&members[0]]).dialling(secured.client("amf.example.org")));
    assert_eq!(refusal(amf.authenticate(&mut Ue::numbered(1)).await), "504 UPSTREAM_SERVER_ERROR");
}

#[tokio::test]
async fn certificates_and_authorities_are_replaced_without_a_restart() {
    let (core, old, new) = (Core::new(), Secured::new(), Secured::new());
    let member =
        core.member(json!({ "sbi": { "tls": old.tls(), "core_clients": ["amf.example.org"] } })).await;
    let old_authority = old.authority.ca_file.with_file_name("kept.pem");
    fs::copy(&old.authority.ca_file, &old_authority).unwrap();
    let curl = async |trusted: &std::path::Path, client: &Secured| {
        let own = client.authority.issue(&["amf.example.org"]).unwrap();
        let mut curl = Command::new("curl");
        curl.args([
            "-sSf",
            "--json",
            &authentication_info(SUCI).to_string(),
            &member.sbi.join(AUTHENTICATIONS).to_string(),
        ]);
        curl.arg("--cacert").arg(trusted).arg("--cert").arg(own.cert_file).arg("--key").arg(own.key_file);
        output(curl).await
    };
    assert!(curl(&old_authority, &old).await.unwrap().contains("hxresStar"));
    assert!(curl(&old_authority, &new).await.is_err());

    fs::write(&old.server.cert_file, "half written").unwrap();
    eventually("the fault is noticed", async || {
        curl(&old_authority, &old).await.unwrap();
        member.process.log().contains("not usable").then_some(())
    })
    .await;
    for (from, to) in [
        (&new.server.cert_file, &old.server.cert_file),
        (&new.server.key_file, &old.server.key_file),
        (&new.authority.ca_file, &old.authority.ca_file),
    ] {
        fs::copy(from, to).unwrap();
    }
    eventually("the new ones are in use", async || curl(&new.authority.ca_file, &new).await.ok()).await;
    assert!(curl(&new.authority.ca_file, &old).await.is_err());
}
