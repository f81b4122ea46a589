//! Tasks that push maps of an exact size, and the simulated time that they take.

use std::time::Duration;

use faro_chaos::streaming;
use faro_sim::{Harm, Impairment, now};
use futures::{StreamExt, stream};

use crate::fixture::*;

const PARTITIONS: u32 = 16;

/// Servers whose memory holds all that a scenario pushes, `round_trip_ms` apart.
pub fn roomy(servers: usize, round_trip_ms: u64) -> Setup {
    Setup {
        memory_bytes: 1 << 30,
        disk_bytes: 8 << 30,
        delay: Duration::from_millis(round_trip_ms) / 2,
        ..Setup::servers(servers)
    }
}

/// A shuffle whose maps each write `map_bytes`.
pub struct Load {
    pub job: Job,
    map_bytes: usize,
}

impl Scene {
    pub async fn load(&self, maps: u32, map_bytes: usize, replicas: u32) -> Load {
        let size = Size {
            maps,
            partitions: PARTITIONS,
            total_bytes: 0,
        };
        let job = self.planned(size, replicas).await;
        Load { job, map_bytes }
    }

    /// Limits all that a server receives.
    pub fn narrow_server(&self, server: usize, bytes_per_second: usize) -> Impairment {
        let harm = Harm::Narrow(bytes_per_second as u64);
        self.server(server).machine.impair_receiving(None, harm)
    }

    /// Limits all that the client sends.
    pub fn narrow_client(&self, bytes_per_second: usize) -> Impairment {
        (self.machine).impair_sending(None, Harm::Narrow(bytes_per_second as u64))
    }
}

impl Load {
    pub fn bytes(&self) -> usize {
        self.job.maps as usize * self.map_bytes
    }

    fn content(&self, map: u32, partition: u32) -> Vec<u8> {
        vec![(map * PARTITIONS + partition) as u8; self.map_bytes / PARTITIONS as usize]
    }

    pub async fn push_map(&self, map: u32) -> MapOutput {
        let Job { client, handle, .. } = &self.job;
        let mut writer = client.writer(handle, self.job.attempt(map), &streaming());
        for partition in 0..PARTITIONS {
            let content = self.content(map, partition);
            writer.write(partition, &content).await.unwrap();
        }
        writer.finish().await.unwrap()
    }

    /// Pushes all maps, and returns how many seconds that took.
    pub async fn push(&mut self, tasks: usize) -> f64 {
        self.push_while(tasks, || ()).await
    }

    /// The same, and calls `after_map` whenever one ends.
    pub async fn push_while(&mut self, tasks: usize, after_map: impl Fn()) -> f64 {
        let began = now();
        let maps = stream::iter(0..self.job.maps).map(|map| self.push_map(map));
        let outputs = maps.buffer_unordered(tasks).inspect(|_| after_map());
        self.job.outputs = outputs.collect().await;
        (now() - began).as_secs_f64()
    }

    /// Reads every byte back.
    pub async fn assert_exact(&self) {
        let (mut reader, mut bytes) = (self.job.ordered_reader(), 0);
        while let Some(block) = reader.next_block().await.unwrap() {
            let expected = self.content(block.attempt().map, block.partition());
            let content = block.decode().unwrap();
            assert!(expected.starts_with(&content));
            bytes += content.len();
        }
        assert_eq!(bytes, self.bytes());
    }
}

/// Prints a figure for `--nocapture`, and fails unless it is within its bound.
#[track_caller]
pub fn assert_at_most(what: &str, figure: f64, bound: f64) {
    println!("{what}: {figure:.3}");
    assert!(figure <= bound, "{what} is {figure:.3}, over {bound}");
}
