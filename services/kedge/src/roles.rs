//! From the configuration to the network functions and their listeners.

use std::sync::Arc;

use anyhow::Error;
use kedge_aanf::Aanf;
use kedge_ausf::Ausf;
use kedge_cluster::{Custodian, Set};
use kedge_nef::Nef;
use kedge_pkmf::{Pkmf, Provisioner};
use kedge_sbi::{ApiRoot, CallerTls, Dialler, Guard, ListenerTls, NfType, Notifier, Router};
use rustls::ServerConfig;

use crate::config::Config;

/// All that can be built from the configuration and the files that it names, without the store.
pub(crate) struct Roles {
    ausf: Ausf,
    aanf: Aanf,
    pkmf: Pkmf,
    nef_notifier: Notifier,
    sbi: Listener,
    nef: Option<Listener>,
}

pub(crate) struct Listener {
    pub router: Router,
    pub tls: Option<ServerConfig>,
}

pub(crate) struct Running {
    pub sbi: Listener,
    pub nef: Option<Listener>,
    pub provisioner: Option<Provisioner>,
}

impl Roles {
    pub(crate) fn new(config: &Config) -> anyhow::Result<Self> {
        let Config { sbi, nef, .. } = config;
        let listener = |section, tls: &Option<ListenerTls>, guard: Result<Guard, String>| {
            let tls = tls.as_ref().map(|tls| tls.load(section)).transpose().map_err(Error::msg)?;
            anyhow::Ok(Listener { tls, router: Router::guarded_by(guard.map_err(Error::msg)?) })
        };
        let sbi_guard =
            Guard::new(sbi.api_root(sbi.listen), "sbi.oauth2", sbi.oauth2.clone(), sbi.core_clients.clone());
        let nef_guard = || {
            Guard::new(
                ApiRoot::of(nef.listen, nef.tls.is_some()),
                "nef.oauth2",
                nef.oauth2.clone(),
                Vec::new(),
            )
        };
        // AFs outside the network may have their certificates from a public authority.
        let outside = CallerTls { system_roots: true, ..CallerTls::default() }
            .or(nef.tls.as_ref().filter(|_| config.has_role(NfType::Nef)));
        let notifier = |dialler| Notifier::new(dialler, config.listens_only_on_loopback());
        let ausf_instance = config.set.identity(NfType::Ausf, &config.plmn()).instance_id;
        Ok(Self {
            sbi: listener("sbi.tls", &sbi.tls, sbi_guard)?,
            nef: config
                .has_role(NfType::Nef)
                .then(|| listener("nef.tls", &nef.tls, nef_guard()))
                .transpose()?,
            ausf: Ausf::new(config.ausf.clone(), config.plmn(), ausf_instance).map_err(Error::msg)?,
            aanf: Aanf::new(config.aanf.clone(), notifier(config.dialler()?)),
            pkmf: Pkmf::new(config.pkmf.clone(), config.plmn()),
            nef_notifier: notifier(Dialler::new("nef.tls", outside).map_err(Error::msg)?),
        })
    }

    pub(crate) fn sbi_tls(&self) -> Option<ServerConfig> {
        self.sbi.tls.clone()
    }

    /// Of every role, since the store may hold records of one that is turned off.
    pub(crate) fn custodians(&self) -> [&dyn Custodian; 3] {
        [&self.ausf, &self.aanf, &self.pkmf]
    }

    /// Puts the configured roles to work.
    pub(crate) fn run(self, config: &Config, set: &Arc<Set>) -> Running {
        let Self { ausf, aanf, pkmf, nef_notifier, mut sbi, nef } = self;
        if config.has_role(NfType::Ausf) {
            sbi.router = Ausf::serve(&set.run(ausf), sbi.router);
        }
        if config.has_role(NfType::Aanf) {
            sbi.router = Aanf::serve(&set.run(aanf), sbi.router);
        }
        let provisioner = config.has_role(NfType::Pkmf).then(|| Provisioner(set.run(pkmf)));
        if let Some(Provisioner(pkmf)) = &provisioner {
            sbi.router = Pkmf::serve(pkmf, sbi.router);
        }
        let Some(mut outside) = nef else { return Running { sbi, nef: None, provisioner } };
        let nef = Nef::start(config.nef.clone(), set, nef_notifier);
        (sbi.router, outside.router) = (nef.serve_core(sbi.router), nef.serve_afs(outside.router));
        Running { sbi, nef: Some(outside), provisioner }
    }
}
