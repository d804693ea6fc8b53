//! The headers by which an NF instance speaks of itself.

use arc_swap::ArcSwap;
use http::{HeaderValue, StatusCode};

use crate::{Identity, Response, header, message::set_header, overload::Report};

pub(super) struct Producer {
    pub identity: Identity,
    notices: ArcSwap<Notices>,
}

/// A report as headers, which are written once for each.
#[derive(Default)]
struct Notices {
    report: Report,
    lci: Option<HeaderValue>,
    oci: Option<HeaderValue>,
}

impl Producer {
    pub(super) fn new(identity: Identity) -> Self {
        Self { identity, notices: ArcSwap::default() }
    }

    pub(super) fn sign(&self, response: &mut Response, report: Report) {
        let (headers, instance) = (&mut response.headers, self.identity.instance_id);
        if response.refusal.is_some() {
            // TS 29.500 6.10.8.2.
            set_header(headers, header::SERVER, &self.identity);
        }
        if response.status == StatusCode::CREATED && !headers.contains_key(header::BINDING) {
            set_header(headers, header::BINDING, format_args!("bl=nf-set; nfset={}", self.identity.set_id));
        }
        if self.notices.load().report != report {
            self.notices
                .store(Notices { report, lci: report.lci(instance), oci: report.oci(instance) }.into());
        }
        let notices = self.notices.load();
        headers.extend(notices.lci.clone().map(|value| (header::LCI, value)));
        headers.extend(notices.oci.clone().map(|value| (header::OCI, value)));
    }
}
