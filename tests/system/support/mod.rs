//! What the tests have in common.

mod peer;
pub(crate) mod secured;
mod transcript;

use std::time::Duration;

use futures_util::{StreamExt, stream};
pub(crate) use kedge_lab::{
    Af, Amf, Caller, Failure, Ue,
    rig::{Authority, Fault, Member, Proxy, Redis, Signal, Topology, free_address},
};
use kedge_lab::{
    Bsf, Udm, UdmConfig,
    rig::{self, Program},
};
use kedge_sbi::{ApiRoot, Client, Deadline};
pub(crate) use kedge_sbi::{Method, Request, Response, StatusCode, header};
pub(crate) use serde_json::{Value, json};

pub(crate) use self::peer::Peer;

pub(crate) const AUTHENTICATIONS: &str = "/nausf-auth/v1/ue-authentications";
pub(crate) const REGISTER: &str = "/naanf-akma/v1/register-anchorkey";
pub(crate) const RETRIEVE: &str = "/naanf-akma/v1/retrieve-applicationkey";
pub(crate) const REMOVE: &str = "/naanf-akma/v1/remove-context";

pub(crate) const NEF_RETRIEVE: &str = "/3gpp-akma/v1/retrieve";
pub(crate) const PROSE_KEYS: &str = "/npkmf-keyrequest/v1/prose-keys/request";
pub(crate) const SUCI: &str = "suci-0-001-01-0000-0-0-0000000001";
pub(crate) const NETWORK: &str = "5G:mnc001.mcc001.3gppnetwork.org";
pub(crate) const AF_ID: &str = "app.example.com.0100000002";

pub(crate) fn kedge() -> Program {
    Program::at(env!("CARGO_BIN_EXE_kedge-under-test"))
}

/// The network around the members under test.
pub(crate) struct Core {
    /// It is the BSF too.
    pub udm: Peer,
}

impl Core {
    pub(crate) fn new() -> Self {
        Self::with(UdmConfig::default())
    }

    pub(crate) fn with(config: UdmConfig) -> Self {
        let udm = Udm::new(config);
        Self { udm: Peer::new(Bsf::serve(&udm, udm.router())) }
    }

    /// The usual configuration, with `settings` laid over it.
    pub(crate) fn config(&self, settings: Value) -> Value {
        let mut config = json!({
            "peers": { "udm": self.udm.root, "bsf": self.udm.root },
            "aanf": { "afs": [{ "fqdn": "*.example.com" }] },
            "set": { "drain_time": "200ms" },
        });
        rig::merge(&mut config, settings);
        config
    }

    pub(crate) async fn member(&self, settings: Value) -> Member {
        Member::start(&kedge(), self.config(settings)).await.unwrap()
    }

    /// Members `m0`, `m1` and so on, once they all see each other.
    pub(crate) async fn set(&self, redis: &Redis, size: usize, settings: Value) -> Vec<Member> {
        let mut members = Vec::new();
        for index in 0..size {
            let mut config = json!({ "store": redis.store(), "set": { "member": format!("m{index}") } });
            rig::merge(&mut config, settings.clone());
            members.push(self.member(config).await);
        }
        all_see(&members, size).await;
        members
    }
}

pub(crate) async fn all_see(members: &[Member], count: usize) {
    for member in members {
        eventually("the members see each other", async || (member.members_up().await == count).then_some(()))
            .await;
    }
}

pub(crate) async fn eventually<T>(what: &str, check: impl AsyncFnMut() -> Option<T>) -> T {
    rig::eventually(what, check).await.unwrap()
}

pub(crate) fn caller<'a>(members: impl IntoIterator<Item = &'a Member>) -> Caller {
    Caller::new(members.into_iter().map(|member| member.sbi.clone())).observed_by(transcript::response)
}

pub(crate) fn amf<'a>(members: impl IntoIterator<Item = &'a Member>) -> Amf {
    Amf::new(caller(members))
}

pub(crate) fn af<'a>(members: impl IntoIterator<Item = &'a Member>) -> Af {
    Af::new("app.example.com".parse().unwrap(), caller(members))
}

pub(crate) fn request(method: Method, path: &str) -> Request {
    Request::new(method, path, Deadline::after(Duration::from_secs(30)))
}

/// One exchange, in which no redirect is followed.
pub(crate) async fn send(root: &ApiRoot, request: Request) -> Response {
    let response = Client::default().exchange(&root.join(&request.path), &request).await.unwrap();
    transcript::response(&request, &response);
    response
}

pub(crate) async fn post(member: &Member, path: &str, body: Value) -> Response {
    send(&member.sbi, request(Method::POST, path).with_body(&body)).await
}

pub(crate) fn authentication_info(identity: &str) -> Value {
    json!({ "supiOrSuci": identity, "servingNetworkName": NETWORK })
}

/// `base` with the attributes of `over`.
pub(crate) fn with(mut base: Value, over: Value) -> Value {
    rig::merge(&mut base, over);
    base
}

pub(crate) fn body(response: &Response) -> Value {
    serde_json::from_slice(&response.body).unwrap_or_default()
}

/// A response in brief, such as `400 MANDATORY_IE_MISSING /supiOrSuci`. A refusal must be well formed.
#[track_caller]
pub(crate) fn summary(response: &Response) -> String {
    if response.status.as_u16() < 400 {
        return response.status.as_str().into();
    }
    let problem = body(response);
    assert_eq!(response.header(header::CONTENT_TYPE), Some("application/problem+json"));
    assert_eq!(problem["status"], response.status.as_u16());
    summarise(&problem)
}

/// The same for a procedure of the lab that should have been refused.
#[track_caller]
pub(crate) fn refusal<T: std::fmt::Debug>(result: Result<T, Failure>) -> String {
    match result {
        Err(Failure::Refused { problem, .. }) => summarise(&problem),
        other => panic!("expected a refusal, and got {other:?}"),
    }
}

#[track_caller]
fn summarise(problem: &Value) -> String {
    assert!(problem["detail"].as_str().is_some_and(|detail| !detail.is_empty()), "{problem}");
    let parts =
        [&problem["cause"], &problem["invalidParams"][0]["param"]].into_iter().filter_map(Value::as_str);
    parts.fold(problem["status"].to_string(), |summary, part| format!("{summary} {part}"))
}

/// Runs `task` for each number, 32 at a time.
pub(crate) async fn for_each<T>(numbers: std::ops::Range<u32>, task: impl AsyncFn(u32) -> T) -> Vec<T> {
    stream::iter(numbers).map(|number| task(number)).buffered(32).collect().await
}

pub(crate) async fn resident_actors(member: &Member) -> u64 {
    let status = member.status().await;
    status["resident_actors"].as_object().unwrap().values().filter_map(Value::as_u64).sum()
}

/// The keys of a single Redis, apart from the naming key and the leases.
pub(crate) fn stored_keys(redis: &Redis) -> Vec<String> {
    let keys: Vec<String> = redis.nodes[0].query("KEYS *").unwrap();
    keys.into_iter().filter(|key| !key.contains("}_:") && !key.contains("}@:")).collect()
}

/// A phone that has just authenticated.
pub(crate) async fn registered(member: &Member, number: u32) -> Ue {
    let mut ue = Ue::numbered(number);
    amf([member]).authenticate(&mut ue).await.unwrap();
    ue
}

/// Runs a program, and returns what it printed: as an error if it failed, then with its standard error.
pub(crate) async fn output(command: impl Into<tokio::process::Command>) -> Result<String, String> {
    let output = command.into().output().await.unwrap();
    let [printed, complaints] =
        [output.stdout, output.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    if output.status.success() { Ok(printed) } else { Err(printed + &complaints) }
}

/// Runs an operator's command with this member's configuration.
pub(crate) async fn operate(member: &Member, line: &str) -> Result<String, String> {
    let mut command = member.command();
    command.args(line.split(' '));
    output(command).await
}

pub(crate) async fn operate_json(member: &Member, line: &str) -> Value {
    serde_json::from_str(&operate(member, &format!("{line} --json")).await.unwrap()).unwrap()
}

/// The sum of the samples at `/metrics` whose line has all of `parts`.
pub(crate) async fn metric(member: &Member, parts: &[&str]) -> f64 {
    let page = String::from_utf8(member.get("/metrics").await.unwrap().body.into()).unwrap();
    let samples =
        page.lines().filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)));
    samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}
