//! An NRF: registration, discovery and tokens (TS 29.510). It grants whatever a registered NF asks for.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use jsonwebtoken::{Algorithm, EncodingKey, Header};
use kedge_sbi::{
    Answer, Api, ApiRoot, Cause, DateTime, Method, Request, Response, Router, StatusCode, header,
};
use parking_lot::Mutex;
use rcgen::{KeyPair, PublicKeyData};
use serde_json::{Value, json};

use crate::rig::merge;

const TOKEN_SECONDS: i64 = 3600;

pub struct Nrf {
    /// By NF instance id.
    pub profiles: Mutex<BTreeMap<String, Value>>,
    heartbeat_seconds: u32,
    key: KeyPair,
}

impl Nrf {
    pub const INSTANCE_ID: &str = "5f0e1b7c-6a3d-4c58-9b21-0d4f7e8a9c11";

    pub fn new(heartbeat_seconds: u32) -> anyhow::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            profiles: Mutex::default(),
            heartbeat_seconds,
            key: KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?,
        }))
    }

    pub fn serve(self: &Arc<Self>, router: Router) -> Router {
        const INSTANCE: &str = "/nf-instances/{id}";
        router
            .with(
                Api::new("/nnrf-nfm/v1", self)
                    .on(Method::PUT, INSTANCE, register)
                    .on(Method::PATCH, INSTANCE, heartbeat)
                    .on(Method::DELETE, INSTANCE, deregister),
            )
            .with(Api::new("/nnrf-disc/v1", self).on(Method::GET, "/nf-instances", discover))
            .with(Api::new("/oauth2", self).on(Method::POST, "/token", grant_token))
    }

    /// Lists a peer that does not register itself, and returns its NF instance id.
    pub fn add(&self, nf_type: &str, services: &[&str], root: &ApiRoot) -> String {
        let id = format!("{:08x}-0000-4000-8000-{:012x}", rand::random::<u32>(), root.port());
        let (scheme, name) = (if root.is_tls() { "https" } else { "http" }, root.host());
        let service = |service| json!({ "serviceName": service, "scheme": scheme, "nfServiceStatus": "REGISTERED", "fqdn": name, "ipEndPoints": [{ "port": root.port() }] });
        let profile = json!({ "nfInstanceId": id, "nfType": nf_type, "nfStatus": "REGISTERED", "nfServices": services.iter().map(service).collect::<Value>() });
        self.profiles.lock().insert(id.clone(), profile);
        id
    }

    /// In PEM, for `sbi.oauth2.keys`.
    pub fn public_key(&self) -> String {
        use base64::{Engine, prelude::BASE64_STANDARD};
        format!(
            "-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n",
            BASE64_STANDARD.encode(self.key.subject_public_key_info())
        )
    }

    /// A token from this NRF that is valid for an hour, unless `claims` say otherwise.
    pub fn token(&self, claims: Value) -> anyhow::Result<String> {
        let mut all =
            json!({ "iss": Self::INSTANCE_ID, "exp": DateTime::now().micros() / 1_000_000 + TOKEN_SECONDS });
        merge(&mut all, claims);
        Ok(jsonwebtoken::encode(
            &Header::new(Algorithm::ES256),
            &all,
            &EncodingKey::from_ec_der(self.key.serialized_der()),
        )?)
    }
}

fn fields(form: &str) -> HashMap<&str, String> {
    let decoded = |value: &str| {
        percent_encoding::percent_decode_str(&value.replace('+', " ")).decode_utf8_lossy().into_owned()
    };
    form.split('&')
        .filter_map(|field| field.split_once('='))
        .map(|(name, value)| (name, decoded(value)))
        .collect()
}

async fn register(nrf: Arc<Nrf>, request: Request) -> Answer {
    let mut profile: Value = request.json()?;
    merge(&mut profile, json!({ "heartBeatTimer": nrf.heartbeat_seconds }));
    let mut response = Response::ok(&profile).with_header(header::LOCATION, &request.path);
    if nrf.profiles.lock().insert(request.variable("id")?, profile).is_none() {
        response.status = StatusCode::CREATED;
    }
    Ok(response)
}

async fn heartbeat(nrf: Arc<Nrf>, request: Request) -> Answer {
    let is_known = nrf.profiles.lock().contains_key(&request.variable::<String>("id")?);
    is_known.then(Response::no_content).ok_or(Cause::NotFound.because("no such instance"))
}

async fn deregister(nrf: Arc<Nrf>, request: Request) -> Answer {
    nrf.profiles.lock().remove(&request.variable::<String>("id")?);
    Ok(Response::no_content())
}

async fn discover(nrf: Arc<Nrf>, request: Request) -> Answer {
    let query = fields(request.path.split_once('?').unwrap_or_default().1);
    let nf_type = query.get("target-nf-type").filter(|_| query.contains_key("requester-nf-type"));
    let nf_type = json!(nf_type.ok_or(Cause::UnspecifiedMsgFailure.because("both NF types are needed"))?);
    let plmns: Option<Value> = query.get("target-plmn-list").and_then(|list| serde_json::from_str(list).ok());
    let fits = |profile: &&Value| {
        profile.get("nfType") == Some(&nf_type)
            && (plmns.is_none() || profile.get("plmnList") == plmns.as_ref())
    };
    Ok(Response::ok(
        &json!({ "validityPeriod": 30, "nfInstances": nrf.profiles.lock().values().filter(fits).collect::<Vec<_>>() }),
    ))
}

async fn grant_token(nrf: Arc<Nrf>, request: Request) -> Answer {
    let form = String::from_utf8_lossy(&request.body);
    let form = fields(&form);
    let consumer = form.get("nfInstanceId").filter(|id| nrf.profiles.lock().contains_key(*id));
    let consumer = consumer.ok_or(Cause::UnspecifiedMsgFailure.because("the consumer is not registered"))?;
    let token =
        nrf.token(json!({ "sub": consumer, "aud": form.get("targetNfType"), "scope": form.get("scope") }));
    let token = token.map_err(|error| Cause::SystemFailure.because(error.to_string()))?;
    Ok(Response::ok(&json!({ "access_token": token, "token_type": "Bearer", "expires_in": TOKEN_SECONDS })))
}
