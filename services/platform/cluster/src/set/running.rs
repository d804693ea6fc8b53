//! What can be done with every role alike.

use std::{collections::BTreeMap, sync::Arc};

use futures_util::future::BoxFuture;
use kedge_keys::Supi;
use kedge_proto::ForwardedCommand;
use kedge_sbi::{Deadline, NfType, Problem};
use kedge_store::Name;
use serde_json::Value;

use crate::{Nf, Role, Set, forward::Receiving};

/// An [`Nf`], whatever its role.
pub(super) trait Running: Send + Sync {
    fn nf_type(&self) -> NfType;
    fn resident_actors(&self) -> usize;
    fn backlog(&self) -> usize;
    fn receive(self: Arc<Self>, command: &ForwardedCommand) -> Option<Receiving>;
    fn describe(
        self: Arc<Self>,
        ue: Name,
        deadline: Deadline,
    ) -> BoxFuture<'static, Result<Option<Value>, Problem>>;
    fn forget(self: Arc<Self>, ue: Name, deadline: Deadline) -> BoxFuture<'static, Result<bool, Problem>>;
}

impl<R: Role> Running for Nf<R> {
    fn nf_type(&self) -> NfType {
        R::NF_TYPE
    }

    fn resident_actors(&self) -> usize {
        self.residents.count()
    }

    fn backlog(&self) -> usize {
        self.backlog.count()
    }

    fn receive(self: Arc<Self>, command: &ForwardedCommand) -> Option<Receiving> {
        let &(_, receiver) = self.commands.0.iter().find(|(name, _)| *name == command.name)?;
        Some(receiver(self, command.clone()))
    }

    fn describe(
        self: Arc<Self>,
        ue: Name,
        deadline: Deadline,
    ) -> BoxFuture<'static, Result<Option<Value>, Problem>> {
        Box::pin(
            async move { Ok(self.take_turn(ue, deadline, |_, record, _| record.describe()).await?.output) },
        )
    }

    fn forget(self: Arc<Self>, ue: Name, deadline: Deadline) -> BoxFuture<'static, Result<bool, Problem>> {
        Box::pin(async move {
            Ok(self.take_turn(ue, deadline, |role, record, now| record.forget(role, now)).await?.output)
        })
    }
}

impl Set {
    /// The name under which logs speak of the UE, and what each of this member's roles keeps for it.
    pub async fn describe(
        &self,
        supi: &Supi,
        deadline: Deadline,
    ) -> Result<(Name, BTreeMap<&'static str, Value>), Problem> {
        let (ue, roles, mut contexts) =
            (self.store.name_of(supi.as_str()), self.roles.read().clone(), BTreeMap::new());
        for role in roles {
            let name = role.nf_type().as_str();
            contexts.extend(role.describe(ue, deadline).await?.map(|context| (name, context)));
        }
        Ok((ue, contexts))
    }

    /// Has each of this member's roles drop the UE, and returns those that had it.
    pub async fn forget(&self, supi: &Supi, deadline: Deadline) -> Result<Vec<&'static str>, Problem> {
        let (ue, roles, mut had_it) =
            (self.store.name_of(supi.as_str()), self.roles.read().clone(), Vec::new());
        for role in roles {
            let name = role.nf_type().as_str();
            had_it.extend(role.forget(ue, deadline).await?.then_some(name));
        }
        Ok(had_it)
    }
}
