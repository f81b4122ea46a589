//! An app is admitted only if its shuffles could be planned.

use crate::fixture::*;

#[tokio::test(flavor = "multi_thread")]
async fn an_app_needs_as_many_servers_with_its_labels_as_it_has_replicas() {
    let mut cluster = Cluster::start(FARO, Shape::servers(1)).await;
    cluster.add_server(&["--label", "pool=fast"]).await;
    let open = async |id: &str, replicas, pool: Option<&str>| {
        let mut config = cluster.config();
        config.replicas = replicas;
        let labels = pool.map(|pool| ("pool".into(), pool.into()));
        config.server_labels.extend(labels);
        Client::new(config)?.open_app(id.parse()?, HOUR).await
    };
    let (three, fast) = tokio::join!(open("three", 3, None), open("fast", 2, Some("fast")));
    for (refused, words) in [
        (
            three,
            "3 replicas need as many servers, and the cluster has 2 up",
        ),
        (
            fast,
            r#"servers with the labels {"pool": "fast"}, and the cluster has 1"#,
        ),
        (open("none", 0, None).await, "replicas must be 1 to 3"),
    ] {
        let error = refused.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    assert_eq!(cluster.status().await.apps, []);

    let mut options = ShuffleOptions::new(1, 1);
    options.replicas = 2;
    let app = open("two", 2, None).await.unwrap();
    app.create_shuffle(ShuffleId(0), &options).await.unwrap();
}
