//! The 5G PKMF (TS 29.559, TS 33.503 6.3.3.2), one file for each procedure.

mod authorisation;
mod config;
mod context;
mod key_request;
mod other_plmn;
mod provisioning;
mod push;
mod resolve_id;
mod resynchronisation;
#[cfg(test)]
mod tests;

use std::{convert::Infallible, sync::Arc};

use kedge_cluster::{Commands, Nf, Role, Turn};
use kedge_keys::{Plmn, PrukId};
use kedge_sbi::{DateTime, Deadline, Features, Method, NfService, NfType, Problem, Router};
use kedge_store::{Kind, Name};

use self::context::PkmfContext;
pub use self::{
    config::PkmfConfig,
    provisioning::{Provision, Provisioner},
};

pub struct Pkmf {
    config: PkmfConfig,
    home: Plmn,
}

impl Pkmf {
    pub fn new(config: PkmfConfig, home: Plmn) -> Self {
        Self { config, home }
    }

    pub fn serve(pkmf: &Arc<Nf<Self>>, router: Router) -> Router {
        let keys = pkmf.api("/npkmf-keyrequest/v1").or_scope("npkmf-keyreq").on(
            Method::POST,
            "/prose-keys/request",
            key_request::request_key,
        );
        let ids = pkmf.api("/npkmf-userid/v1").on(Method::POST, "/resolve-id", resolve_id::resolve_id);
        router.with(keys).with(ids)
    }
}

/// The UE that was given this ID, and the ID as its context has it.
async fn holder_of(pkmf: &Nf<Pkmf>, id: &PrukId) -> Result<(Option<Name>, PrukId), Problem> {
    let id = id.within(&pkmf.home);
    Ok((pkmf.resolve(id.as_str()).await?, id))
}

impl Role for Pkmf {
    const NF_TYPE: NfType = NfType::Pkmf;
    const KIND: Kind = Kind(b'p');

    type Context = PkmfContext;
    type Job = Infallible;
    type Outcome = ();

    fn commands(commands: &mut Commands<Self>) {
        commands
            .add::<key_request::UseKey>()
            .add::<resolve_id::Identify>()
            .add::<push::CountPush>()
            .add::<push::UncountPush>()
            .add::<push::AwaitUse>()
            .add::<resynchronisation::Remember>()
            .add::<resynchronisation::Recall>()
            .add::<provisioning::Install>()
            .add::<provisioning::Revoke>();
    }

    fn services(&self) -> Vec<NfService> {
        let service = |name, version| NfService { name, version, features: Features::NONE };
        vec![service(self.config.service_name.as_str(), "1.0.1"), service("npkmf-userid", "1.0.0")]
    }

    fn describe(context: &PkmfContext) -> serde_json::Value {
        context.describe()
    }

    fn is_empty(context: &PkmfContext) -> bool {
        context.ends().next().is_none()
    }

    fn expire(&self, turn: &mut Turn<Self>) {
        turn.context.expire(turn.now);
    }

    fn next_expiry(&self, context: &PkmfContext) -> Option<DateTime> {
        context.ends().min()
    }

    fn aliases(context: &PkmfContext) -> Vec<&str> {
        context.keys().map(|pruk| pruk.id.as_str()).collect()
    }

    async fn perform(_: &Nf<Self>, job: &Infallible, _: Deadline) -> Result<(), Problem> {
        match *job {}
    }
}
