//! `kedge-lab demo`.

use std::sync::Arc;

use anyhow::{bail, ensure};
use clap::Args;
use kedge_sbi::ApiRoot;
use serde_json::json;

use crate::{
    Af, Amf, Caller, Narrator, Udm, UdmConfig, Ue,
    cli::{interruption, shell_quoted},
    narrator::brief,
    rig::{self, Member, Program},
    sim::Scheme,
};

#[derive(Args)]
pub(crate) struct Demo {
    /// Stay up afterwards, and print curl commands to try
    #[arg(long)]
    keep: bool,
    /// How the phone conceals its identity
    #[arg(long, value_enum, default_value = "profile-a")]
    scheme: Scheme,
}

impl Demo {
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let mut interrupted = Box::pin(interruption()?);
        let narrator = Narrator::aloud();
        let udm = Udm::new(UdmConfig { narrator: narrator.clone(), ..UdmConfig::default() });
        let (_server, udm) = rig::serve(Arc::new(udm.router()))?;
        let config = json!({ "peers": { "udm": udm }, "aanf": { "afs": [{ "fqdn": "*.example.com" }] } });
        let member = Member::start(&Program::built_in()?, config).await?;
        println!("Kedge is running as AUSF and AAnF at {}, on its embedded store.", member.sbi);
        println!("The phone (UE), the AMF, the UDM and the application (AF) are simulated.");

        tokio::select! {
            shown = self.show(&member.sbi, &narrator) => shown?,
            () = &mut interrupted => bail!("interrupted"),
        }
        if self.keep {
            print_commands(&member.sbi)?;
            interrupted.await;
        }
        Ok(())
    }

    async fn show(&self, sbi: &ApiRoot, narrator: &Narrator) -> anyhow::Result<()> {
        let kedge = Caller::new([sbi.clone()]);
        let amf = Amf { narrator: narrator.clone(), ..Amf::new(kedge.clone()) };
        let af = Af { narrator: narrator.clone(), ..Af::new("app.example.com".parse()?, kedge) };
        let mut ue = Ue { scheme: self.scheme, ..Ue::numbered(1) };

        narrator.heading("The phone authenticates (TS 33.501 6.1.3.2)");
        amf.authenticate(&mut ue).await?;
        narrator.note("AUSF", format_args!("has registered K_AKMA and its A-KID with the AAnF"));

        narrator.heading("An application gets its key (TS 33.535 6.2)");
        let a_kid = ue.a_kid()?;
        narrator.message("UE", "AF", format_args!("Session request: A-KID {}", brief(a_kid.as_str(), 40)));
        let (fetched, own) = (af.fetch_key(&a_kid).await?.k_af, ue.k_af(&af.id)?);

        println!(
            "\nK_AF in the phone:       {}\nK_AF at the application: {}",
            *own.0.expose_hex(),
            *fetched.0.expose_hex()
        );
        ensure!(own == fetched, "the keys differ");
        println!("The keys are equal.");
        Ok(())
    }
}

fn print_commands(sbi: &ApiRoot) -> anyhow::Result<()> {
    let lab = shell_quoted(&std::env::current_exe()?.to_string_lossy());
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
"#
    );
    Ok(())
}
