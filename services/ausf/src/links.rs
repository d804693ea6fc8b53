//! `_links`. TS 29.571 allows one link or an array, and each open AMF reads only one of the two.

use kedge_sbi::{Request, Uri, habits, header};
use serde::{Deserialize, Serialize, Serializer, ser::SerializeMap};

use crate::Ausf;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LinkShape {
    /// By the consumer's User-Agent.
    Auto,
    Object,
    Array,
}

pub(crate) struct Links {
    relation: &'static str,
    link: Link,
    in_array: bool,
}

#[derive(Serialize)]
struct Link {
    href: Uri,
}

impl Links {
    pub(crate) fn new(ausf: &Ausf, request: &Request, relation: &'static str, href: Uri) -> Self {
        let in_array = match ausf.config.links {
            LinkShape::Auto => {
                request.header(header::USER_AGENT).is_some_and(habits::reads_links_only_as_arrays)
            }
            shape => shape == LinkShape::Array,
        };
        Self { relation, link: Link { href }, in_array }
    }
}

impl Serialize for Links {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(1))?;
        match self.in_array {
            true => map.serialize_entry(self.relation, &[&self.link])?,
            false => map.serialize_entry(self.relation, &self.link)?,
        }
        map.end()
    }
}
