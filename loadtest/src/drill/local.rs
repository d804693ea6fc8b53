//! Drills on processes of its own.

use std::net::Ipv4Addr;

use anyhow::{Context, bail};
use kedge_lab::rig::{Fault, Member, Proxy, Signal, Topology, eventually, free_address, merge};
use serde_json::{Value, json};

use super::{Drill, Ground, balancer::Address, redis_faults, stage::Stage};
use crate::{
    peers::Peers,
    stack::{Setup, Stack},
};

pub(super) struct Local {
    stack: Stack,
    peers: Peers,
    /// On the paths that the drill cuts.
    proxies: Vec<Proxy>,
    is_unsafe: bool,
    description: Value,
}

impl Local {
    pub(super) async fn start(setup: &Setup, drill: Drill, is_unsafe: bool) -> anyhow::Result<Self> {
        let topology = match drill {
            Drill::KillPrimarySentinel | Drill::PartitionPrimarySentinel => Topology::Sentinel,
            Drill::KillPrimaryCluster | Drill::PartitionPrimaryCluster => Topology::Cluster,
            _ => Topology::Single,
        };
        let (peers, mut proxies) = (Peers::start(None, true)?, Vec::new());
        let mut stack = setup.without_members(&peers.root, topology).await?;
        if topology == Topology::Cluster {
            // The replica that is promoted needs one of its own before it can acknowledge a write.
            stack.redis.add_cluster_replica().await?;
        }
        let replica_acks = u8::from(topology != Topology::Single && !is_unsafe);
        stack.configure(json!({ "store": { "replica_acks": replica_acks } }));

        if drill == Drill::CutOffRedis {
            let proxy = Proxy::to((Ipv4Addr::LOCALHOST, stack.redis.primary()?.port).into()).await?;
            stack.add_member(json!({ "store": { "url": format!("redis://{}", proxy.address) } })).await?;
            proxies.push(proxy);
        }
        while drill == Drill::IsolateMember && proxies.len() < 2 {
            let listen = free_address()?;
            let proxy = Proxy::to(listen).await?;
            let set = json!({ "listen": listen, "grpc_advertise": format!("http://{}", proxy.address) });
            stack.add_member(json!({ "set": set })).await?;
            proxies.push(proxy);
        }
        stack.grow_to(if matches!(drill, Drill::IsolateMember | Drill::Scale) { 2 } else { 3 }).await?;

        let mut description = setup.describe(&stack);
        merge(&mut description, json!({ "members": stack.members.len(), "replica_acks": replica_acks }));
        Ok(Self { stack, peers, proxies, is_unsafe, description })
    }

    fn victim(&mut self) -> anyhow::Result<&mut Member> {
        self.stack.members.first_mut().context("the set has no member")
    }

    fn set_proxies(&self, fault: Fault) {
        self.proxies.iter().for_each(|proxy| proxy.set(fault));
    }

    async fn restart_in_turn(&mut self, stage: &Stage) -> anyhow::Result<()> {
        let all = self.members();
        stage.strike("restarts begin");
        for (index, member) in self.stack.members.iter_mut().enumerate() {
            member.drain().await?;
            member.restart().await?;
            stage.all_see(&all, all.len()).await?;
            stage.mark(&format!("m{index} is back"));
        }
        Ok(())
    }

    async fn scale(&mut self, stage: &Stage) -> anyhow::Result<()> {
        stage.strike("scale out");
        self.stack.grow_to(4).await?;
        stage.traffic.balancer.set_members(self.members());
        stage.repair_later("scale in").await;
        for mut member in self.stack.members.split_off(2) {
            member.drain().await?;
        }
        stage.traffic.balancer.set_members(self.members());
        Ok(())
    }
}

impl Ground for Local {
    fn members(&self) -> Vec<Address> {
        let address = |member: &Member| Address { sbi: member.sbi.clone(), admin: member.admin.clone() };
        self.stack.members.iter().map(address).collect()
    }

    fn describe(&self) -> Value {
        self.description.clone()
    }

    async fn perform(&mut self, drill: Drill, stage: &Stage) -> anyhow::Result<()> {
        let all = self.members();
        let others = all.get(1..).unwrap_or_default();
        let (redis, is_unsafe) = (&mut self.stack.redis, self.is_unsafe);
        match drill {
            Drill::KillMember => {
                stage.strike("member killed");
                self.victim()?.process.kill();
                stage.all_see(others, others.len()).await?;
                stage.repair_later("member started").await;
                self.victim()?.restart().await?;
            }
            Drill::FreezeMember => {
                stage.strike("member frozen");
                self.victim()?.process.signal(Signal::STOP);
                stage.all_see(others, others.len()).await?;
                stage.outlast_lease().await;
                stage.repair_later("member thawed").await;
                self.victim()?.process.signal(Signal::CONT);
            }
            Drill::IsolateMember => {
                stage.strike("members cut apart");
                self.set_proxies(Fault::HoldAll);
                stage.all_see(&all, 1).await?;
                stage.repair_later("network healed").await;
                self.set_proxies(Fault::None);
            }
            Drill::CutOffRedis => {
                stage.strike("member cut off from Redis");
                self.set_proxies(Fault::HoldAll);
                let victim = self.stack.first()?;
                eventually("the member is unready", async || (!victim.is_ready().await).then_some(()))
                    .await?;
                stage.repair_later("network healed").await;
                self.set_proxies(Fault::None);
            }
            Drill::KillPrimarySentinel | Drill::KillPrimaryCluster => {
                redis_faults::kill_primary(redis, stage, is_unsafe).await?;
            }
            Drill::PartitionPrimarySentinel => redis_faults::partition_under_sentinel(redis, stage).await?,
            Drill::PartitionPrimaryCluster => {
                redis_faults::partition_in_cluster(redis, stage, is_unsafe).await?
            }
            Drill::LoseUdm => {
                stage.strike("UDM stopped");
                self.peers.stop().await;
                stage.is_felt().await?;
                stage.repair_later("UDM started").await;
                self.peers.listen()?;
            }
            Drill::RestartInTurn => self.restart_in_turn(stage).await?,
            Drill::Scale => self.scale(stage).await?,
            Drill::All => bail!("not one drill"),
        }
        stage.all_see(&self.members(), self.stack.members.len()).await
    }
}
