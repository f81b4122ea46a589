//! A drained server can go without loss.

use faro_proto::wire::pb::ServerState;

use crate::fixture::*;

#[test]
fn draining_and_replacing_every_server_under_a_job_loses_nothing() {
    scenario(async || {
        let scene = Scene::new(Setup::servers(3)).await;
        let replicated = scene
            .plan(SMALL, StorageLevel::DiskOnly, 2)
            .await
            .write_all()
            .await;
        scene
            .client
            .put_named_block(
                scene.app.id(),
                "kept",
                b"named",
                &NamedBlockOptions::default(),
            )
            .await
            .unwrap();
        let mut job = scene
            .planned(
                Size {
                    maps: 12,
                    partitions: 300,
                    total_bytes: 150 * MIB,
                },
                1,
            )
            .await;
        for server in 0..3 {
            scene.cluster.add_server().await;
            let work = async {
                for map in (0..4).map(|map| map + 4 * server as u32) {
                    job.outputs.push(job.write(map).await.unwrap());
                }
                job.assert_exact().await;
            };
            let replace = async {
                scene.cluster.drain(server).await;
                assert_eq!(scene.cluster.state(server).await, ServerState::Drained);
                scene.server(server).kill();
            };
            tokio::join!(work, replace);
        }
        job.assert_exact().await;
        assert!(job.missing_maps().await.is_empty());
        assert_eq!(
            scene
                .client
                .get_named_block(scene.app.id(), "kept")
                .await
                .unwrap(),
            "named"
        );
        scene.server(3).kill();
        replicated.assert_exact().await;
        scene.finish().await;
    });
}
