//! Spans, and the W3C trace context that follows a request to other members and network functions.

use std::{collections::HashMap, fmt, sync::LazyLock};

use futures_util::{TryFutureExt, future::Either};
use http::{HeaderMap, HeaderName, HeaderValue};
pub use opentelemetry::trace::SpanKind;
use opentelemetry::{
    Context,
    context::FutureExt,
    global::{self, BoxedTracer},
    propagation::{Extractor, Injector, TextMapPropagator},
    trace::{Span, Status, TraceContextExt, Tracer},
};
use opentelemetry_sdk::propagation::TraceContextPropagator;

/// Made at its first use, so after the provider has been installed.
static TRACER: LazyLock<BoxedTracer> = LazyLock::new(|| global::tracer("kedge"));

/// The context of a new span below `parent`. The sampler decides whether it is recorded.
pub fn enter(parent: &Context, kind: SpanKind, name: &'static str) -> Context {
    let span = TRACER.span_builder(name).with_kind(kind).start_with_context(&*TRACER, parent);
    if span.span_context().is_valid() { parent.with_span(span) } else { parent.clone() }
}

/// Runs a step in a span of its own, if the current trace is being recorded. Its error must hold
/// no key and no SUPI.
pub fn step<T, E: fmt::Display>(
    kind: SpanKind,
    name: &'static str,
    work: impl Future<Output = Result<T, E>>,
) -> impl Future<Output = Result<T, E>> {
    let own = Context::map_current(|parent| {
        parent.span().span_context().is_sampled().then(|| enter(parent, kind, name))
    });
    within(own.clone(), work).inspect_err(|error| {
        own.into_iter().for_each(|own| own.span().set_status(Status::error(error.to_string())));
    })
}

/// The context that the current task works in, if it is part of a trace.
pub fn current() -> Option<Context> {
    Context::map_current(|context| context.has_active_span().then(|| context.clone()))
}

/// Runs `work` in that context. Without one, it costs nothing.
pub fn within<F: Future>(context: Option<Context>, work: F) -> impl Future<Output = F::Output> {
    match context {
        Some(context) => Either::Left(work.with_context(context)),
        None => Either::Right(work),
    }
}

/// The id of the trace that the current task works for.
pub fn current_id() -> Option<impl fmt::Display> {
    Context::map_current(|context| {
        context.span().span_context().is_valid().then(|| context.span().span_context().trace_id())
    })
}

/// The context that these headers continue.
pub fn extract(headers: &HeaderMap) -> Context {
    match headers.contains_key("traceparent") {
        true => TraceContextPropagator::new().extract(&Headers(headers)),
        false => Context::current(),
    }
}

/// Writes the current context, if there is one.
pub fn inject(headers: &mut HeaderMap) {
    if let Some(context) = current() {
        TraceContextPropagator::new().inject_context(&context, &mut Headers(headers));
    }
}

/// The same two, for a message that has no headers.
pub fn from_fields(fields: &HashMap<String, String>) -> Context {
    TraceContextPropagator::new().extract(fields)
}

pub fn to_fields() -> HashMap<String, String> {
    let mut fields = HashMap::new();
    TraceContextPropagator::new().inject(&mut fields);
    fields
}

struct Headers<T>(T);

impl Extractor for Headers<&HeaderMap> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(HeaderName::as_str).collect()
    }
}

impl Injector for Headers<&mut HeaderMap> {
    fn set(&mut self, name: &str, value: String) {
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), HeaderValue::try_from(value))
            && !value.is_empty()
        {
            self.0.insert(name, value);
        }
    }
}
