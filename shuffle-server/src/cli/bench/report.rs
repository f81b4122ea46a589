//! The results, for people and for scripts.

use bytesize::ByteSize;
use serde_json::{Value, json};

use super::phase::Phase;
use super::shape::Shape;
use crate::cli::table::table;

const GIB: f64 = (1 << 30) as f64;

pub struct Report {
    pub shape: Shape,
    pub servers: usize,
    pub push: Phase,
    pub fetch: Phase,
}

impl Report {
    pub fn json(&self) -> Value {
        let phase = |phase: &Phase| {
            let [p50, p90, p99, max] = latencies_ms(phase);
            let [client, servers] = self.cpu_per_gib(phase);
            json!({
                "seconds": phase.elapsed.as_secs_f64(),
                "bytes_per_second": self.bytes_per_second(phase),
                "latency_ms": {"p50": p50, "p90": p90, "p99": p99, "max": max},
                "cpu_seconds_per_gib": {"client": client, "servers": servers},
            })
        };
        json!({
            "maps": self.shape.maps,
            "partitions": self.shape.partitions,
            "block_bytes": self.shape.block_bytes,
            "compressibility": self.shape.compressibility,
            "concurrency": self.shape.concurrency,
            "level": self.shape.level.to_string(),
            "replicas": self.shape.replicas,
            "servers": self.servers,
            "bytes": self.shape.bytes(),
            "stored_bytes": self.push.on_servers(|usage| usage.put_bytes),
            "memory_read_bytes": self.fetch.on_servers(|usage| usage.memory_read_bytes),
            "disk_read_bytes": self.fetch.on_servers(|usage| usage.disk_read_bytes),
            "client_peak_resident_bytes": peak_resident_bytes(),
            "push": phase(&self.push),
            "fetch": phase(&self.fetch),
        })
    }

    pub fn table(&self) -> String {
        let shape = self.shape;
        let (maps, partitions, level) = (shape.maps, shape.partitions, shape.level);
        let (replicas, concurrency) = (shape.replicas, shape.concurrency);
        let row = |(name, phase): (&str, &Phase)| {
            let [p50, p90, p99, max] = latencies_ms(phase).map(|ms| format!("{ms:.1} ms"));
            let [client, servers] = self.cpu_per_gib(phase).map(|cpu| format!("{cpu:.2} s/GiB"));
            let rate = format!("{}/s", ByteSize(self.bytes_per_second(phase) as u64));
            [name.to_owned(), rate, p50, p90, p99, max, client, servers]
        };
        let header = [
            "",
            "THROUGHPUT",
            "TASK P50",
            "P90",
            "P99",
            "MAX",
            "CLIENT CPU",
            "SERVER CPU",
        ];
        let phases = [("push", &self.push), ("fetch", &self.fetch)];
        format!(
            "{maps} maps x {partitions} partitions x {} = {}\n\
             level {level}, replicas {replicas}, concurrency {concurrency}, servers {}\n\n{}\n\
             Stored {}. Read {} from memory and {} from disk, and verified all of it.\n",
            ByteSize(self.shape.block_bytes as u64),
            ByteSize(self.shape.bytes()),
            self.servers,
            table(header, phases.into_iter().map(row)),
            ByteSize(self.push.on_servers(|usage| usage.put_bytes)),
            ByteSize(self.fetch.on_servers(|usage| usage.memory_read_bytes)),
            ByteSize(self.fetch.on_servers(|usage| usage.disk_read_bytes)),
        )
    }

    fn bytes_per_second(&self, phase: &Phase) -> f64 {
        self.shape.bytes() as f64 / phase.elapsed.as_secs_f64()
    }

    /// The client's, and the servers'.
    fn cpu_per_gib(&self, phase: &Phase) -> [f64; 2] {
        let servers = phase.on_servers(|usage| usage.processor_us) as f64 / 1e6;
        [phase.client_cpu.as_secs_f64(), servers].map(|cpu| cpu * GIB / self.shape.bytes() as f64)
    }
}

fn peak_resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    let kib: u64 = line.trim_end_matches("kB").trim().parse().ok()?;
    Some(kib << 10)
}

fn latencies_ms(phase: &Phase) -> [f64; 4] {
    [50, 90, 99, 100].map(|percent| phase.latency(percent).as_secs_f64() * 1e3)
}
