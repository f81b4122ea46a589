//! The measurements that `make bench` needs a native program for. Each prints one JSON object.

mod master;
mod tcp;
mod tiny;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
enum Command {
    /// Copy checksummed messages over loopback with nothing but tokio
    Tcp(tcp::Args),
    /// Drive a real master with simulated servers and apps, and restart it
    Master(master::Args),
    /// Leave tiny shuffles on a cluster, and time a large push after them
    Tiny(tiny::Args),
}

#[tokio::main]
async fn main() -> Result<()> {
    let result = match Command::parse() {
        Command::Tcp(args) => tcp::run(args).await?,
        Command::Master(args) => master::run(args).await?,
        Command::Tiny(args) => tiny::run(args).await?,
    };
    println!("{result:#}");
    Ok(())
}
