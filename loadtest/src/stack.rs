//! A set of members on Redis, on loopback, for as long as it is not dropped.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use kedge_lab::{
    Ue,
    rig::{Member, Program, Redis, Topology, eventually, merge},
};
use kedge_sbi::{ApiRoot, Client, Deadline, Request};
use serde_json::{Value, json};

use crate::workload::AF;

#[derive(Args, Clone)]
#[command(next_help_heading = "Members that it starts")]
pub(crate) struct Setup {
    /// The kedge program to run [default: the one built into this program]
    #[arg(long, value_name = "FILE")]
    kedge: Option<PathBuf>,
    /// More settings for each member, such as '{"actors": {"threads": 4}}'
    #[arg(long, value_name = "JSON", default_value = "{}", value_parser = settings)]
    settings: Value,
    /// Run Redis without its append-only file
    #[arg(long)]
    no_aof: bool,
}

fn settings(text: &str) -> serde_json::Result<Value> {
    serde_json::from_str(text).map(Value::Object)
}

pub(crate) struct Stack {
    pub members: Vec<Member>,
    pub redis: Redis,
    program: Program,
    config: Value,
}

impl Setup {
    /// One Redis node, and `members` that see each other.
    pub(crate) async fn start(&self, peers: &ApiRoot, members: usize) -> anyhow::Result<Stack> {
        let mut stack = self.without_members(peers, Topology::Single).await?;
        stack.grow_to(members).await?;
        Ok(stack)
    }

    pub(crate) async fn without_members(&self, peers: &ApiRoot, topology: Topology) -> anyhow::Result<Stack> {
        let redis = Redis::start_with(topology, if self.no_aof { "appendonly no" } else { "" }, "").await?;
        let program = match &self.kedge {
            Some(path) => Program::at(path.canonicalize().with_context(|| path.display().to_string())?),
            None => Program::built_in()?,
        };
        let config = json!({
            "roles": ["ausf", "aanf", "pkmf"],
            "store": redis.store(),
            "peers": { "udm": peers, "bsf": peers },
            "aanf": { "afs": [{ "fqdn": AF }] },
            "pkmf": { "relay_services": [{ "code": 1, "supis": ["imsi-00101*"] }] },
        });
        let mut stack = Stack { members: Vec::new(), redis, program, config };
        stack.configure(self.settings.clone());
        Ok(stack)
    }

    /// What a reader needs to know to judge a figure.
    pub(crate) fn describe(&self, stack: &Stack) -> Value {
        let built_in = if cfg!(debug_assertions) { "built in, debug" } else { "built in, release" };
        json!({
            "kedge": self.kedge.as_ref().map_or(built_in.into(), |path| path.display().to_string()),
            "settings": self.settings,
            "cores": std::thread::available_parallelism().ok(),
            "redis": stack.redis_info("server", "redis_version"),
            "redis_aof": stack.redis_info("persistence", "aof_enabled").map(|enabled| enabled == "1"),
        })
    }
}

impl Stack {
    pub(crate) async fn add_member(&mut self, settings: Value) -> anyhow::Result<()> {
        let mut config = self.config.clone();
        merge(&mut config, json!({ "set": { "member": format!("m{}", self.members.len()) } }));
        merge(&mut config, settings);
        self.members.push(Member::start(&self.program, config).await?);
        Ok(())
    }

    pub(crate) async fn grow_to(&mut self, members: usize) -> anyhow::Result<()> {
        while self.members.len() < members {
            self.add_member(json!({})).await?;
        }
        self.settled().await
    }

    /// For the members that are started from now on.
    pub(crate) fn configure(&mut self, settings: Value) {
        merge(&mut self.config, settings);
    }

    /// Waits until every member sees all the others.
    pub(crate) async fn settled(&self) -> anyhow::Result<()> {
        for member in &self.members {
            let sees_all = async || (member.members_up().await == self.members.len()).then_some(());
            eventually("the members see each other", sees_all).await?;
        }
        Ok(())
    }

    pub(crate) fn roots(&self) -> Vec<ApiRoot> {
        self.members.iter().map(|member| member.sbi.clone()).collect()
    }

    pub(crate) fn first(&self) -> anyhow::Result<&Member> {
        self.members.first().context("the set has no member")
    }

    /// Each process with its name.
    pub(crate) fn processes(&self) -> Vec<(&'static str, u32)> {
        let members = self.members.iter().map(|member| ("member", member.process.id()));
        members.chain(self.redis.nodes.iter().map(|node| ("redis", node.process.id()))).collect()
    }

    /// A field of the first node's INFO.
    pub(crate) fn redis_info(&self, section: &str, field: &str) -> Option<String> {
        let info = self.redis.nodes.first()?.info(section);
        info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).map(Into::into)
    }

    /// The first `count` of these UEs that the first member owns, or that it does not. They must
    /// have no AKMA context yet: the AAnF tells the owner by redirecting a request to remove it.
    pub(crate) async fn ues_by_owner(
        &self,
        msins: impl Iterator<Item = u32>,
        count: usize,
        owned: bool,
    ) -> anyhow::Result<Vec<u32>> {
        let (client, mut found) = (Client::default(), Vec::new());
        let uri = self.first()?.sbi.join("/naanf-akma/v1/remove-context");
        for msin in msins.take(count * 20 + 1000) {
            let deadline = Deadline::after(std::time::Duration::from_secs(10));
            let request = Request::post(uri.path(), &json!({ "supi": Ue::numbered(msin).supi }), deadline);
            if client.exchange(&uri, &request).await?.is_redirect() != owned {
                found.push(msin);
            }
            if found.len() == count {
                return Ok(found);
            }
        }
        anyhow::bail!("the first member redirects too few or too many UEs to tell their owners")
    }
}
