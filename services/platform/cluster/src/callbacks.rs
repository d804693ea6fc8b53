//! Callback URIs that hold their own meaning: nobody can guess one, and any member can read it.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use kedge_sbi::{ApiRoot, Cause, Problem, Request, Uri};
use kedge_store::Keyring;

#[derive(Clone)]
pub struct Callbacks {
    pub(crate) root: ApiRoot,
    pub(crate) seal: Keyring,
}

impl Callbacks {
    /// `<root><path>/<token>`, where the token is `content`, sealed.
    pub fn link(&self, path: &str, content: &[u8]) -> Result<Uri, Problem> {
        let (_, sealed) = self
            .seal
            .seal(path.as_bytes(), content)
            .map_err(|error| Cause::SystemFailure.because(error.to_string()))?;
        Ok(self.root.join(format!("{path}/{}", BASE64_URL_SAFE_NO_PAD.encode(sealed))))
    }

    /// The content of the link to which this request has come.
    pub fn open(&self, request: &Request) -> Result<Bytes, Problem> {
        let open = || {
            let (path, token) = request.bare_path().rsplit_once('/')?;
            self.seal.open(path.as_bytes(), &BASE64_URL_SAFE_NO_PAD.decode(token).ok()?).ok()
        };
        open()
            .map(|opened| opened.content)
            .ok_or(Cause::ResourceContextNotFound.because("no subscription has this URI"))
    }
}
