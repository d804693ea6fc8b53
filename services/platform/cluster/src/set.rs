//! This member's place in its set, from joining to leaving.

use std::{collections::BTreeMap, io, net::TcpListener, sync::Arc, time::Duration};

use actix::{Arbiter, ArbiterHandle};
use kedge_keys::Plmn;
use kedge_proto::{Announcement, ForwardedCommand, member_server::MemberServer};
use kedge_sbi::{ApiRoot, Consumer, Identity, NfType, Throttle};
use kedge_store::{Keyring, Name, Store, StoreError};
use parking_lot::{Mutex, RwLock};
use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_util::task::TaskTracker;
use tonic::transport::{Server, server::TcpIncoming};
use tonic_health::server::{HealthReporter, HealthService};

use crate::{
    ActorsConfig, MemberStatus, Nf, Role, SetConfig, Standing,
    forward::{MemberService, Receiving},
    membership::{LEASE, Membership, RENEW_EVERY},
};

const MAX_GRPC_STREAMS: u32 = 4096;
const MAX_GRPC_MESSAGE: usize = 256 * 1024;
const CHECK_STORE_EVERY: Duration = Duration::from_secs(1);

/// Long enough for one try of a job and the turn that records it.
const FINISH_WORK: Duration = Duration::from_secs(5);

/// What the set has to know about this process.
pub struct Local {
    pub plmn: Plmn,
    pub roles: Vec<NfType>,
    pub api_root: ApiRoot,
    /// The gRPC listener and its address for the others. A member that is alone has none.
    pub grpc: Option<(TcpListener, ApiRoot)>,
}

pub struct Set {
    pub(crate) config: SetConfig,
    pub(crate) actors: ActorsConfig,
    pub(crate) store: Store,
    pub(crate) membership: Membership,
    /// Seals what members say to each other.
    pub(crate) seal: Keyring,
    /// What should finish before the process ends.
    pub(crate) tasks: TaskTracker,
    plmn: Plmn,
    api_root: ApiRoot,
    arbiters: Vec<ArbiterHandle>,
    roles: RwLock<Vec<Arc<dyn Running>>>,
    /// What runs until the member leaves.
    background: Mutex<JoinSet<()>>,
}

/// An [`Nf`], whatever its role.
trait Running: Send + Sync {
    fn nf_type(&self) -> NfType;
    fn resident_actors(&self) -> usize;
    fn receive(self: Arc<Self>, command: &ForwardedCommand) -> Option<Receiving>;
}

impl<R: Role> Running for Nf<R> {
    fn nf_type(&self) -> NfType {
        R::NF_TYPE
    }

    fn resident_actors(&self) -> usize {
        self.residents.count()
    }

    fn receive(self: Arc<Self>, command: &ForwardedCommand) -> Option<Receiving> {
        let &(_, receiver) = self.commands.0.iter().find(|(name, _)| *name == command.name)?;
        Some(receiver(self, command.clone()))
    }
}

impl Set {
    /// Starts the actor threads and the gRPC listener. The others learn of it at [`Self::join`].
    pub fn start(
        config: SetConfig,
        actors: ActorsConfig,
        store: Store,
        local: Local,
    ) -> io::Result<Arc<Self>> {
        let (listener, grpc_root) = local.grpc.unzip();
        let me = Announcement {
            member: config.member.as_str().into(),
            incarnation: rand::random(),
            api_root: local.api_root.to_string(),
            grpc_root: grpc_root.map(|root| root.to_string()).unwrap_or_default(),
            roles: local.roles.iter().map(NfType::to_string).collect(),
            ..Announcement::default()
        };
        let health = HealthReporter::new();
        let set = Arc::new(Self {
            membership: Membership::new(me, health.clone()),
            seal: Keyring::of(&store.derive("members", &[])),
            arbiters: (0..actors.threads.get()).map(|_| Arbiter::new().handle()).collect(),
            plmn: local.plmn,
            api_root: local.api_root,
            tasks: TaskTracker::new(),
            roles: RwLock::default(),
            background: Mutex::default(),
            config,
            actors,
            store,
        });
        if let Some(listener) = listener {
            set.serve_grpc(listener, health)?;
        }
        Ok(set)
    }

    fn serve_grpc(self: &Arc<Self>, listener: TcpListener, health: HealthReporter) -> io::Result<()> {
        listener.set_nonblocking(true)?;
        let incoming =
            TcpIncoming::from(tokio::net::TcpListener::from_std(listener)?).with_nodelay(Some(true));
        let server = Server::builder()
            .max_concurrent_streams(MAX_GRPC_STREAMS)
            .http2_keepalive_interval(Some(Duration::from_secs(30)))
            .add_service(tonic_health::pb::health_server::HealthServer::new(
                HealthService::from_health_reporter(health),
            ))
            .add_service(
                MemberServer::new(MemberService(self.clone())).max_decoding_message_size(MAX_GRPC_MESSAGE),
            )
            .serve_with_incoming(incoming);
        self.background.lock().spawn(async {
            if let Err(error) = server.await {
                tracing::error!(%error, "the gRPC listener has stopped");
            }
        });
        Ok(())
    }

    /// Puts a role to work. It calls other NFs on the connections of `consumer`.
    pub fn run<R: Role>(self: &Arc<Self>, role: R, consumer: &Consumer) -> Arc<Nf<R>> {
        let nf = Arc::new(Nf::new(role, self.clone(), consumer.acting_as(self.identity(R::NF_TYPE))));
        self.roles.write().push(nf.clone());
        self.background.lock().spawn(nf.clone().sweep());
        nf
    }

    /// Announces this member, and keeps doing so until it leaves.
    pub async fn join(self: &Arc<Self>) -> Result<(), StoreError> {
        self.membership.renew(&self.store).await?;
        self.background.lock().spawn(self.clone().keep_lease());
        Ok(())
    }

    async fn keep_lease(self: Arc<Self>) {
        let throttle = Throttle::new();
        loop {
            sleep(RENEW_EVERY).await;
            let had_store = self.membership.has_store();
            match self.membership.renew(&self.store).await {
                Ok(()) if !had_store => tracing::info!("the store is back"),
                Err(error) if had_store => {
                    tracing::warn!(why = error.to_string(), "the store is out of reach")
                }
                _ if self.membership.has_namesake() && throttle.allows() => {
                    tracing::error!(
                        "another member has this one's name, so they cannot share the load; set set.member"
                    );
                }
                _ => {}
            }
        }
    }

    /// Ends when the member can go on with its store only after a restart.
    pub async fn store_lost(&self) -> StoreError {
        loop {
            sleep(CHECK_STORE_EVERY).await;
            if let Err(error) = self.store.check().await {
                return error;
            }
        }
    }

    /// Stops being ready, and gives this member's partitions to the others.
    pub async fn hand_over(&self, standing: Standing) {
        self.membership.leave(standing).await;
        let all_know = async {
            while !self.membership.is_avoided() {
                sleep(RENEW_EVERY / 5).await;
            }
        };
        // A dead member never answers, but its lease runs out.
        timeout(LEASE + RENEW_EVERY * 2, all_know).await.ok();
        if self.membership.has_siblings() {
            // For consumers that were sent here a moment ago, and load balancers that lag.
            sleep(self.config.drain_time).await;
        }
    }

    /// Lets the work in progress finish, and gives up the lease.
    pub async fn leave(&self) {
        self.tasks.close();
        timeout(FINISH_WORK, self.tasks.wait()).await.ok();
        let mut background = std::mem::take(&mut *self.background.lock());
        background.shutdown().await;
        // If the store is out of reach, the lease runs out by itself.
        self.membership.release(&self.store).await.ok();
    }

    pub fn standing(&self) -> Standing {
        self.membership.standing()
    }

    pub fn has_store(&self) -> bool {
        self.membership.has_store()
    }

    pub fn members(&self) -> Vec<MemberStatus> {
        self.roles.read().first().map(|role| self.membership.members(role.nf_type())).unwrap_or_default()
    }

    pub fn resident_actors(&self) -> BTreeMap<&'static str, usize> {
        self.roles.read().iter().map(|role| (role.nf_type().as_str(), role.resident_actors())).collect()
    }

    /// This member's NF instance for a role.
    pub fn identity(&self, role: NfType) -> Identity {
        self.identity_of(role, if self.is_one_instance(role) { "" } else { self.config.member.as_str() })
    }

    pub(crate) fn identity_of(&self, role: NfType, member: &str) -> Identity {
        Identity::new(role, &self.plmn, &self.config.id, member)
    }

    /// Behind `set.advertise`, the AUSFs of all members appear as one.
    pub(crate) fn is_one_instance(&self, role: NfType) -> bool {
        role == NfType::Ausf && self.config.advertise.is_some()
    }

    pub(crate) fn api_root(&self, role: NfType) -> &ApiRoot {
        self.config.advertise.as_ref().filter(|_| self.is_one_instance(role)).unwrap_or(&self.api_root)
    }

    /// Spreads UEs over the actor threads by an octet that the partition does not depend on.
    pub(crate) fn arbiter_for(&self, ue: Name) -> ArbiterHandle {
        let index = usize::from(ue.0[1]) % self.arbiters.len();
        self.arbiters.get(index).cloned().unwrap_or_else(Arbiter::current)
    }

    pub(crate) fn receive(&self, command: ForwardedCommand) -> Option<Receiving> {
        self.roles.read().iter().find_map(|role| role.clone().receive(&command))
    }
}
