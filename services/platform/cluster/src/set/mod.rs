//! This member's place in its set, from joining to leaving.

mod running;
mod status;
mod threads;

use std::{io, net::TcpListener, sync::Arc, time::Duration};

use actix::ArbiterHandle;
use futures_util::future::join_all;
use kedge_keys::Plmn;
use kedge_proto::{Announcement, ForwardedCommand};
use kedge_sbi::{ApiRoot, Consumer, Dialler, Identity, NfService, NfType, Offer, Throttle};
use kedge_store::{Keyring, Store, StoreError};
use parking_lot::{Mutex, RwLock};
use tokio::{
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_rustls::rustls::ServerConfig;
use tonic_health::server::HealthReporter;

pub use self::status::SetStatus;
pub(crate) use self::threads::{Home, Occupation};
use self::{running::Running, threads::Threads};
use crate::{
    ActorsConfig, Callbacks, Nf, Role, SetConfig, Standing,
    forward::{self, Receiving, Seal},
    membership::{LEASE, Linker, Membership, RENEW_EVERY},
};

const CHECK_STORE_EVERY: Duration = Duration::from_secs(1);

/// What the set has to know about this process.
pub struct Local {
    pub plmn: Plmn,
    pub roles: Vec<NfType>,
    pub api_root: ApiRoot,
    /// The gRPC listener and its address for the others. A member that is alone has none.
    pub grpc: Option<(TcpListener, ApiRoot)>,
    pub grpc_tls: Option<ServerConfig>,
    pub dialler: Dialler,
    /// For any role; each gets its own identity.
    pub consumer: Consumer,
}

pub struct Set {
    pub(crate) config: SetConfig,
    pub(crate) actors: ActorsConfig,
    pub(crate) store: Store,
    pub(crate) membership: Membership,
    pub(crate) seal: Arc<Seal>,
    pub(crate) threads: Threads,
    plmn: Plmn,
    api_root: ApiRoot,
    roles: RwLock<Vec<Arc<dyn Running>>>,
    callbacks: Callbacks,
    consumer: Consumer,
    /// This member's NF instances, whether or not they keep contexts.
    instances: RwLock<Vec<Arc<(Consumer, Offer)>>>,
    heartbeats: Mutex<JoinSet<()>>,
    /// What runs until the member leaves.
    background: Mutex<JoinSet<()>>,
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
        let (health, seal) = (HealthReporter::new(), Arc::new(Seal::of(&store)));
        let callback_root =
            config.callback_root.as_ref().or(config.advertise.as_ref()).unwrap_or(&local.api_root);
        let set = Arc::new(Self {
            membership: Membership::new(
                me,
                health.clone(),
                Linker { dialler: local.dialler, seal: seal.clone() },
            ),
            seal,
            callbacks: Callbacks {
                root: callback_root.clone(),
                seal: Keyring::of(&store.derive("callbacks", &[])),
            },
            consumer: local.consumer,
            instances: RwLock::default(),
            heartbeats: Mutex::default(),
            threads: Threads::start(actors.threads),
            plmn: local.plmn,
            api_root: local.api_root,
            roles: RwLock::default(),
            background: Mutex::default(),
            config,
            actors,
            store,
        });
        if let Some(listener) = listener {
            let server = forward::serve(set.clone(), listener, local.grpc_tls, health)?;
            set.background.lock().spawn(async {
                if let Err(error) = server.await {
                    tracing::error!(%error, "the gRPC listener has stopped");
                }
            });
        }
        set.export_status();
        Ok(set)
    }

    /// Puts a role to work.
    pub fn run<R: Role>(self: &Arc<Self>, role: R) -> Arc<Nf<R>> {
        let consumer = self.add_instance(R::NF_TYPE, role.services());
        let nf = Arc::new(Nf::new(role, self.clone(), consumer));
        self.roles.write().push(nf.clone());
        self.background.lock().spawn(nf.clone().sweep());
        nf
    }

    /// Makes this member an NF instance of that type, which the NRF will hear of.
    pub fn add_instance(&self, nf_type: NfType, services: Vec<NfService>) -> Consumer {
        let consumer = self.consumer.acting_as(self.identity(nf_type));
        let offer = Offer {
            api_root: self.api_root(nf_type).clone(),
            services,
            routing_indicators: self.config.routing_indicators.clone(),
            is_registered: false.into(),
        };
        self.instances.write().push(Arc::new((consumer.clone(), offer)));
        consumer
    }

    pub fn has_instance(&self, nf_type: NfType) -> bool {
        self.instances.read().iter().any(|instance| instance.0.identity().nf_type == nf_type)
    }

    /// Announces this member, and keeps doing so until it leaves.
    pub async fn join(self: &Arc<Self>) -> Result<(), StoreError> {
        self.membership.renew(&self.store).await?;
        self.background.lock().spawn(self.clone().keep_lease());
        for instance in self.instances.read().iter().filter(|_| self.consumer.reaches_nrf()).cloned() {
            self.heartbeats
                .lock()
                .spawn(async move { match instance.0.stay_registered(&instance.1).await {} });
        }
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

    /// Stops being ready, and gives this member's partitions to the others. Then its listeners may stop.
    pub async fn hand_over(&self, standing: Standing) {
        tokio::join!(self.step_back(standing), self.threads.vacate_listeners());
    }

    async fn step_back(&self, standing: Standing) {
        self.membership.leave(standing).await;
        let all_know = async {
            while !self.membership.is_avoided() {
                sleep(RENEW_EVERY / 5).await;
            }
        };
        // A dead member never answers, but its lease runs out.
        timeout(LEASE + RENEW_EVERY * 2, all_know).await.ok();
        let was_registered = self.deregister().await;
        if self.membership.has_siblings() || was_registered {
            // For consumers that were sent here a moment ago, and load balancers that lag.
            sleep(self.config.drain_time).await;
        }
    }

    /// Whether there was anything to take back.
    async fn deregister(&self) -> bool {
        let mut heartbeats = std::mem::take(&mut *self.heartbeats.lock());
        if heartbeats.is_empty() {
            return false;
        }
        heartbeats.shutdown().await;
        let instances = self.instances.read().clone();
        let lives_on = |role| self.config.is_one_instance(role) && self.membership.has_staying(role);
        let ending = instances.iter().filter(|instance| !lives_on(instance.0.identity().nf_type));
        join_all(ending.map(|instance| instance.0.deregister(&instance.1))).await;
        true
    }

    /// Lets the work in progress finish, and gives up the lease.
    pub async fn leave(&self) {
        self.threads.finish().await;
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

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn callbacks(&self) -> &Callbacks {
        &self.callbacks
    }

    /// This member's NF instance for a role.
    pub fn identity(&self, role: NfType) -> Identity {
        self.config.identity(role, &self.plmn)
    }

    pub(crate) fn identity_of(&self, role: NfType, member: &str) -> Identity {
        Identity::new(role, &self.plmn, &self.config.id, member)
    }

    pub(crate) fn api_root(&self, role: NfType) -> &ApiRoot {
        self.config.advertise.as_ref().filter(|_| self.config.is_one_instance(role)).unwrap_or(&self.api_root)
    }

    /// The threads to which a busy listener can pass requests.
    pub fn helpers(&self) -> &[ArbiterHandle] {
        &self.threads.helpers
    }

    pub(crate) fn receive(&self, command: ForwardedCommand) -> Option<Receiving> {
        self.roles.read().iter().find_map(|role| role.clone().receive(&command))
    }
}
