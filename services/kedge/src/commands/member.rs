//! How a command reaches a running member.

use std::{net::Ipv4Addr, time::Duration};

use anyhow::{Context, bail};
use clap::Args;
use kedge_sbi::{ApiRoot, Client, DateTime, Deadline, Method, Request, Response};
use kedge_store::Keyring;
use serde_json::Value;

use crate::{
    admin::orders::{self, Envelope, Order, Seal},
    config::Config,
};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Args)]
pub(super) struct MemberAddress {
    /// The member's admin listener [default: admin.listen of the configuration]
    #[arg(long, value_name = "URL")]
    admin: Option<ApiRoot>,
}

pub(super) struct Member {
    client: Client,
    root: ApiRoot,
    name: String,
    seal: Seal,
}

impl MemberAddress {
    fn root(&self, config: &Config) -> ApiRoot {
        let mut listen = config.admin.listen;
        if listen.ip().is_unspecified() {
            listen.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        self.admin.clone().unwrap_or(ApiRoot::of(listen, false))
    }

    pub(super) async fn status(&self, config: &Config) -> anyhow::Result<Value> {
        let request = Request::new(Method::GET, "/status", Deadline::after(TIMEOUT));
        Ok(send(&Client::default(), &self.root(config), &request).await?.json("member")?)
    }

    pub(super) async fn connect(&self, config: &Config) -> anyhow::Result<Member> {
        let status = self.status(config).await?;
        Ok(Member {
            client: Client::default(),
            root: self.root(config),
            name: status
                .pointer("/members/0/name")
                .and_then(Value::as_str)
                .context("that is no Kedge member")?
                .into(),
            seal: Seal::new(Keyring::load(&config.store.key_file)?, &config.set.id),
        })
    }
}

impl Member {
    pub(super) async fn order(&self, order: Order) -> anyhow::Result<Value> {
        let mut request = Request::new(Method::POST, orders::PATH, Deadline::after(TIMEOUT));
        let id;
        (id, request.body) =
            self.seal.close(&Envelope { issued: DateTime::now(), member: self.name.clone(), order }, None)?;
        let response = send(&self.client, &self.root, &request).await?;
        Ok(self
            .seal
            .open(&response.body, Some(id))
            .context("the reply opens with no key of store.key_file")?
            .1)
    }
}

async fn send(client: &Client, root: &ApiRoot, request: &Request) -> anyhow::Result<Response> {
    let response = client
        .exchange(&root.join(&request.path), request)
        .await
        .context("no member answers; is it running, and is --config or --admin right?")?;
    if !response.status.is_success() {
        let problem: Value = response.json("member").unwrap_or_default();
        bail!(
            "the member answers {}: {}",
            response.status.as_u16(),
            problem.get("detail").and_then(super::output::inline).unwrap_or_default()
        );
    }
    Ok(response)
}
