//! `kedge-lab demo`.

mod scenes;

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::Arc,
};

use anyhow::bail;
use clap::Args;
use kedge_keys::Fqdn;
use kedge_sbi::ApiRoot;
use serde_json::json;

use self::scenes::{Scene, Stage};
use crate::{
    Application, Bsf, Caller, Narrator, Udm, UdmConfig,
    cli::{interruption, shell_quoted},
    rig::{self, Authority, Member, Program},
    sim::Scheme,
};

#[derive(Args)]
pub(crate) struct Demo {
    /// What to show
    #[arg(value_enum, default_value = "akma")]
    scenes: Vec<Scene>,
    /// Stay up afterwards, and print curl commands to try
    #[arg(long, conflicts_with = "sbi")]
    keep: bool,
    /// How the phone conceals its identity
    #[arg(long, value_enum, default_value = "profile-a")]
    scheme: Scheme,
    /// Use these members, whose peers are `kedge-lab peers`, and start none
    #[arg(long, value_name = "URL", value_delimiter = ',')]
    sbi: Vec<ApiRoot>,
    /// Their NEF listeners
    #[arg(long, value_name = "URL", value_delimiter = ',', requires = "sbi")]
    nef: Vec<ApiRoot>,
    /// The name under which they reach this program with notifications, if not on loopback
    #[arg(long, value_name = "NAME", requires = "sbi")]
    notif_host: Option<Fqdn>,
}

/// A member with every role, and its peers.
struct OwnCore {
    member: Member,
    devices: Authority,
}

impl Demo {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let mut interrupted = Box::pin(interruption()?);
        let narrator = Narrator::aloud();
        let own = if self.sbi.is_empty() { Some(OwnCore::start(&narrator).await?) } else { None };
        println!("The phone (UE), the application (AF) and the rest of the core are simulated.");

        let (sbi, nef) = own
            .as_ref()
            .map_or((self.sbi, self.nef), |own| (vec![own.member.sbi.clone()], vec![own.member.nef.clone()]));
        let af_ip =
            IpAddr::from(if self.notif_host.is_some() { Ipv4Addr::UNSPECIFIED } else { Ipv4Addr::LOCALHOST });
        let stage = Stage {
            sbi: Caller::new(sbi),
            nef: (!nef.is_empty()).then(|| Caller::new(nef)),
            devices: own.as_ref().map(|own| &own.devices),
            af_address: (af_ip, 0).into(),
            notif_host: self.notif_host.as_ref().map_or("127.0.0.1", Fqdn::as_str),
            scheme: self.scheme,
            narrator,
        };
        tokio::select! {
            shown = stage.show(&self.scenes) => shown?,
            () = &mut interrupted => bail!("interrupted"),
        }
        if let Some(own) = own.as_ref().filter(|_| self.keep) {
            let application = stage.application(false)?;
            print_commands(&own.member.sbi, &application)?;
            interrupted.await;
        }
        Ok(())
    }
}

impl OwnCore {
    async fn start(narrator: &Narrator) -> anyhow::Result<Self> {
        let udm = Udm::new(UdmConfig { narrator: narrator.clone(), ..UdmConfig::default() });
        let ((_, peers), devices) =
            (rig::serve(Arc::new(Bsf::serve(&udm, udm.router())))?, Authority::new()?);
        let ausf = devices.issue(&["ausf.example.org"])?;
        let config = json!({
            "roles": ["ausf", "aanf", "nef", "pkmf"],
            "peers": { "udm": peers, "bsf": peers },
            "ausf": { "serving_networks": ["*"], "eap_tls": { "cert_file": ausf.cert_file, "key_file": ausf.key_file, "ca_file": devices.ca_file } },
            "aanf": { "afs": [{ "fqdn": "*.example.com", "roaming": "deny" }] },
            "nef": { "afs": [{ "fqdn": "app.example.net", "identity": "gpsi" }] },
            "pkmf": { "relay_services": [{ "code": 1, "supis": ["imsi-00101*"] }] },
        });
        let member = Member::start(&Program::built_in()?, config).await?;
        println!("Kedge is running as AUSF, AAnF, NEF and PKMF at {}, on its embedded store.", member.sbi);
        Ok(Self { member, devices })
    }
}

fn print_commands(sbi: &ApiRoot, application: &Application) -> anyhow::Result<()> {
    let lab = shell_quoted(&std::env::current_exe()?.to_string_lossy());
    let (port, ca_file) = (application.address.port(), shell_quoted(&application.ca_file.to_string_lossy()));
    println!(
        r#"
Everything stays up until Ctrl-C. Try this in another terminal:

sbi() {{ curl -sS --http2-prior-knowledge -H 'content-type: application/json' "$@"; echo; }}
# The AMF asks for a challenge, and the phone works out its answer.
CHALLENGE=$(sbi {sbi}/nausf-auth/v1/ue-authentications -d '{{"supiOrSuci":"suci-0-001-01-0-0-0-0000000001","servingNetworkName":"5G:mnc001.mcc001.3gppnetwork.org"}}')
eval "$(echo "$CHALLENGE" | {lab} respond)"
# The AMF confirms it, and gets K_SEAF.
sbi -X PUT "$LINK" -d '{{"resStar":"'"$RES_STAR"'"}}'
# The application fetches its key, which the phone has too.
sbi {sbi}/naanf-akma/v1/retrieve-applicationkey -d '{{"afId":"app.example.com.0100000002","aKId":"'"$A_KID"'"}}'
echo "the phone's K_AF: $K_AF"
# The phone logs in to the application. Its password depends on the cipher suite, so that is fixed here.
eval "$(echo "$CHALLENGE" | {lab} respond --af-id app.example.com.0100011301)"
curl -sS --digest -u "$A_KID:$PASSWORD" --tls13-ciphers TLS_AES_128_GCM_SHA256 --cacert {ca_file} --resolve app.example.com:{port}:127.0.0.1 https://app.example.com:{port}/
"#
    );
    Ok(())
}
