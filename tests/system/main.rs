//! Whole-system tests: real `kedge` processes, real Redis and real sockets, all on loopback.
#![cfg(test)]

mod akma;
mod bad_input;
mod durability;
mod failover;
mod five_g_aka;
mod linearizability;
mod other_clients;
mod redis_failover;
mod routing;
mod store_contract;
mod stored_format;
mod support;
