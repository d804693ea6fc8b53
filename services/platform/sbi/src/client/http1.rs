//! One request over HTTP/1.1, for an application function that has no HTTP/2.

use http_body_util::Full;
use hyper_util::rt::TokioIo;

use super::{CallError, Dialler, connection::head};
use crate::{Request, Response, Uri};

/// The response's body is not read.
pub(super) async fn exchange(dialler: &Dialler, uri: &Uri, request: &Request) -> Result<Response, CallError> {
    let broken = |error: &dyn std::error::Error| {
        CallError::NoResponse(format!("the call to {} broke off: {error}", uri.root()))
    };
    let mut message = head(uri, request)?.map(|()| Full::new(request.body.clone()));
    let target = std::mem::take(message.uri_mut()).into_parts();
    *message.uri_mut() = target.path_and_query.map(Into::into).unwrap_or_default();
    message
        .headers_mut()
        .extend(target.authority.and_then(|host| Some((http::header::HOST, host.as_str().parse().ok()?))));

    let stream = TokioIo::new(dialler.dial(uri.root(), "http/1.1").await?);
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(stream).await.map_err(|error| broken(&error))?;
    let (response, _) = tokio::join!(
        async move { sender.send_request(message).await.map(|response| response.into_parts().0) },
        connection
    );
    let head = response.map_err(|error| broken(&error))?;
    Ok(Response { headers: head.headers, source: Some(uri.clone()), ..Response::new(head.status) })
}
