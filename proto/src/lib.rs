//! The gRPC service between members, and the stored records.
//!
//! The stored messages are a released format: a change to them needs a new format version.

include!(concat!(env!("OUT_DIR"), "/kedge.v1.rs"));
