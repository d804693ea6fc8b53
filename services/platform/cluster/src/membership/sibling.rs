//! Another member, and the link to it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use kedge_proto::Announcement;
use kedge_sbi::{ApiRoot, Dialler, NfType};
use thread_local::ThreadLocal;
use tokio_util::task::AbortOnDropHandle;
use tonic::transport::Channel;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use super::placement::Scores;
use crate::forward::{GrpcEndpoint, Link, Seal};

// Together, these notice a frozen or cut-off member within 800 ms. A dead one closes the
// connection, which is noticed at once.
const PING_EVERY: Duration = Duration::from_millis(200);
const PING_TIMEOUT: Duration = Duration::from_millis(600);

const RECONNECT_AFTER: Duration = Duration::from_millis(200);

/// What it takes to link to another member.
pub(crate) struct Linker {
    pub dialler: Dialler,
    pub seal: Arc<Seal>,
}

pub(crate) struct Sibling {
    pub(super) announcement: Announcement,
    pub(super) scores: Scores,
    api_root: ApiRoot,
    /// Each thread has its own, so that no command has to change threads.
    links: ThreadLocal<Link>,
    endpoint: GrpcEndpoint,
    seal: Arc<Seal>,
    link_is_up: Arc<AtomicBool>,
    _watcher: AbortOnDropHandle<()>,
}

/// The health service by which one run of one member is known, so that whatever takes its port
/// later is not taken for it.
pub(super) fn health_name(incarnation: u64) -> String {
    format!("kedge.v1.Member/{incarnation:016x}")
}

impl Sibling {
    pub(super) fn new(announcement: Announcement, linker: &Linker) -> Option<Self> {
        let endpoint =
            GrpcEndpoint::new(&announcement.grpc_root.parse().ok()?, &linker.dialler, |endpoint| {
                endpoint
                    .connect_timeout(PING_TIMEOUT)
                    .http2_keep_alive_interval(PING_EVERY)
                    .keep_alive_timeout(PING_TIMEOUT)
            })?;
        let link_is_up = Arc::new(AtomicBool::new(false));
        Some(Self {
            api_root: announcement.api_root.parse().ok()?,
            scores: Scores::of(&announcement.member, announcement.incarnation),
            _watcher: AbortOnDropHandle::new(tokio::spawn(watch(
                announcement.clone(),
                endpoint.channel(),
                link_is_up.clone(),
            ))),
            announcement,
            links: ThreadLocal::new(),
            endpoint,
            seal: linker.seal.clone(),
            link_is_up,
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.announcement.member
    }

    pub(crate) fn api_root(&self) -> &ApiRoot {
        &self.api_root
    }

    pub(crate) fn link(&self) -> &Link {
        self.links.get_or(|| Link::over(self.endpoint.channel(), self.seal.clone()))
    }

    /// Whether it can be reached, and says that it is serving.
    pub(super) fn is_up(&self) -> bool {
        self.link_is_up.load(Relaxed)
    }

    pub(super) fn has_role(&self, role: NfType) -> bool {
        self.announcement.roles.iter().any(|own| own == role.as_str())
    }
}

async fn watch(sibling: Announcement, channel: Channel, is_up: Arc<AtomicBool>) {
    let mut health = HealthClient::new(channel);
    let note = |up: bool| {
        if is_up.swap(up, Relaxed) != up {
            tracing::info!(
                member = sibling.member,
                "the link to a member is {}",
                if up { "up" } else { "down" }
            );
        }
    };
    loop {
        if let Ok(mut reports) =
            health.watch(HealthCheckRequest { service: health_name(sibling.incarnation) }).await
        {
            while let Ok(Some(report)) = reports.get_mut().message().await {
                note(report.status() == ServingStatus::Serving);
            }
        }
        note(false);
        tokio::time::sleep(RECONNECT_AFTER).await;
    }
}
