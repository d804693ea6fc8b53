//! What the demo can show. Each scene fails if a key is not the one that the UE has.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use clap::ValueEnum;
use kedge_keys::Plmn;

use crate::{
    Af, Amf, Application, Caller, Narrator, Relay, RemoteUe, Steering, Ue, Visitor,
    narrator::brief,
    rig::{Authority, eventually},
    sim::Scheme,
    tls_identity,
};

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Scene {
    /// 5G AKA, an application key and session, re-keying, and roaming
    Akma,
    /// An application outside the network
    Nef,
    EapAka,
    EapTls,
    /// A device without 5G keys, behind a wireline gateway
    N5gc,
    /// WLAN offload
    Nswo,
    /// A residential gateway
    FnRg,
    /// Steering of roaming, and a parameter update
    Steering,
    /// Keys for a ProSe relay
    Prose,
    All,
}

pub(super) struct Stage<'a> {
    pub sbi: Caller,
    pub nef: Option<Caller>,
    /// The authority for EAP-TLS, if the member is the demo's own.
    pub devices: Option<&'a Authority>,
    pub af_address: SocketAddr,
    pub notif_host: &'a str,
    pub scheme: Scheme,
    pub narrator: Narrator,
}

impl Stage<'_> {
    pub(super) async fn show(&self, chosen: &[Scene]) -> anyhow::Result<()> {
        let is_all = chosen.contains(&Scene::All);
        for &scene in if is_all { Scene::value_variants() } else { chosen } {
            match scene {
                Scene::EapTls | Scene::N5gc if is_all && self.devices.is_none() => {
                    println!("\n{scene:?} is left out: it needs the demo's own member.")
                }
                Scene::Akma => self.akma().await?,
                Scene::Nef => self.nef().await?,
                Scene::EapAka => {
                    self.authenticate(
                        "EAP-AKA' (TS 33.501 6.1.3.1)",
                        self.amf(),
                        Ue { result_indications: true, ..self.phone(Ue::EAP_AKA) },
                    )
                    .await?
                }
                Scene::EapTls => {
                    self.authenticate("EAP-TLS (TS 33.501 B.2)", self.amf(), self.device()?).await?
                }
                Scene::N5gc => {
                    self.authenticate(
                        "A device without 5G keys (TS 33.501 O.3)",
                        self.amf().for_n5gc(),
                        self.device()?,
                    )
                    .await?
                }
                Scene::Nswo => {
                    self.authenticate("WLAN offload (TS 33.501 S.3)", self.amf().for_nswo(), self.phone(0))
                        .await?
                }
                Scene::FnRg => self.gateway().await?,
                Scene::Steering => self.steering().await?,
                Scene::Prose => self.prose().await?,
                Scene::All => {}
            }
        }
        println!("\nEvery key was the one that the phone has.");
        Ok(())
    }

    async fn akma(&self) -> anyhow::Result<()> {
        let (narrator, amf, mut ue) = (&self.narrator, self.amf(), self.phone(0));
        narrator.heading("The phone authenticates (TS 33.501 6.1.3.2)");
        amf.authenticate(&mut ue).await?;
        narrator.note("AUSF", format_args!("has registered K_AKMA and its A-KID with the AAnF"));

        narrator.heading("An application gets its key (TS 33.535 6.2)");
        let (af, a_kid) = (self.af(false)?, ue.a_kid()?);
        narrator.message("UE", "AF", format_args!("Session request: A-KID {}", brief(a_kid.as_str(), 40)));
        let (fetched, own) = (af.fetch_key(&a_kid).await?.k_af, ue.k_af(&af.id)?);
        println!(
            "\nK_AF in the phone:       {}\nK_AF at the application: {}",
            *own.0.expose_hex(),
            *fetched.0.expose_hex()
        );
        ensure!(own == fetched, "the keys differ");
        println!("The keys are equal.");

        narrator.heading("The phone logs in with that kind of key (TS 33.535 6.5)");
        let (application, visitor) = (self.application(false)?, Visitor { narrator: narrator.clone() });
        let first = visitor.log_in(&ue, &application).await?;

        narrator.heading("Authenticating again gives new keys (TS 33.535 6.4)");
        Amf::new(self.sbi.clone()).authenticate(&mut ue).await?;
        narrator.note("UE", format_args!("has authenticated as before"));
        ensure!(visitor.log_in(&ue, &application).await? != first, "the key has not changed");

        narrator.heading("The phone roams, and this application may serve it only at home (TS 33.535 6.8)");
        let (before, visited) = (ue.a_kid()?, "999-70".parse::<Plmn>()?);
        narrator.note("UE", format_args!("authenticates in the network {visited}"));
        Amf { serving_network: visited.serving_network_name(), ..Amf::new(self.sbi.clone()) }
            .authenticate(&mut ue)
            .await?;
        let is_over = || !application.has_session(&before) && !application.has_session(&a_kid);
        eventually("the application is told", async || is_over().then_some(())).await?;
        let refusal = visitor.log_in(&ue, &application).await.err();
        ensure!(
            refusal.is_some_and(|refusal| refusal.cause() == Some("ROAMING_AKMA_SERVICE_DENIED")),
            "the phone is not cut off"
        );
        Ok(())
    }

    async fn nef(&self) -> anyhow::Result<()> {
        self.narrator.heading("An application outside the network goes through the NEF (TS 33.535 6.3)");
        let ue = self.registered().await?;
        Ok(Visitor { narrator: self.narrator.clone() }
            .log_in(&ue, &self.application(true)?)
            .await
            .map(drop)?)
    }

    async fn authenticate(&self, heading: &str, amf: Amf, mut ue: Ue) -> anyhow::Result<()> {
        self.narrator.heading(heading);
        Ok(amf.authenticate(&mut ue).await.map(drop)?)
    }

    async fn gateway(&self) -> anyhow::Result<()> {
        self.narrator
            .heading("A residential gateway that its access network vouches for (TS 29.509 5.2.2.2.4)");
        let gateway = Ue::new("nai-line7@wireline.example.org".parse()?);
        ensure!(
            self.amf().authenticate_gateway(&gateway.identity()).await? == gateway.supi,
            "the SUPI is not the gateway's"
        );
        Ok(())
    }

    async fn steering(&self) -> anyhow::Result<()> {
        self.narrator.heading("Steering of roaming, and a parameter update (TS 33.501 6.14, 6.15)");
        let (ue, udm) =
            (self.registered().await?, Steering { ausf: self.sbi.clone(), narrator: self.narrator.clone() });
        udm.steer(&ue).await?;
        Ok(udm.update(&ue).await.map(drop)?)
    }

    async fn prose(&self) -> anyhow::Result<()> {
        let (relay, mut remote) = (
            Relay { narrator: self.narrator.clone(), ..Relay::new(self.sbi.clone()) },
            RemoteUe { ue: self.phone(0), pruk: None },
        );
        self.narrator
            .heading("A phone out of coverage reaches a relay, and is pushed a key (TS 33.503 6.3.3.2)");
        relay.connect(&mut remote).await?;
        self.narrator.heading("The next time, it names that key");
        relay.connect(&mut remote).await?;
        self.narrator.heading("It has lost the key, and its SIM is ahead of the network");
        (remote.pruk, remote.ue.usim.sqn) = (None, 1 << 32);
        Ok(relay.connect(&mut remote).await.map(drop)?)
    }

    /// A new subscriber each time, so that a set that is used again holds nothing of it.
    fn phone(&self, from: u32) -> Ue {
        Ue { scheme: self.scheme, ..Ue::numbered(from + rand::random_range(2..Ue::EAP_AKA)) }
    }

    async fn registered(&self) -> anyhow::Result<Ue> {
        let mut ue = self.phone(0);
        self.narrator.note("UE", format_args!("authenticates with 5G AKA"));
        Amf::new(self.sbi.clone()).authenticate(&mut ue).await?;
        Ok(ue)
    }

    fn device(&self) -> anyhow::Result<Ue> {
        let authority =
            self.devices.context("EAP-TLS needs the demo's own member, whose authority it has")?;
        let identity = tls_identity(
            &authority.issue(&["sensor@tls.example.org"])?,
            &authority.ca_file,
            &rustls::version::TLS13,
        )?;
        Ok(Ue { tls: Some(identity), ..Ue::new("nai-sensor@tls.example.org".parse()?) })
    }

    fn amf(&self) -> Amf {
        Amf { narrator: self.narrator.clone(), ..Amf::new(self.sbi.clone()) }
    }

    fn af(&self, outside: bool) -> anyhow::Result<Af> {
        let af = match outside {
            true => Af::new("app.example.net".parse()?, self.nef.clone().context("that needs --nef")?),
            false => Af::new("app.example.com".parse()?, self.sbi.clone()),
        };
        Ok(Af { outside, narrator: self.narrator.clone(), ..af })
    }

    pub(super) fn application(&self, outside: bool) -> anyhow::Result<Application> {
        Application::start(self.af(outside)?, self.af_address, self.notif_host)
    }
}
