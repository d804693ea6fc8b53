//! One operation, and the paths that lead to it.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::Method;
use percent_encoding::percent_decode_str;

use super::producer::Producer;
use crate::{Answer, Request, access::Demand};

pub(super) struct Operation {
    /// The method and the whole template.
    pub name: &'static str,
    pub method: Method,
    pub root: &'static str,
    pub template: &'static str,
    pub producer: Option<Arc<Producer>>,
    pub demand: Demand,
    pub finishes: bool,
    pub run: Box<dyn Fn(Request) -> BoxFuture<'static, Answer> + Send + Sync>,
}

fn variable_name(segment: &str) -> Option<&str> {
    segment.strip_prefix('{')?.strip_suffix('}')
}

impl Operation {
    /// Pairs each segment of the template with that of the path.
    fn segments<'a>(&self, path: &'a str) -> impl Iterator<Item = (&'static str, &'a str)> {
        self.template.split('/').zip(path.strip_prefix(self.root).unwrap_or_default().split('/'))
    }

    pub(super) fn matches(&self, path: &str) -> bool {
        let depth = |path: &str| path.bytes().filter(|&octet| octet == b'/').count();
        depth(path) == depth(self.root) + depth(self.template)
            && self.segments(path).all(|(ours, theirs)| ours == theirs || variable_name(ours).is_some())
    }

    pub(super) fn matches_through_first_variable(&self, path: &str) -> bool {
        let first_difference = self.segments(path).find(|(ours, theirs)| ours != theirs);
        first_difference.is_some_and(|(ours, _)| variable_name(ours).is_some())
    }

    pub(super) fn variables(&self, path: &str) -> Vec<(&'static str, String)> {
        let decode = |text| percent_decode_str(text).decode_utf8().unwrap_or_default().into_owned();
        self.segments(path)
            .filter_map(|(ours, theirs)| Some((variable_name(ours)?, decode(theirs))))
            .collect()
    }
}
