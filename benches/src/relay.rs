//! A TCP relay with a delay and a rate. It sleeps on threads, since tokio's timers round to milliseconds.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// Senders may be this far ahead of the link, so that a late wake-up leaves no gap on it.
const LEAD: Duration = Duration::from_millis(3);

const MOST_PACKET_BYTES: usize = 256 << 10;
const MOST_PACKETS_ON_THE_WAY: usize = 1024;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value_t = 0.0)]
    round_trip_ms: f64,
    /// The most that goes to all targets together
    #[arg(long, default_value_t = f64::INFINITY)]
    bytes_per_second: f64,
    #[arg(value_name = "TARGET=LISTEN", value_parser = route, required = true)]
    routes: Vec<(SocketAddr, SocketAddr)>,
}

pub fn route(text: &str) -> Result<(SocketAddr, SocketAddr)> {
    let (server, relay) = text.split_once('=').context("expected two addresses")?;
    Ok((server.parse()?, relay.parse()?))
}

/// One direction, which all connections share.
struct Link {
    delay: Duration,
    bytes_per_second: f64,
    idle_at: Mutex<Instant>,
}

pub fn run(args: Args) -> Result<()> {
    let links = [args.bytes_per_second, f64::INFINITY].map(|bytes_per_second| {
        Arc::new(Link {
            delay: Duration::from_secs_f64(args.round_trip_ms / 2000.0),
            bytes_per_second,
            idle_at: Mutex::new(Instant::now()),
        })
    });
    for &(target, address) in &args.routes {
        let (listener, links) = (TcpListener::bind(address)?, links.clone());
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                // If the target is down, the client sees its connection close.
                let _ = relay(client, target, links.clone());
            }
        });
    }
    println!("listening on {}", args.routes[0].1);
    loop {
        thread::park();
    }
}

fn relay(client: TcpStream, target: SocketAddr, [out, back]: [Arc<Link>; 2]) -> io::Result<()> {
    let server = TcpStream::connect(target)?;
    carry(client.try_clone()?, server.try_clone()?, out)?;
    carry(server, client, back)
}

fn carry(mut input: TcpStream, mut output: TcpStream, link: Arc<Link>) -> io::Result<()> {
    output.set_nodelay(true)?;
    let (sender, packets) = mpsc::sync_channel(MOST_PACKETS_ON_THE_WAY);
    thread::spawn(move || {
        let packet_bytes = (link.bytes_per_second / 100.0) as usize;
        let mut buffer = vec![0; packet_bytes.clamp(1, MOST_PACKET_BYTES)];
        while let Ok(bytes @ 1..) = input.read(&mut buffer) {
            let sent_at = link.transmit(bytes);
            if (sender.send((sent_at + link.delay, buffer[..bytes].to_vec()))).is_err() {
                break;
            }
            thread::sleep(sent_at.saturating_duration_since(Instant::now() + LEAD));
        }
    });
    thread::spawn(move || {
        for (arrival, packet) in packets {
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            if output.write_all(&packet).is_err() {
                break;
            }
        }
        let _ = output.shutdown(Shutdown::Both);
    });
    Ok(())
}

impl Link {
    /// Takes the link's time for a packet, and returns when that has been sent.
    fn transmit(&self, bytes: usize) -> Instant {
        let mut idle_at = self.idle_at.lock().unwrap();
        let time = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second);
        *idle_at = Instant::now().max(*idle_at) + time;
        *idle_at
    }
}
