//! One line for each flag, metric, JSON field and protobuf declaration. A build may only add lines.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::fixture::*;

async fn faro(arguments: &[&str]) -> String {
    let output = tokio::process::Command::new(FARO)
        .args(arguments)
        .output()
        .await
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

async fn flags(lines: &mut BTreeSet<String>) {
    let help = faro(&["--help"]).await;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands = listed.map_while(|line| line.split_whitespace().next());
    for command in commands.filter(|command| *command != "help") {
        let help = faro(&[command, "--help"]).await;
        let firsts = help
            .lines()
            .filter_map(|line| line.split_whitespace().next());
        let flags = firsts.filter(|word| word.starts_with("--"));
        lines.extend(flags.map(|flag| format!("flag {command} {flag}")));
    }
}

fn fields(path: &str, value: &Value, lines: &mut BTreeSet<String>) {
    match value {
        Value::Object(object) if !path.ends_with("labels") => {
            for (key, value) in object {
                fields(&format!("{path}.{key}"), value, lines);
            }
        }
        Value::Array(items) => items
            .iter()
            .for_each(|item| fields(&format!("{path}[]"), item, lines)),
        _ => drop(lines.insert(format!("json {path}"))),
    }
}

fn declarations(lines: &mut BTreeSet<String>) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../proto/proto");
    for file in fs::read_dir(folder).unwrap() {
        let (text, mut scopes) = (
            fs::read_to_string(file.unwrap().path()).unwrap(),
            Vec::new(),
        );
        for line in text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with("//"))
        {
            match line.strip_suffix(" {") {
                Some(opening) => scopes.extend(opening.split(' ').nth(1)),
                None if line == "}" => drop(scopes.pop()),
                None if scopes.is_empty() || line.is_empty() => {}
                None => drop(lines.insert(format!("protobuf {}: {line}", scopes.join(".")))),
            }
        }
    }
}

async fn lines() -> BTreeSet<String> {
    let mut lines = BTreeSet::new();
    flags(&mut lines).await;
    declarations(&mut lines);

    let shape = Shape {
        settings: "[tenants.a]\nquota = '1g'".into(),
        ..Shape::servers(0)
    };
    let mut cluster = Cluster::start(FARO, shape).await;
    let bucket = format!("file://{}", cluster.folder().display());
    cluster.add_server(&["--object-store", &bucket]).await;
    let scene = Scene::on(cluster, HOUR, |_| ()).await;
    // Too large for the journal, so that there is a segment to inspect.
    let size = Size { maps: 1, ..SMALL };
    scene
        .plan(size, StorageLevel::DiskOnly, 1)
        .await
        .write_all()
        .await;
    let (master, server) = (&scene.cluster.addresses[0], &scene.cluster.servers[0]);
    for address in [master, &server.address] {
        let (_, page) = http_get(address, "/metrics", "").await;
        let metrics = page.lines().filter_map(|line| line.strip_prefix("# TYPE "));
        lines.extend(metrics.map(|metric| format!("metric {metric}")));
    }
    let app = ["app", "--masters", master, scene.app.id().as_str()];
    wait_until("the client's report", async || {
        let json = faro(&[&app[..], &["--json"]].concat()).await;
        let record: Value = serde_json::from_str(&json).unwrap();
        record["servers"][0].is_object() && record["shuffles"][0].is_object()
    })
    .await;
    for command in [
        &app[..],
        &["apps", "--masters", master],
        &["status", "--masters", master],
        &["doctor", "--masters", master],
        &[
            "bench",
            "--masters",
            master,
            "--maps",
            "1",
            "--partitions",
            "1",
        ],
        &["inspect", server.dir.to_str().unwrap()],
    ] {
        let json = faro(&[command, &["--json"]].concat()).await;
        fields(
            command[0],
            &serde_json::from_str(&json).unwrap(),
            &mut lines,
        );
    }
    lines
}

pub async fn record(release: &Path) {
    let text = Vec::from_iter(lines().await).join("\n") + "\n";
    fs::write(release.join("interface.txt"), text).unwrap();
}

pub async fn check(release: &Path) {
    let (then, now) = (
        fs::read_to_string(release.join("interface.txt")).unwrap(),
        lines().await,
    );
    let gone: Vec<_> = then.lines().filter(|line| !now.contains(*line)).collect();
    assert!(
        gone.is_empty() && !then.is_empty(),
        "{release:?} had {gone:#?}"
    );
}
