//! Forwarding a command to its UE's owner over gRPC, from both ends.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use kedge_proto::{ForwardedCommand, Sealed, member_client::MemberClient, member_server};
use kedge_sbi::{DateTime, Deadline, Problem, trace};
use kedge_store::{Keyring, Name};
use opentelemetry::context::FutureExt;
use prost::Message;
use std::time::Duration;
use tonic::{Request, Response, Status, metadata::MetadataMap};

use crate::{
    Command, Nf, Role, Set,
    context::{Copies, Issue},
    membership::Sibling,
    stored,
};

/// What a request is sealed to. A reply is sealed to its command's id instead.
const COMMAND: &[u8] = b"command";

/// tonic enforces the caller's own deadline by dropping the call.
const LONGEST_CALL: Duration = Duration::from_secs(10);

/// Runs one kind of command that has arrived from another member.
pub(crate) type Receiver<R> = fn(Arc<Nf<R>>, ForwardedCommand) -> Receiving;
pub(crate) type Receiving = BoxFuture<'static, Result<Bytes, Status>>;

impl<R: Role> Nf<R> {
    /// After an error, the owner may or may not have run the command.
    pub(crate) async fn forward<C: Command<Role = R>>(
        &self,
        owner: &Sibling,
        ue: Name,
        command: &C,
        issue: Issue,
        deadline: Deadline,
    ) -> Result<Result<C::Reply, Problem>, Status> {
        let seal = &self.set().seal;
        let command = ForwardedCommand {
            id: issue.id,
            issued: issue.time.micros(),
            name: C::NAME.into(),
            record_name: stored::octets(&ue.0),
            arguments: to_json(command)?,
        };
        let mut headers = Default::default();
        trace::inject(&mut headers);
        let sealed = sealed(seal, COMMAND, &stored::wiped(command.encode_to_vec()))?;
        let mut request = Request::from_parts(MetadataMap::from_headers(headers), Default::default(), sealed);
        // The rest is kept for serving the request here.
        request.set_timeout(deadline.remaining() / 2);

        let response = MemberClient::new(owner.channel()).forward(request).await?;
        from_json(&opened(seal, &issue.id.to_be_bytes(), response.get_ref())?)
    }
}

pub(crate) fn receiver<C: Command>(nf: Arc<Nf<C::Role>>, forwarded: ForwardedCommand) -> Receiving {
    Box::pin(async move {
        let ue = Name::from_slice(&forwarded.record_name)
            .ok_or_else(|| Status::invalid_argument("malformed record name"))?;
        let command: C = from_json(&forwarded.arguments)?;
        let issue = Issue {
            id: forwarded.id,
            time: DateTime::from_micros(forwarded.issued),
            copies: Copies::AtSender,
        };
        // Never forwarded again, whoever this member takes for the owner.
        let reply = nf.ask_here(ue, command, issue, Deadline::after(LONGEST_CALL)).await;
        to_json(&reply.map_err(|trouble| Status::unavailable(trouble.to_string()))?)
    })
}

pub(crate) struct MemberService(pub Arc<Set>);

#[tonic::async_trait]
impl member_server::Member for MemberService {
    async fn forward(&self, request: Request<Sealed>) -> Result<Response<Sealed>, Status> {
        let seal = &self.0.seal;
        let command = ForwardedCommand::decode(opened(seal, COMMAND, request.get_ref())?);
        let command = command.map_err(|_| Status::invalid_argument("malformed command"))?;
        let (id, trace) = (command.id, trace::extract(request.metadata().as_ref()));

        let receiving = self
            .0
            .receive(command)
            .ok_or_else(|| Status::unimplemented("this member has no such command"))?;
        let reply = receiving.with_context(trace).await?;
        sealed(seal, &id.to_be_bytes(), &reply).map(Response::new)
    }
}

fn sealed(seal: &Keyring, binding: &[u8], content: &[u8]) -> Result<Sealed, Status> {
    let (_, value) = seal.seal(binding, content).map_err(|_| Status::internal("cannot seal"))?;
    Ok(Sealed { value: value.into() })
}

fn opened(seal: &Keyring, binding: &[u8], sealed: &Sealed) -> Result<Bytes, Status> {
    let opened = seal.open(binding, &sealed.value);
    opened
        .map(|opened| opened.content)
        .map_err(|_| Status::unauthenticated("no proof of membership in this set"))
}

fn to_json(value: &impl serde::Serialize) -> Result<Bytes, Status> {
    serde_json::to_vec(value).map(stored::wiped).map_err(|_| Status::internal("cannot write JSON"))
}

fn from_json<T: serde::de::DeserializeOwned>(octets: &[u8]) -> Result<T, Status> {
    serde_json::from_slice(octets).map_err(|_| Status::invalid_argument("malformed JSON"))
}
