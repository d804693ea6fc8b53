//! Whole-system tests: real `kedge` processes, real Redis and real sockets, all on loopback.
#![cfg(test)]

mod akma;
mod bad_input;
mod deregistration;
mod durability;
mod eap;
mod eapol_test;
mod failover;
mod five_g_aka;
mod linearizability;
mod other_clients;
mod protection;
mod redis_failover;
mod routing;
mod store_contract;
mod stored_format;
mod support;
