//! Traces, metrics and logs.

use std::{collections::HashSet, sync::Arc};

use opentelemetry_proto::tonic::{
    collector::{
        metrics::v1::{
            ExportMetricsServiceRequest, ExportMetricsServiceResponse,
            metrics_service_server::{MetricsService, MetricsServiceServer},
        },
        trace::v1::{
            ExportTraceServiceRequest, ExportTraceServiceResponse,
            trace_service_server::{TraceService, TraceServiceServer},
        },
    },
    trace::v1::Span,
};
use parking_lot::Mutex;
use tonic::{
    Status,
    transport::{Server, server::TcpIncoming},
};

use crate::{routing::ue_of, support::*};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

#[derive(Default)]
struct Collector {
    spans: Mutex<Vec<Span>>,
    metrics: Mutex<String>,
}

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: tonic::Request<ExportTraceServiceRequest>,
    ) -> Result<tonic::Response<ExportTraceServiceResponse>, Status> {
        let scopes =
            request.into_inner().resource_spans.into_iter().flat_map(|resource| resource.scope_spans);
        self.spans.lock().extend(scopes.flat_map(|scope| scope.spans));
        Ok(ExportTraceServiceResponse::default().into())
    }
}

#[tonic::async_trait]
impl MetricsService for Collector {
    async fn export(
        &self,
        request: tonic::Request<ExportMetricsServiceRequest>,
    ) -> Result<tonic::Response<ExportMetricsServiceResponse>, Status> {
        *self.metrics.lock() += &format!("{:?}", request.get_ref());
        Ok(ExportMetricsServiceResponse::default().into())
    }
}

#[tokio::test]
async fn a_forwarded_authentication_is_one_trace_and_nothing_exported_names_a_key_or_a_subscriber() {
    let (core, redis, collector, address) = (
        Core::new(),
        Redis::start(Topology::Single).await.unwrap(),
        Arc::new(Collector::default()),
        free_address().unwrap(),
    );
    let services = Server::builder()
        .add_service(TraceServiceServer::from_arc(collector.clone()))
        .add_service(MetricsServiceServer::from_arc(collector.clone()));
    tokio::spawn(services.serve_with_incoming(TcpIncoming::bind(address).unwrap()));
    let telemetry =
        json!({ "otlp_endpoint": format!("http://{address}"), "sample_ratio": 0.0, "export_interval": "1s" });
    let members = core
        .set(&redis, 2, json!({ "telemetry": telemetry, "log": { "level": "debug", "format": "json" } }))
        .await;
    let traced = |method, path: &str, body: Value| {
        request(method, path)
            .with_body(&body)
            .with_header("traceparent".parse().unwrap(), format!("00-{TRACE}-00f067aa0ba902b7-01"))
    };

    let mut ue = Ue::numbered(ue_of(&members, 1).await);
    let context = body(
        &send(&members[0].sbi, traced(Method::POST, AUTHENTICATIONS, authentication_info(&ue.identity())))
            .await,
    );
    let challenge = kedge_lab::Challenge::from_json(&context).unwrap();
    let (res_star, k_ausf) = ue.respond(&NETWORK.parse().unwrap(), &challenge.rand, &challenge.autn).unwrap();
    let result = body(
        &send(&members[0].sbi, traced(Method::PUT, challenge.link.path(), json!({ "resStar": res_star })))
            .await,
    );
    ue.k_ausf = Some(k_ausf.clone());
    let key = body(
        &send(
            &members[1].sbi,
            traced(Method::POST, RETRIEVE, json!({ "afId": AF_ID, "aKId": ue.a_kid().unwrap() })),
        )
        .await,
    );
    registered(&members[0], 9999).await;

    let path_of = |span: &Span, all: &[Span]| {
        let line = std::iter::successors(Some(span), |span| {
            all.iter().find(|parent| parent.span_id == span.parent_span_id)
        });
        line.map(|span| span.name.rsplit('/').next().unwrap().to_owned()).collect::<Vec<_>>().join(" < ")
    };
    let expected = [
        "UDM < ue-authentications",
        "store write < ausf.await < Forward < forward < ue-authentications",
        "store write < ausf.confirm < Forward < forward < 5g-aka-confirmation",
        "UDM < ausf.confirm < Forward < forward < 5g-aka-confirmation",
    ];
    let spans = eventually("the spans have come", async || {
        let spans = collector.spans.lock().clone();
        let paths: HashSet<_> = spans.iter().map(|span| path_of(span, &spans)).collect();
        expected.iter().all(|path| paths.contains(*path)).then_some(spans)
    })
    .await;
    assert!(spans.iter().all(|span| hex::encode(&span.trace_id) == TRACE), "the others were not sampled");
    assert!(
        core.udm.requests("generate-auth-data")[0].headers["traceparent"].to_str().unwrap().contains(TRACE)
    );
    eventually("the metrics have come", async || {
        collector.metrics.lock().contains("kedge.authentications").then_some(())
    })
    .await;

    let log = members[0].process.log() + &members[1].process.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let audit: Vec<_> = lines.iter().filter(|line| line["message"] == "application key given").collect();
    assert_eq!((audit.len(), &audit[0]["af"], &audit[0]["trace_id"]), (1, &json!(AF_ID), &json!(TRACE)));
    assert_eq!(
        audit[0]["ue"],
        operate_json(&members[0], &format!("ue show {}", ue.supi.as_str())).await["name_in_logs"]
    );

    let everything = format!("{log}{spans:?}{}", collector.metrics.lock());
    for secret in [
        &json!(ue.supi.bare()),
        &json!(k_ausf),
        &json!(k_ausf.k_akma(&ue.supi)),
        &result["kseaf"],
        &key["kaf"],
    ] {
        assert!(!everything.contains(secret.as_str().unwrap()), "{secret}");
    }
}

#[tokio::test]
async fn metrics_count_what_happens_while_the_collector_hangs() {
    let (core, hanging) = (Core::new(), Peer::listening());
    let proxy = Proxy::to(([127, 0, 0, 1], hanging.root.port()).into()).await.unwrap();
    proxy.set(Fault::HoldAll);
    let mut member = core.member(json!({ "telemetry": { "otlp_endpoint": format!("http://{}", proxy.address), "sample_ratio": 1.0, "export_interval": "1s" } })).await;
    let amf = amf([&member]);
    for_each(0..300, async |number| amf.authenticate(&mut Ue::numbered(number)).await.unwrap()).await;
    core.udm.answer_with("auth-events", kedge_sbi::Cause::NfCongestion.because("down").into());
    amf.confirm(&amf.challenge(SUCI, None).await.unwrap().link, None).await.unwrap();
    amf.challenge("imsi-001019000000000", None).await.unwrap_err();

    for (parts, expected) in [
        (&["kedge_authentications_total", "5G_AKA", "success"][..], 300),
        (&["kedge_authentications_total", "failure"], 1),
        (&["kedge_authentications_total", "USER_NOT_FOUND"], 1),
        (
            &[
                "kedge_request_duration_seconds_count",
                "operation=\"POST /nausf-auth/v1/ue-authentications\"",
                "status=\"201\"",
            ],
            301,
        ),
        (&["kedge_peer_call_duration_seconds_count", "UDM", "status=\"404\""], 1),
        (&["kedge_follow_up_backlog", "AUSF"], 1),
        (&["kedge_peers", "UDM", "\"up\""], 1),
        (&["kedge_partitions"], 256),
        (&["kedge_store_up"], 1),
    ] {
        eventually(&format!("{parts:?} is {expected}"), async || {
            (metric(&member, parts).await == f64::from(expected)).then_some(())
        })
        .await;
    }
    member.drain().await.unwrap();
}
