//! Any master may die or freeze, or all at once.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use faro_host::{Host, Machine};
use faro_net::{ClusterConfig, Environment};

use crate::fixture::*;

fn two_masters(servers: usize) -> Setup {
    Setup {
        masters: 2,
        ..Setup::servers(servers)
    }
}

#[test]
fn with_no_master_running_stages_carry_on_and_new_shuffles_wait() {
    scenario(async || {
        let scene = Scene::new(two_masters(2)).await;
        let job = scene.planned(SMALL, 1).await;
        for master in scene.cluster.masters() {
            master.kill();
        }
        scene.server(0).kill();
        job.write_all().await.assert_exact().await;

        let options = ShuffleOptions::new(1, 1);
        let come_back = async {
            outlast(Duration::from_secs(1)).await;
            scene.cluster.masters()[1].start_and_wait().await;
        };
        tokio::join!(scene.app.create_shuffle(ShuffleId(7), &options), come_back)
            .0
            .unwrap();
        scene.cluster.masters()[0].start_and_wait().await;
        scene.finish().await;
    });
}

#[test]
fn a_frozen_master_holds_nothing_up() {
    scenario(async || {
        let scene = Scene::new(two_masters(1)).await;
        for frozen in scene.cluster.masters() {
            frozen.set_frozen(true);
            let job = scene.written(SMALL, 1).await;
            job.assert_exact().await;
            scene
                .app
                .remove_shuffle(job.handle.shuffle(), u64::MAX)
                .await
                .unwrap();
            wait_until("it is removed", async || {
                scene.cluster.usage(0).await.tiles == 0
            })
            .await;
            frozen.set_frozen(false);
        }
        scene.finish().await;
    });
}

#[test]
fn a_restarted_master_finds_data_that_has_left_its_plan() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(1)).await;
        let job = scene.written(SMALL, 1).await;
        scene.cluster.add_server().await;
        scene.cluster.drain(0).await;
        scene.server(0).kill();
        scene.cluster.masters()[0].kill();
        scene.cluster.masters()[0].start_and_wait().await;
        let mut job = job;
        job.client = scene.cluster.world.engine("newcomer", |_| ()).client;
        job.assert_exact().await;
        scene.finish().await;
    });
}

/// A process whose background tasks never get a turn, and so never reach the network.
#[derive(Debug)]
struct Starved;

impl Machine for Starved {
    fn wall_clock(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH
    }

    fn random(&self) -> u64 {
        0
    }

    fn cores(&self) -> usize {
        1
    }

    fn processor_time(&self) -> Duration {
        Duration::ZERO
    }

    fn open_file_limit(&self) -> u64 {
        0
    }

    fn poll_running(&self, _: &mut Context<'_>) -> Poll<()> {
        Poll::Pending
    }
}

#[test]
fn a_call_to_all_masters_that_runs_out_of_time_names_those_that_were_silent() {
    scenario(async || {
        let environment = Environment {
            host: Host::on(Arc::new(Starved)),
            ..Environment::real()
        };
        let config = ClusterConfig::new(vec!["127.0.0.1:7450".into()]);
        let cluster = faro_net::Cluster::new(config, &environment).unwrap();
        let call = |_| std::future::pending::<tonic::Result<tonic::Response<()>>>();
        let error = cluster.masters.all(call).await.unwrap_err().to_string();
        assert!(error.contains("127.0.0.1:7450: no answer"), "{error}");
    });
}
