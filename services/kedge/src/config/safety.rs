//! Closed by default: the settings that stop the start, and those that deserve a warning.

use std::net::SocketAddr;

use anyhow::ensure;
use kedge_sbi::{ApiRoot, ListenerTls, NfType, OAuth2Config};

use super::Config;

const AFS_PASS_FOR_NFS: &str =
    "sbi.core_clients: while it is empty, an AF's certificate also opens the AUSF's and the PKMF's APIs";

/// A listener that gives out keys.
struct Exposure<'a> {
    section: &'static str,
    listen: SocketAddr,
    tls: Option<&'a ListenerTls>,
    oauth2: Option<&'a OAuth2Config>,
}

impl Exposure<'_> {
    fn asks_for_certificates(&self) -> bool {
        self.tls.is_some_and(|tls| tls.ca_file.is_some())
    }

    fn weakness(&self) -> Option<String> {
        let authenticates = self.asks_for_certificates() || self.oauth2.is_some_and(|oauth2| oauth2.required);
        let how = match (self.tls.is_some(), authenticates) {
            (true, true) => return None,
            (true, false) => "to anyone",
            (false, true) => "in clear",
            (false, false) => "in clear and to anyone",
        };
        (!self.listen.ip().is_loopback())
            .then(|| format!("{}.listen: {} serves keys beyond this host, {how}", self.section, self.listen))
    }
}

impl Config {
    fn exposures(&self) -> impl Iterator<Item = Exposure<'_>> {
        let Self { sbi, nef, .. } = self;
        let nef = Exposure {
            section: "nef",
            listen: nef.listen,
            tls: nef.tls.as_ref(),
            oauth2: nef.oauth2.as_ref(),
        };
        let sbi = Exposure {
            section: "sbi",
            listen: sbi.listen,
            tls: sbi.tls.as_ref(),
            oauth2: sbi.oauth2.as_ref(),
        };
        [sbi].into_iter().chain(self.has_role(NfType::Nef).then_some(nef))
    }

    pub(crate) fn listens_only_on_loopback(&self) -> bool {
        self.exposures().all(|exposure| exposure.listen.ip().is_loopback())
    }

    /// Whether nothing but a certificate admits a client, and nothing tells an AF's from an NF's.
    fn afs_pass_for_nfs(&self) -> bool {
        let only_certificates =
            self.sbi.tls.as_ref().is_some_and(|tls| tls.ca_file.is_some()) && self.sbi.oauth2.is_none();
        let has_other_apis = self.has_role(NfType::Ausf) || self.has_role(NfType::Pkmf);
        only_certificates && has_other_apis && self.aanf.lists_afs() && self.sbi.core_clients.is_empty()
    }

    pub(super) fn check_safety(&self) -> anyhow::Result<()> {
        let Self { sbi, admin, set, .. } = self;
        for (section, weakness) in
            self.exposures().filter_map(|exposure| Some((exposure.section, exposure.weakness()?)))
        {
            ensure!(
                sbi.insecure,
                "{weakness}; set {section}.tls with its ca_file or with {section}.oauth2, or set sbi.insecure = true to allow that"
            );
        }
        ensure!(
            admin.listen.ip().is_loopback() || admin.public || sbi.insecure,
            "admin.listen: {} would show health and counters beyond this host; set admin.public = true to allow that",
            admin.listen
        );
        ensure!(
            !sbi.listen.ip().is_unspecified() || sbi.advertise.is_some(),
            "sbi.advertise: needed for links and redirects, because nobody can connect to {}",
            sbi.listen
        );
        ensure!(sbi.insecure || !self.afs_pass_for_nfs(), "{AFS_PASS_FOR_NFS}; name the core's NFs there");
        let own = sbi.api_root(sbi.listen);
        ensure!(own.is_tls() || sbi.tls.is_none(), "sbi.advertise: expected https, because sbi.tls is set");
        for (index, route) in set.routes.iter().enumerate() {
            ensure!(
                route.api_root != own && Some(&route.api_root) != set.advertise.as_ref(),
                "set.routes[{index}].api_root: this is the set's own address, so requests would go round in a circle"
            );
        }
        Ok(())
    }

    /// What is allowed, and unsafe in production.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let Self { peers, store, set, .. } = self;
        let mut warnings: Vec<_> = self.exposures().filter_map(|exposure| exposure.weakness()).collect();
        for Exposure { section, oauth2, .. } in self.exposures() {
            if oauth2.is_some_and(|oauth2| !oauth2.required) {
                warnings.push(format!(
                    "{section}.oauth2.required: a client can escape its token's limits by sending none"
                ));
            }
            if oauth2.is_some_and(|oauth2| oauth2.accept_empty_claims) {
                warnings.push(format!("{section}.oauth2.accept_empty_claims: a token without an audience is good at every producer"));
            }
        }
        warnings.extend(self.afs_pass_for_nfs().then(|| AFS_PASS_FOR_NFS.into()));
        if store.url.is_some()
            && self.aanf.minds_roaming()
            && set.callback_root.is_none()
            && set.advertise.is_none()
        {
            warnings.push(
                "set.callback_root: without it, roaming reports go to one member, and may be lost with it"
                    .into(),
            );
        }
        let named = [&peers.udm, &peers.aanf, &peers.bsf, &peers.nrf, &peers.scp].into_iter().flatten();
        let called =
            named.chain(set.routes.iter().map(|route| &route.api_root)).chain(self.pkmf.other_pkmfs());
        let in_clear = called.filter(|root: &&ApiRoot| !root.is_tls() && !root.is_loopback());
        warnings.extend(in_clear.map(|root| format!("{root} is called in clear, beyond this host")));
        if store.url.as_ref().is_some_and(|url| url.has_replicas()) && store.replica_acks == 0 {
            warnings.push("store.replica_acks: with 0, a Redis failover can lose answered writes".into());
        }
        warnings
    }
}
