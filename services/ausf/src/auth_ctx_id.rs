//! The `authCtxId`: all that any member of any set needs to find an authentication again.

use std::{fmt, ops::ControlFlow};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use kedge_cluster::{Nf, Redirects};
use kedge_keys::{Octets, RoutingIndicator};
use kedge_sbi::{Features, Problem, Request, Response};
use kedge_store::{Name, Store};

use crate::{
    Ausf, ES3XX,
    context::{AuthenticationId, no_such_authentication},
};

/// As text: 33 octets in base64url (a flag, the random id, the masked name), then `.<RID>` if
/// the UE's Routing Indicator is known.
pub(crate) struct AuthCtxId {
    pub authentication: AuthenticationId,
    /// Masked, so that two authentications of one UE cannot be linked.
    masked_name: [u8; 16],
    /// Whether the AMF negotiated ES3XX, which a DELETE has no body to repeat.
    es3xx: bool,
    routing_indicator: Option<RoutingIndicator>,
}

impl AuthCtxId {
    pub(crate) fn new(
        store: &Store,
        ue: Name,
        redirects: Redirects,
        routing_indicator: Option<RoutingIndicator>,
    ) -> Self {
        let authentication = Octets::random();
        let masked_name = mask(store, authentication, ue.0);
        Self { authentication, masked_name, es3xx: redirects == Redirects::Followed, routing_indicator }
    }

    /// Finds the UE and the authentication that the request's path names, or breaks off with the
    /// answer of another set or a redirect.
    pub(crate) async fn locate(
        ausf: &Nf<Ausf>,
        request: &Request,
        features: Option<Features>,
    ) -> Result<ControlFlow<Response, (Name, AuthenticationId)>, Problem> {
        let id = request.variable::<String>("authCtxId")?;
        let id = Self::parse(&id).ok_or_else(no_such_authentication)?;
        let redirects = Redirects::followed_if(features.map_or(id.es3xx, |features| features.has(ES3XX)));
        if let Some(response) =
            ausf.to_other_set(request, id.routing_indicator.as_ref(), "{authCtxId}", redirects).await?
        {
            return Ok(ControlFlow::Break(response));
        }
        let ue = Name(mask(ausf.store(), id.authentication, id.masked_name));
        Ok(match ausf.to_other_member(request, Some(ue), redirects) {
            Some(redirect) => ControlFlow::Break(redirect),
            None => ControlFlow::Continue((ue, id.authentication)),
        })
    }

    fn parse(text: &str) -> Option<Self> {
        let (encoded, routing_indicator) = match text.split_once('.') {
            Some((encoded, rid)) => (encoded, Some(rid.parse().ok()?)),
            None => (text, None),
        };
        let octets = BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?;
        let (&flag, rest) = octets.split_first().filter(|(flag, _)| **flag <= 1)?;
        let (authentication, masked_name) = rest.split_first_chunk()?;
        Some(Self {
            authentication: Octets(*authentication),
            masked_name: masked_name.try_into().ok()?,
            es3xx: flag == 1,
            routing_indicator,
        })
    }
}

/// Its own inverse.
fn mask(store: &Store, authentication: AuthenticationId, mut name: [u8; 16]) -> [u8; 16] {
    let pad = store.derive("authCtxId", &authentication.0);
    name.iter_mut().zip(pad.expose()).for_each(|(octet, pad)| *octet ^= pad);
    name
}

impl fmt::Display for AuthCtxId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let octets = [&[self.es3xx.into()][..], &self.authentication.0, &self.masked_name].concat();
        f.write_str(&BASE64_URL_SAFE_NO_PAD.encode(octets))?;
        self.routing_indicator.iter().try_for_each(|rid| write!(f, ".{}", rid.as_str()))
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn an_id_has_one_spelling(text in "A[A-Za-z0-9_-]{42,44}(\\.[0-9]{0,5})?") {
            if let Some(id) = AuthCtxId::parse(&text) {
                prop_assert_eq!(id.to_string(), text);
            }
        }
    }
}
