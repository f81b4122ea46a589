//! Faro's promises, each tried on real processes. One binary, because linking is slow.

mod authentication;
mod bench;
mod command_line;
mod compatibility;
mod damage;
mod example;
mod fixture;
mod flow;
mod leases;
mod limits;
mod many_maps;
mod masters;
mod model;
mod named_blocks;
mod operating;
mod permissions;
mod raw;
mod removal;
mod repair;
mod restarts;
mod settings;
mod starvation;
mod tenants;
mod tls;
mod wire;
mod writes;
