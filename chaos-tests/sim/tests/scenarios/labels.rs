//! An app keeps to the servers with its labels.

use std::collections::HashMap;

use crate::fixture::*;

fn pool(name: &str) -> HashMap<String, String> {
    [("pool".to_owned(), name.to_owned())].into()
}

#[test]
fn an_app_gets_only_servers_with_its_labels_also_when_they_fail() {
    scenario(async || {
        let cluster = Cluster::start(Setup::servers(2)).await;
        let doomed = cluster
            .add_server_with(|config| config.labels = pool("fast"))
            .await;
        let scene = Scene::on(cluster, HOUR, |config| config.server_labels = pool("fast")).await;
        let job = scene.planned(SMALL, 1).await;
        let spare = scene
            .cluster
            .add_server_with(|config| {
                config.labels = pool("fast");
                config.labels.insert("zone".into(), "b".into());
            })
            .await;
        scene.server(doomed).kill();
        let job = job.write_all().await;
        job.assert_exact().await;
        let put = scene.cluster.usage(spare).await.put_bytes;
        assert_eq!(
            [put, scene.cluster.total(|usage| usage.put_bytes).await],
            [job.stored_bytes(); 2]
        );

        let picky = scene
            .cluster
            .engine(|config| config.server_labels = pool("slow"));
        let error = picky
            .client
            .open_app("picky".parse().unwrap(), HOUR)
            .await
            .unwrap_err();
        assert!(
            error
                .to_string()
                .contains(r#"no server with the labels {"pool": "slow"}"#),
            "{error}"
        );
        scene.finish().await;
    });
}

#[test]
fn saturated_writers_keep_to_the_labels_that_only_their_driver_names() {
    scenario(async || {
        let cluster = Cluster::start(Setup::servers(1)).await;
        let own = (cluster.add_server_with(|config| config.labels = pool("own"))).await;
        let scene = Scene::on(cluster, HOUR, |config| config.server_labels = pool("own")).await;
        let _limit = scene.narrow_server(own, MIB);
        let mut load = scene.load(24, MIB / 2, 1).await;
        load.job.client = scene.cluster.client();
        load.push(4).await;
        assert_eq!(scene.cluster.usage(0).await.put_bytes, 0);
        scene.finish().await;
    });
}
