//! Any master may die or freeze, or all at once.

use std::time::Duration;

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
