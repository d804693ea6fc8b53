//! Verifies access tokens (TS 33.501 13.4.1.1.2, TS 29.510 6.3.5.2.4).

use std::{num::NonZeroUsize, path::PathBuf, sync::Arc, time::Duration};

use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Validation};
use kedge_keys::{Plmn, ServingNetworkName};
use lru::LruCache;
use parking_lot::Mutex;
use rustls::pki_types::pem::SectionKind;
use serde::{Deserialize, de::IgnoredAny};
use x509_parser::{
    prelude::{FromDer, SubjectPublicKeyInfo, X509Certificate},
    public_key::PublicKey,
};

use super::ClientName;
use crate::{Cause, DateTime, Identity, Problem, Reloading, habits, pem};

/// For clocks that differ.
const LEEWAY: Duration = Duration::from_secs(5);
const MAX_REMEMBERED: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

/// The `oauth2` section of a listener.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OAuth2Config {
    keys: Vec<KeyFile>,
    /// Empty for whoever has one of the keys.
    #[serde(default)]
    issuers: Vec<String>,
    #[serde(default = "yes")]
    pub required: bool,
    #[serde(default)]
    pub operation_scopes: bool,
    #[serde(default)]
    pub accept_empty_claims: bool,
    /// The SCPs, whose certificates need not match the tokens that they pass on.
    #[serde(default)]
    pub(super) proxies: Vec<ClientName>,
}

fn yes() -> bool {
    true
}

/// Certificates or public keys in PEM, any number of them.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyFile {
    file: PathBuf,
    kid: Option<String>,
}

pub(super) struct Verifier {
    pub config: OAuth2Config,
    trust: Reloading<Trust>,
}

struct Trust {
    keys: Vec<(Option<String>, DecodingKey)>,
    /// Tokens whose signature is good. They are forgotten when the keys change.
    verified: Mutex<LruCache<String, Arc<Token>>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Token {
    iss: String,
    #[serde(rename = "sub")]
    pub subject: String,
    aud: Audience,
    scope: String,
    exp: i64,
    nbf: Option<i64>,
    pub consumer_plmn_id: Option<Plmn>,
    producer_plmn_id: Option<Plmn>,
    producer_nf_set_id: Option<String>,
    // Kedge's profiles have none of these, so a token that is limited to one is for another producer.
    producer_nf_service_set_id: Option<IgnoredAny>,
    producer_snpn_id: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Audience {
    One(String),
    Instances(Vec<String>),
}

fn invalid(why: &str) -> Problem {
    Cause::Unauthorized.because(format!("the access token {why}"))
}

impl Verifier {
    pub(super) fn new(section: &'static str, config: OAuth2Config) -> Result<Self, String> {
        let files = config.keys.clone();
        let trust =
            Reloading::new(config.keys.iter().map(|key| &key.file), move || Trust::load(section, &files))?;
        Ok(Self { config, trust })
    }

    pub(super) fn verify(&self, text: &str, producer: &Identity) -> Result<Arc<Token>, Problem> {
        let token = self.trust.current().open(text)?;
        let is_excused = |claim: &str| self.config.accept_empty_claims && habits::is_blank_claim(claim);
        let is_issuer = !token.iss.is_empty()
            && (self.config.issuers.is_empty()
                || self.config.issuers.iter().any(|issuer| issuer.eq_ignore_ascii_case(&token.iss)));
        let is_instance = |id: &String| id.parse() == Ok(producer.instance_id);
        let is_audience = match &token.aud {
            Audience::One(name) => name == producer.nf_type.as_str() || is_instance(name) || is_excused(name),
            Audience::Instances(ids) => ids.iter().any(is_instance),
        };
        let (now, at) =
            (DateTime::now(), |seconds: i64| DateTime::from_micros(seconds.saturating_mul(1_000_000)));

        if !is_issuer && !is_excused(&token.iss) {
            Err(invalid("is from an issuer that is not accepted"))
        } else if at(token.exp) + LEEWAY <= now || token.nbf.is_some_and(|start| at(start) > now + LEEWAY) {
            Err(invalid("has expired, or is not valid yet"))
        } else if !is_audience {
            Err(invalid("is for another audience"))
        } else if token.producer_plmn_id.as_ref().is_some_and(|plmn| *plmn != producer.plmn)
            || token.producer_snpn_id.is_some()
        {
            Err(invalid("is for another network"))
        } else if token
            .producer_nf_set_id
            .as_ref()
            .is_some_and(|set| !set.eq_ignore_ascii_case(&producer.set_id))
            || token.producer_nf_service_set_id.is_some()
        {
            Err(invalid("is for another set"))
        } else {
            Ok(token)
        }
    }
}

impl Trust {
    fn load(section: &str, files: &[KeyFile]) -> Result<Self, String> {
        let mut keys = Vec::new();
        for (index, KeyFile { file, kid }) in files.iter().enumerate() {
            let name = format!("{section}.keys[{index}].file");
            for (kind, der) in pem::all::<(SectionKind, Vec<u8>)>(&name, file)? {
                let key = public_key(kind, &der).ok_or_else(|| {
                    format!(
                        "{name} ({}): expected only certificates or public keys, for RSA or P-256",
                        file.display()
                    )
                })?;
                keys.push((kid.clone(), key));
            }
        }
        match keys.is_empty() {
            true => Err(format!("{section}.keys: expected at least one")),
            false => Ok(Self { keys, verified: Mutex::new(LruCache::new(MAX_REMEMBERED)) }),
        }
    }

    /// The claims, if one of the keys has signed them.
    fn open(&self, text: &str) -> Result<Arc<Token>, Problem> {
        if let Some(token) = self.verified.lock().get(text) {
            return Ok(token.clone());
        }
        let header = jsonwebtoken::decode_header(text).map_err(|_| invalid("is not a signed JWT"))?;
        let family = match header.alg {
            _ if header.jwk.is_some() => return Err(invalid("brings a key of its own")),
            Algorithm::ES256 => AlgorithmFamily::Ec,
            Algorithm::RS256 | Algorithm::RS512 => AlgorithmFamily::Rsa,
            _ => return Err(invalid("is not signed with ES256, RS256 or RS512")),
        };
        // Only the signature is checked here.
        let mut validation = Validation::new(header.alg);
        (validation.validate_exp, validation.validate_aud) = (false, false);
        validation.required_spec_claims.clear();

        let selected =
            header.kid.filter(|wanted| self.keys.iter().any(|(kid, _)| kid.as_ref() == Some(wanted)));
        let keys = self
            .keys
            .iter()
            .filter(|(kid, key)| (selected.is_none() || *kid == selected) && key.family() == family);
        let signed = keys
            .into_iter()
            .find_map(|(_, key)| jsonwebtoken::decode::<serde_json::Value>(text, key, &validation).ok());
        let claims = signed.ok_or_else(|| invalid("is not signed by a trusted key"))?.claims;

        if let Some(name) =
            ["iss", "sub", "aud", "scope", "exp"].into_iter().find(|name| claims.get(name).is_none())
        {
            return Err(Cause::AccessTokenClaimMissing
                .because("missing")
                .at(format!("access-token-claim: {name}")));
        }
        let token = Arc::new(Token::deserialize(claims).map_err(|_| invalid("has a malformed claim"))?);
        self.verified.lock().put(text.to_owned(), token.clone());
        Ok(token)
    }
}

fn public_key(kind: SectionKind, der: &[u8]) -> Option<DecodingKey> {
    let info = match kind {
        SectionKind::Certificate => X509Certificate::from_der(der).ok()?.1.tbs_certificate.subject_pki,
        SectionKind::PublicKey => SubjectPublicKeyInfo::from_der(der).ok()?.1,
        _ => return None,
    };
    match info.parsed().ok()? {
        PublicKey::RSA(_) => Some(DecodingKey::from_rsa_der(&info.subject_public_key.data)),
        PublicKey::EC(point) if point.key_size() == 256 => Some(DecodingKey::from_ec_der(point.data())),
        _ => None,
    }
}

impl Token {
    pub(super) fn has(&self, scope: &str) -> bool {
        self.scope.split(' ').any(|granted| granted == scope)
    }

    pub(super) fn has_any_below(&self, api: &str) -> bool {
        self.scope
            .split(' ')
            .any(|granted| granted.strip_prefix(api).is_some_and(|rest| rest.starts_with(':')))
    }
}

impl super::Principal {
    /// Whether its token allows it to ask in this network's name (TS 33.501 13.4.1.2.2).
    pub fn may_be_of(&self, network: &ServingNetworkName) -> bool {
        let plmn = self.token.as_ref().and_then(|token| token.consumer_plmn_id.as_ref());
        plmn.is_none_or(|plmn| network.as_str().starts_with(plmn.serving_network_name().as_str()))
    }
}
