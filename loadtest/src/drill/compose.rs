//! Drills on the stack of docker-compose.yml.

use std::net::Ipv4Addr;

use anyhow::{Context, bail};
use futures_util::future::{join_all, try_join_all};
use kedge_lab::rig::eventually;
use kedge_sbi::ApiRoot;
use serde_json::{Value, json};

use super::{
    Drill, Ground,
    balancer::Address,
    docker::{Container, Repair, docker},
    stage::Stage,
};

/// The stack has three fixed members, one network and no Redis Cluster.
pub(super) const DRILLS: [Drill; 6] = [
    Drill::KillMember,
    Drill::FreezeMember,
    Drill::KillPrimarySentinel,
    Drill::PartitionPrimarySentinel,
    Drill::LoseUdm,
    Drill::RestartInTurn,
];

pub(super) struct Compose {
    project: String,
    members: Vec<Container>,
    addresses: Vec<Address>,
    redis: Vec<Container>,
    peers: Container,
}

impl Compose {
    pub(super) async fn find(project: &str) -> anyhow::Result<Self> {
        let find = |services: [_; 3]| try_join_all(services.map(|service| Container::find(project, service)));
        let members = find(["kedge-a", "kedge-b", "kedge-c"]).await?;
        let address = |member: &Container| {
            let root = |variable| {
                anyhow::Ok(ApiRoot::of((Ipv4Addr::LOCALHOST, member.published_port(variable)?).into(), false))
            };
            anyhow::Ok(Address { sbi: root("KEDGE_SBI__LISTEN")?, admin: root("KEDGE_ADMIN__LISTEN")? })
        };
        let compose = Self {
            project: project.into(),
            addresses: members.iter().map(address).collect::<Result<_, _>>()?,
            members,
            redis: find(["redis-1", "redis-2", "redis-3"]).await?,
            peers: Container::find(project, "peers").await?,
        };
        // An earlier failover may not be over yet, and that would make two faults.
        compose.primary().await?;
        Ok(compose)
    }

    /// Once there is only one, and the others follow it.
    async fn primary(&self) -> anyhow::Result<&Container> {
        let settled = eventually("Redis has a primary with two replicas", async || {
            let infos = join_all(self.redis.iter().map(replication)).await;
            let index = infos.iter().position(|info| info.matches("state=online").count() == 2)?;
            self.redis.get(index)
        });
        settled.await
    }

    async fn lose_primary(&self, stage: &Stage, is_killed: bool) -> anyhow::Result<()> {
        let primary = self.primary().await?;
        let (id, network) = (primary.id.as_str(), primary.network()?);
        let (label, fault, repair): (_, &[_], &[_]) = match is_killed {
            true => ("primary killed", &["kill", id], &["start", id]),
            false => (
                "primary disconnected",
                &["network", "disconnect", network, id],
                &["network", "connect", "--alias", primary.service, network, id],
            ),
        };
        let promotion = stage.await_promotion(async || {
            let replicas = self.redis.iter().filter(|node| node.id != id);
            join_all(replicas.map(replication)).await.iter().any(|info| info.contains("role:master"))
        });
        cause(stage, label, fault, repair, promotion).await
    }
}

async fn replication(node: &Container) -> String {
    docker(&["exec", &node.id, "redis-cli", "info", "replication"]).await.unwrap_or_default()
}

async fn cause(
    stage: &Stage,
    label: &str,
    fault: &[&str],
    repair: &[&str],
    effect: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let repair = Repair::new(repair);
    stage.strike(label);
    docker(fault).await?;
    effect.await?;
    stage.repair_later("repair").await;
    repair.run().await
}

impl Ground for Compose {
    fn members(&self) -> Vec<Address> {
        self.addresses.clone()
    }

    fn describe(&self) -> Value {
        json!({ "compose_project": self.project, "members": self.members.len() })
    }

    async fn perform(&mut self, drill: Drill, stage: &Stage) -> anyhow::Result<()> {
        let (all, peers) = (&self.addresses, self.peers.id.as_str());
        let victim = self.members.first().context("the set has no member")?.id.as_str();
        let is_missed = stage.all_see(all.get(1..).unwrap_or_default(), all.len() - 1);
        match drill {
            Drill::KillMember => {
                cause(stage, "member killed", &["kill", victim], &["start", victim], is_missed).await?
            }
            Drill::FreezeMember => {
                let effect = async { (is_missed.await, stage.outlast_lease().await).0 };
                cause(stage, "member frozen", &["pause", victim], &["unpause", victim], effect).await?;
            }
            Drill::KillPrimarySentinel => self.lose_primary(stage, true).await?,
            Drill::PartitionPrimarySentinel => self.lose_primary(stage, false).await?,
            Drill::LoseUdm => {
                cause(stage, "UDM killed", &["kill", peers], &["start", peers], stage.is_felt()).await?
            }
            Drill::RestartInTurn => {
                stage.strike("restarts begin");
                for member in &self.members {
                    docker(&["restart", &member.id]).await?;
                    stage.all_see(all, all.len()).await?;
                    stage.mark(&format!("{} is back", member.service));
                }
            }
            _ => bail!("this drill does not run on Compose"),
        }
        stage.all_see(all, all.len()).await
    }
}
