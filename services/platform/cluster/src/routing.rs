//! Sends a request on to where it belongs: the Routing Indicator chooses the set (TS 33.535 6.7),
//! and the UE the member.

use kedge_keys::RoutingIndicator;
use kedge_sbi::{Answer, Cause, NfType, Problem, Request, Response, StatusCode, Target, header};
use kedge_store::{Name, Partition};

use crate::{Nf, Role, Route, Set, SetConfig, Standing, telemetry::count_routed};

/// Whether a consumer may be answered with 307 or 308. If not, Kedge goes the way for it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Redirects {
    Followed,
    NotFollowed,
}

impl Redirects {
    pub fn followed_if(condition: bool) -> Self {
        if condition { Self::Followed } else { Self::NotFollowed }
    }

    fn suit(self, request: &Request) -> bool {
        self == Self::Followed && !request.is_in_process()
    }
}

impl SetConfig {
    fn route_for(&self, rid: &RoutingIndicator) -> Option<&Route> {
        self.routes.iter().find(|route| route.routing_indicators.contains(rid))
    }

    fn serves(&self, rid: &RoutingIndicator) -> bool {
        rid.is_default() || self.routing_indicators.as_ref().is_none_or(|served| served.contains(rid))
    }
}

impl<R: Role> Nf<R> {
    /// The answer to a request that belongs to another set. `rid` was read from `attribute`.
    pub async fn to_other_set(
        &self,
        request: &Request,
        rid: Option<&RoutingIndicator>,
        attribute: &str,
        redirects: Redirects,
    ) -> Result<Option<Response>, Problem> {
        let Some(rid) = rid else { return Ok(None) };
        let config = &self.set().config;
        let (root, instance, permanent) = match config.route_for(rid) {
            Some(route) => (route.api_root.clone(), route.nf_instance_id, route.permanent),
            None if config.serves(rid) => return Ok(None),
            None => {
                let unserved = || {
                    Cause::MandatoryIeIncorrect
                        .because(format!("no set serves the Routing Indicator {}", rid.as_str()))
                        .at(attribute)
                };
                let (root, instance) =
                    Box::pin(self.consumer().find_set(rid, request)).await?.ok_or_else(unserved)?;
                (root, instance, false)
            }
        };
        if !redirects.suit(request) {
            return Box::pin(self.relay(request, &Target::at(R::NF_TYPE, &root))).await.map(Some);
        }
        count_routed(R::NF_TYPE, "redirect", "set");
        Ok(Some(Response::redirect(&root.join(&request.path), instance, permanent)))
    }

    /// The redirect to the UE's owner, if that is another member. Without a UE, there is one only
    /// while this member is leaving.
    pub fn to_other_member(
        &self,
        request: &Request,
        ue: Option<Name>,
        redirects: Redirects,
    ) -> Option<Response> {
        let set = self.set();
        let standing = set.membership.standing();
        if !redirects.suit(request)
            || set.config.is_one_instance(R::NF_TYPE)
            || ue.is_none() && standing == Standing::Serving
        {
            return None;
        }
        let partition = ue.map_or_else(|| Partition(rand::random()), |ue| ue.partition());
        let owner = set.membership.redirect_target(R::NF_TYPE, partition)?;
        count_routed(R::NF_TYPE, "redirect", "member");
        let instance = set.identity_of(R::NF_TYPE, owner.name()).instance_id;
        Some(Response::redirect(
            &owner.api_root().join(&request.path),
            Some(instance),
            standing == Standing::Retired,
        ))
    }

    /// For a request that names only a SUPI, and so no set: if this set has no context for it,
    /// the other sets are asked in turn.
    pub async fn or_in_other_sets(&self, request: &Request, answer: Answer) -> Answer {
        let is_absent = |problem: &Problem| problem.cause().status() == StatusCode::NOT_FOUND;
        if !answer.as_ref().is_err_and(is_absent) || was_relayed(request) {
            return answer;
        }
        let mut fallback = answer;
        for route in &self.set().config.routes {
            match Box::pin(self.relay(request, &Target::at(R::NF_TYPE, &route.api_root))).await {
                Ok(response) if response.status == StatusCode::NOT_FOUND => {}
                Ok(response) if !response.status.is_server_error() => return Ok(response),
                trouble => fallback = trouble,
            }
        }
        fallback
    }

    /// Asks another set on the consumer's behalf.
    pub async fn relay(&self, request: &Request, target: &Target) -> Answer {
        count_routed(R::NF_TYPE, "relay", "set");
        let via = format!("2.0 {}", self.identity().set_id);
        if relays(request).any(|earlier| earlier == via) {
            return Err(Cause::MsgLoopDetected.because("the routes of two sets point at each other"));
        }
        let relayed = request
            .relayed()
            .with_header(header::VIA, relays(request).chain([&*via]).collect::<Vec<_>>().join(", "));
        let response = self.consumer().call(target, relayed).await?;
        response.relayed(R::NF_TYPE)
    }
}

impl Set {
    /// The NF of this type in the set that serves `rid`.
    pub fn target_for(&self, nf_type: NfType, rid: Option<&RoutingIndicator>) -> Target {
        match rid.and_then(|rid| self.config.route_for(rid)) {
            Some(route) => Target::at(nf_type, &route.api_root),
            None => Target::any(nf_type).serving(rid),
        }
    }
}

/// Whether another set has passed it on.
pub fn was_relayed(request: &Request) -> bool {
    relays(request).any(|via| via.starts_with("2.0 set"))
}

/// The proxies that the request has passed.
fn relays(request: &Request) -> impl Iterator<Item = &str> {
    let values = request.headers.get_all(header::VIA).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}
