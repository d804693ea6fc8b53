//! Indirect communication through an SCP (TS 29.500 6.10).

use http::HeaderName;
use serde::Deserialize;

use super::{Consumer, Target};
use crate::{
    ApiRoot, CallError, NfType, Request, Response, client::MAX_REDIRECTS, header, message::set_header,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct RedirectResponse {
    target_scp: ApiRoot,
}

impl Consumer {
    /// If `root` is the SCP itself, it finds the producer.
    pub(super) async fn send_through(
        &self,
        scp: &ApiRoot,
        target: &Target,
        root: &ApiRoot,
        mut request: Request,
    ) -> Result<Response, CallError> {
        let mut producer = Some(root.clone()).filter(|root| root != scp);
        if producer.is_none() {
            self.delegate_discovery(target, &mut request);
        }
        let mut scp = scp.clone();
        for _ in 0..=MAX_REDIRECTS {
            if let Some(producer) = &producer {
                set_header(&mut request.headers, header::TARGET_API_ROOT, producer);
            }
            let mut response = self.shared.client.exchange(&scp.join(&request.path), &request).await?;
            let chosen = response.header(header::TARGET_API_ROOT).and_then(|root| root.parse().ok());
            response.source =
                chosen.or(producer.clone()).map(|root: ApiRoot| root.join(&request.path)).or(response.source);
            if !response.is_redirect() {
                let instance = response.header(header::PRODUCER_ID).and_then(|value| value.split(';').next());
                response.chosen =
                    instance.and_then(|id| id.trim().trim_start_matches("nfinst=").parse().ok());
                return Ok(response);
            }
            // TS 29.500 6.10.9.1: to another SCP, or through this one to another producer.
            match (response.json::<RedirectResponse>("SCP"), response.location()) {
                (Ok(redirect), _) if redirect.target_scp.is_tls() || !scp.is_tls() => {
                    scp = redirect.target_scp
                }
                (Err(_), Some(location)) => {
                    (producer, request.path) = (Some(location.root().clone()), location.path().into())
                }
                _ => break,
            }
        }
        Err(CallError::BadResponse(format!("the redirects through {scp} lead nowhere")))
    }

    fn delegate_discovery(&self, target: &Target, request: &mut Request) {
        for (name, value) in self.factors(target, request.api_name()) {
            if let Ok(name) = HeaderName::try_from(format!("3gpp-sbi-discovery-{name}")) {
                set_header(&mut request.headers, name, value);
            }
        }
        // The SCP knows the producer, so it is the one that can get a token for it.
        if target.nf_type != NfType::Nrf && !request.headers.contains_key(header::AUTHORIZATION) {
            let scope = self.scope_of(request);
            set_header(&mut request.headers, header::ACCESS_SCOPE, scope);
        }
    }
}
