//! The short form of everything. Times depend on the machine, so none is asserted.
#![cfg(test)]

use std::{fs, process::Command, sync::Arc};

use futures_util::future::BoxFuture;
use kedge_lab::{
    Udm, UdmConfig,
    rig::{self, Member, Program},
};
use kedge_sbi::{ApiRoot, Client, Request, Response, Service};
use serde_json::{Value, json};

const PROGRAM: &str = env!("CARGO_BIN_EXE_kedge-load");

/// Runs `kedge-load`, expects this exit code, and returns the report of this name.
fn report(line: &str, code: i32, name: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let output =
        Command::new(PROGRAM).args(line.split(' ')).arg("--out").arg(folder.path()).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{line}\n{printed}");
    assert!(folder.path().join(format!("{name}.html")).exists(), "{line}\n{printed}");
    serde_json::from_slice(&fs::read(folder.path().join(format!("{name}.json"))).unwrap()).unwrap()
}

/// Drills mostly wait, so a few run at once.
#[test]
fn a_single_fault_breaks_no_invariant() {
    let drill = |name: &str| {
        let report = report(&format!("drill {name} --short"), 0, &format!("drill-{name}"));
        assert_eq!(report["answered_writes_lost"], 0, "{name}");
        assert_ne!(report["marks"], json!([]), "{name}");
        if name.contains("primary") {
            assert_ne!(report["procedures_failed"], 0, "{name} must have been felt");
        }
    };
    let lanes: [&[&str]; 3] = [
        &["kill-primary-cluster", "partition-primary-cluster", "lose-udm"],
        &["kill-primary-sentinel", "partition-primary-sentinel", "isolate-member", "scale"],
        &["kill-member", "freeze-member", "cut-off-redis", "restart-in-turn"],
    ];
    std::thread::scope(|scope| {
        for lane in lanes {
            scope.spawn(move || lane.iter().copied().for_each(drill));
        }
    });
}

#[test]
fn drills_find_the_writes_that_an_unsafe_set_up_loses() {
    let report =
        report("drill kill-primary-sentinel --short --unsafe", 1, "drill-kill-primary-sentinel-unsafe");
    assert!(report["answered_writes_lost"].as_u64().unwrap() > 0);
}

#[test]
fn every_scenario_runs() {
    for scenario in ["5g-aka", "eap-aka", "akma", "sor", "prose", "mix", "storm"] {
        let line = format!("run {scenario} --rate 20 --surge 2 --duration 600ms --ues 20 --members 2");
        let load = &report(&line, 0, &format!("run-{scenario}"))["load"];
        assert_eq!(load["offered"], if scenario == "storm" { 16 } else { 12 }, "{load}");
        // A generator that is stalled sends less.
        let [succeeded, not_sent] = ["succeeded", "not_sent"].map(|count| load[count].as_u64().unwrap());
        assert!(succeeded > 0 && load["offered"] == succeeded + not_sent, "{load}");
    }
}

#[test]
fn benchmarks_measure_both_sides() {
    for (name, options, sides) in [
        ("aka", "--ues 8", ["kedge", "kedge_with_akma"]),
        ("retrieval", "--ues 8", ["kedge", "bare"]),
        ("forward", "--ues 8", ["local", "forwarded"]),
        ("scale", "--small 8 --large 16 --soak 200ms", ["small", "large"]),
    ] {
        let line = format!("bench {name} {options} --rounds 1 --round 300ms --in-flight 4");
        let report = report(&line, 0, &format!("bench-{name}"));
        assert!(sides.iter().all(|side| report["sides"][side]["cpu_us"]["total"].is_f64()), "{report}");
    }
    let overload = report(
        "bench overload --cpu-limit 50 --in-flight 4 --round 200ms --duration 300ms",
        0,
        "bench-overload",
    );
    assert!(overload["share_of_peak"].is_f64(), "{overload}");
    let threads = report("bench one-connection --duration 500ms --in-flight 8", 0, "bench-one-connection");
    assert_ne!(threads["cores_by_thread"], json!({}));
}

/// Passes requests on to an AUSF, and replaces the K_SEAF that it gives.
struct WrongKeys(ApiRoot, Client);

impl Service for WrongKeys {
    fn serve(&self, request: Request) -> BoxFuture<'_, Response> {
        Box::pin(async move {
            let body: Value = serde_json::from_slice(&request.body).unwrap_or_default();
            let passed = Request::new(request.method, request.path, request.deadline).with_body(&body);
            match self.1.send(&self.0, &passed).await {
                Ok(response) => {
                    let mut body: Value = serde_json::from_slice(&response.body).unwrap_or_default();
                    if let Some(key) = body.get_mut("kseaf") {
                        *key = json!("00".repeat(32));
                    }
                    Response::new(response.status).with_body_as("application/json", &body)
                }
                Err(error) => kedge_sbi::Problem::from(error).into(),
            }
        })
    }
}

#[tokio::test]
async fn a_wrong_key_from_another_ausf_fails_the_run() {
    let (_udm, udm) = rig::serve(Arc::new(Udm::new(UdmConfig::default()).router())).unwrap();
    let listen = rig::free_address().unwrap();
    let (_front, front) =
        rig::serve(Arc::new(WrongKeys(ApiRoot::of(listen, false), Client::default()))).unwrap();
    let config = json!({ "sbi": { "listen": listen, "advertise": front }, "peers": { "udm": udm } });
    let _member = Member::start(&Program::at(PROGRAM).behind("kedge"), config).await.unwrap();

    let line = format!("run 5g-aka --rate 10 --duration 300ms --sbi {front}");
    let report = tokio::task::spawn_blocking(move || report(&line, 1, "run-5g-aka")).await.unwrap();
    assert_eq!(report["load"]["wrong"], 3, "{report}");
}
