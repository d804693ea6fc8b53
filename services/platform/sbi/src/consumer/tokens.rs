//! Nnrf_AccessToken (TS 29.510 5.4.2.2): one token for each consumer, target and scope.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use http::{HeaderValue, Method, StatusCode};
use kedge_keys::Plmn;
use serde::Deserialize;
use serde_json::json;

use super::{
    Consumer, Target,
    cache::{Cache, Entry},
};
use crate::{CallError, DateTime, Deadline, NfType, Request, header, segment};

/// For a token that does not tell its lifetime.
const DEFAULT_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Tokens {
    cache: Cache<(NfType, NfType, Option<Plmn>, String), HeaderValue>,
    pub wanted_by_nrf: AtomicBool,
}

#[derive(Deserialize)]
struct AccessTokenRsp {
    access_token: String,
    expires_in: Option<u64>,
}

impl Consumer {
    /// Gives the request a token, where those are in use; a new one if it has just been `refused`.
    pub(super) async fn authorise(
        &self,
        target: &Target,
        request: &mut Request,
        refused: Option<&Arc<HeaderValue>>,
    ) -> Result<Option<Arc<HeaderValue>>, CallError> {
        let tokens = &self.shared.tokens;
        if !self.shared.peers.oauth2.unwrap_or_else(|| tokens.wanted_by_nrf.load(Relaxed)) {
            return Ok(None);
        }
        let (scope, deadline) = (self.scope_of(request), request.deadline);
        let key = (self.identity.nf_type, target.nf_type, target.plmn.clone(), scope.clone());
        let token = tokens.cache.get(key, refused, || self.request_token(target, &scope, deadline)).await?;
        request.headers.insert(header::AUTHORIZATION, HeaderValue::clone(&token));
        Ok(Some(token))
    }

    pub(super) fn scope_of(&self, request: &Request) -> String {
        match request.scope.filter(|_| self.shared.peers.operation_scopes) {
            Some(operation) => format!("{} {operation}", request.api_name()),
            None => request.api_name().into(),
        }
    }

    async fn request_token(
        &self,
        target: &Target,
        scope: &str,
        deadline: Deadline,
    ) -> Result<Entry<HeaderValue>, CallError> {
        let (me, wanted) = (&self.identity, target.nf_type);
        let mut form = format!(
            "grant_type=client_credentials&nfInstanceId={}&nfType={}&targetNfType={wanted}&scope={}",
            me.instance_id,
            me.nf_type,
            segment(scope)
        );
        if let Some(plmn) = &target.plmn {
            form += &format!(
                "&requesterPlmn={}&targetPlmn={}",
                segment(&json!(me.plmn).to_string()),
                segment(&json!(plmn).to_string())
            );
        }
        let mut request = Request::new(Method::POST, "/oauth2/token", deadline)
            .with_header(header::CONTENT_TYPE, "application/x-www-form-urlencoded");
        request.body = form.into();

        let response = self.send_to_nrf(&mut request).await?;
        let refused = || {
            CallError::Withheld(format!(
                "the NRF grants no token for {scope}: it answered {}",
                response.status.as_u16()
            ))
        };
        let granted = response
            .json::<AccessTokenRsp>(NfType::Nrf)
            .ok()
            .filter(|_| response.status == StatusCode::OK)
            .ok_or_else(refused)?;
        let mut value =
            HeaderValue::try_from(format!("Bearer {}", granted.access_token)).map_err(|_| refused())?;
        value.set_sensitive(true);
        let lifetime = granted.lifetime().unwrap_or(DEFAULT_LIFETIME);
        Ok(Entry {
            value: Arc::new(value),
            fresh: Deadline::after(lifetime / 4 * 3),
            usable: Deadline::after(lifetime),
        })
    }
}

impl AccessTokenRsp {
    fn lifetime(&self) -> Option<Duration> {
        self.expires_in.map(Duration::from_secs).or_else(|| {
            let claims: serde_json::Value =
                jsonwebtoken::dangerous::insecure_decode_claims(&self.access_token).ok()?;
            Some(
                DateTime::from_micros(claims.get("exp")?.as_i64()?.saturating_mul(1_000_000))
                    .since(DateTime::now()),
            )
        })
    }
}
