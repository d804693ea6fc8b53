//! Whole-system tests: real `kedge` processes, real Redis and real sockets, all on loopback.
#![cfg(test)]

mod access;
mod akma;
mod application;
mod bad_input;
mod deregistration;
mod durability;
mod eap;
mod eapol_test;
mod failover;
mod five_g_aka;
mod linearizability;
mod nef;
mod nrf;
mod operator;
mod other_clients;
mod overload;
mod pkmf;
mod protection;
mod redis_failover;
mod roaming;
mod routing;
mod store_contract;
mod stored_format;
mod support;
mod telemetry;
mod tls;
