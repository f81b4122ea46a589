//! The measurements that `make bench` needs a native program for. Each prints one JSON object.

mod codec;
mod master;
mod push;
mod relay;
mod tcp;

use anyhow::Result;
use clap::Parser;

#[derive(Parser)]
enum Command {
    /// Copy checksummed messages over loopback with nothing but tokio
    Tcp(tcp::Args),
    /// Drive a real master with simulated servers and apps, and restart it
    Master(master::Args),
    /// Push shuffles of an exact shape, time each map, and leave the data on the cluster
    Push(push::Args),
    /// Time the row codec beside LZ4, on Spark's own map output
    Codec(codec::Args),
    /// Stand in for a distant or narrow link, until killed
    Relay(relay::Args),
}

#[tokio::main]
async fn main() -> Result<()> {
    let result = match Command::parse() {
        Command::Tcp(args) => tcp::run(args).await?,
        Command::Master(args) => master::run(args).await?,
        Command::Push(args) => push::run(args).await?,
        Command::Codec(args) => codec::run(args)?,
        Command::Relay(args) => return relay::run(args),
    };
    println!("{result:#}");
    Ok(())
}
