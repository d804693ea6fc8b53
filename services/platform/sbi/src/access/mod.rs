//! Who may call what (TS 33.501 13.4.1, TS 29.500 6.7.3).

mod token;

use std::sync::Arc;

use kedge_keys::{Fqdn, FqdnPattern, checked_text};

pub use self::token::OAuth2Config;
use self::token::{Token, Verifier};
use crate::{ApiRoot, Cause, CertifiedNames, Identity, Problem, Request, Response, TlsSession, header};

checked_text! {
    /// Names a client: a host name in its certificate, which may start with `*.`, its NF instance
    /// id, or the subject of its token.
    #[derive(Debug)]
    pub ClientName,
    expected: "a host name, an NF instance id or a token's subject",
    valid: |text| !text.is_empty() && text.trim() == text,
}

impl ClientName {
    fn is_in(&self, certificate: &CertifiedNames) -> bool {
        let pattern = self.as_str().parse::<FqdnPattern>().ok();
        certificate.client_names().any(|name| name.eq_ignore_ascii_case(self.as_str()))
            || pattern.is_some_and(|pattern| {
                certificate.dns.iter().flat_map(|name| name.parse()).any(|name| pattern.matches(&name))
            })
    }
}

/// Who may call an operation, once it has shown the credentials that its listener asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Callers {
    /// A core client, the holder of a token for the API, or anyone while no core client is named.
    Nfs,
    /// Only a core client.
    Core,
    /// Anyone; the operation sees to it that an AF speaks only for itself.
    Afs,
    /// Anyone who knows the URI. Notifications carry no token.
    Notifiers,
}

/// The sender of a request. By default that is nobody in particular, who may do anything: another
/// role of this process, or the client of a listener that asks for no credentials.
#[derive(Clone, Default)]
pub struct Principal {
    certified: Option<Arc<TlsSession>>,
    token: Option<Arc<Token>>,
    /// Authenticated, and no core client.
    is_limited: bool,
    /// Whether its token grants only the operations that it names.
    is_itemised: bool,
}

impl Principal {
    /// Refuses a client that is not this AF, by its certificate or as one of `clients`.
    pub fn speaks_for(&self, af: &Fqdn, clients: &[ClientName]) -> Result<(), Problem> {
        match !self.is_limited
            || self.certificate().is_some_and(|names| names.covers(af))
            || self.is_among(clients)
        {
            true => Ok(()),
            false => Err(Cause::Forbidden
                .because(format!("the client's credentials are not those of {}", af.as_str()))
                .at("/afId")),
        }
    }

    /// Whether it has what a scope below the API's grants.
    pub fn is_granted(&self, scope: &str) -> bool {
        !self.is_itemised || self.token.as_ref().is_some_and(|token| token.has(scope))
    }

    /// For the audit log.
    pub fn name(&self) -> &str {
        let subject = self.token.as_ref().map(|token| token.subject.as_str());
        subject.or_else(|| self.certificate()?.client_names().next()).unwrap_or("unauthenticated")
    }

    fn certificate(&self) -> Option<&CertifiedNames> {
        self.certified.as_ref()?.client.as_ref()
    }

    fn is_among(&self, clients: &[ClientName]) -> bool {
        clients.iter().any(|client| {
            self.token.as_ref().is_some_and(|token| token.subject.eq_ignore_ascii_case(client.as_str()))
                || self.certificate().is_some_and(|names| client.is_in(names))
        })
    }
}

/// What an operation demands.
pub(crate) struct Demand {
    pub callers: Callers,
    /// Each of these grants the API; the first is its name.
    pub api_scopes: Vec<&'static str>,
    pub scope: Option<&'static str>,
    /// Whether a scope below the API's counts only if the token names it.
    pub always_itemised: bool,
}

/// Admits the clients of one listener.
pub struct Guard {
    root: ApiRoot,
    tokens: Option<Verifier>,
    core_clients: Vec<ClientName>,
}

impl Guard {
    /// `section` names the OAuth2 settings in errors.
    pub fn new(
        root: ApiRoot,
        section: &'static str,
        oauth2: Option<OAuth2Config>,
        core_clients: Vec<ClientName>,
    ) -> Result<Self, String> {
        Ok(Self {
            root,
            tokens: oauth2.map(|config| Verifier::new(section, config)).transpose()?,
            core_clients,
        })
    }

    pub(crate) fn admit(
        &self,
        request: &Request,
        api: &str,
        producer: &Identity,
        demand: &Demand,
    ) -> Result<Principal, Box<Response>> {
        let mut principal = Principal { certified: request.tls.clone(), ..Principal::default() };
        if let Some(tokens) = self.tokens.as_ref().filter(|_| demand.callers != Callers::Notifiers) {
            principal.check_token(tokens, request, producer, demand).map_err(|(problem, error)| {
                let challenge = format_args!("Bearer realm=\"{}{api}\"{error}", self.root);
                Response::from(problem).with_header(header::WWW_AUTHENTICATE, challenge)
            })?;
        }
        let is_authenticated =
            principal.token.is_some() || request.tls().is_some_and(|tls| tls.client.is_some());
        principal.is_limited = is_authenticated && !principal.is_among(&self.core_clients);
        let needs_core_client = match demand.callers {
            Callers::Core => true,
            Callers::Nfs => principal.token.is_none() && !self.core_clients.is_empty(),
            Callers::Afs | Callers::Notifiers => false,
        };
        match needs_core_client && principal.is_limited {
            true => Err(Box::new(
                Cause::Forbidden.because("this operation is only for the clients in sbi.core_clients").into(),
            )),
            false => Ok(principal),
        }
    }
}

impl Principal {
    /// A refusal comes with the rest of its `WWW-Authenticate`.
    fn check_token(
        &mut self,
        tokens: &Verifier,
        request: &Request,
        producer: &Identity,
        demand: &Demand,
    ) -> Result<(), (Problem, String)> {
        let config = &tokens.config;
        if self.is_among(&config.proxies) {
            // A proxy's certificate says nothing about the client behind it.
            self.certified = None;
        }
        let credentials = request.header(header::AUTHORIZATION).and_then(|value| value.split_once(' '));
        let Some((_, text)) = credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) else {
            return match config.required {
                true => Err((Cause::Unauthorized.because("an access token is needed"), String::new())),
                false => Ok(()),
            };
        };

        let invalid = |problem| (problem, ", error=\"invalid_token\"".to_owned());
        let token = tokens.verify(text.trim(), producer).map_err(invalid)?;
        if self
            .certificate()
            .is_some_and(|names| !names.client_names().any(|name| name.eq_ignore_ascii_case(&token.subject)))
        {
            return Err(invalid(
                Cause::Unauthorized.because("the token's subject is not in the client's certificate"),
            ));
        }

        let api = demand.api_scopes.first().copied().unwrap_or_default();
        self.is_itemised = config.operation_scopes || demand.always_itemised || token.has_any_below(api);
        let operation = demand.scope.filter(|_| self.is_itemised);
        if !demand.api_scopes.iter().any(|scope| token.has(scope))
            || operation.is_some_and(|scope| !token.has(scope))
        {
            let needed = [api].into_iter().chain(operation).collect::<Vec<_>>().join(" ");
            let problem = Cause::Forbidden.because(format!("the token's scope must include {needed}"));
            return Err((problem, format!(", error=\"insufficient_scope\", scope=\"{needed}\"")));
        }
        self.token = Some(token);
        Ok(())
    }
}
