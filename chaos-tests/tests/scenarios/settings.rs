//! Flags, variables and the settings file.

use std::path::Path;

use crate::fixture::*;

/// The exit status, and all that was printed.
async fn faro(args: &[&str], variables: &[(&str, &str)]) -> (bool, String) {
    let mut command = tokio::process::Command::new(FARO);
    let output = command.args(args).envs(variables.iter().copied()).output();
    let output = within_deadline("a command", output).await.unwrap();
    (
        output.status.success(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

#[tokio::test(flavor = "multi_thread")]
async fn the_reference_in_the_manual_is_the_codes() {
    let manual = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/settings.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    assert!(
        faro(&["settings"], &[]).await.1 == manual,
        "run: faro settings > docs/settings.md"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_flag_beats_a_variable_which_beats_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("faro.toml");
    std::fs::write(&file, "masters = ['file']").unwrap();
    let (config, variable) = (
        ("FARO_CONFIG", file.to_str().unwrap()),
        ("FARO_MASTERS", "variable"),
    );
    for (args, variables, winner) in [
        (&["status"][..], &[config][..], "file"),
        (&["--config", config.1, "status"], &[], "file"),
        (&["status", "--config", config.1], &[variable], "variable"),
        (
            &["status", "--masters", "flag"],
            &[config, variable],
            "flag",
        ),
    ] {
        assert_eq!(
            faro(args, variables).await.1,
            format!("faro: master {winner:?} is not HOST:PORT\n")
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_starts_from_a_file_as_editors_save_it() {
    let cluster = Cluster::start(FARO, Shape::servers(0)).await;
    for number in 0..3 {
        let text = format!(
            "\u{feff}masters = {:?}\r\ndir = 'data-{number}'\r\nmemory = '0.0625 GiB' # small\r\nrepair_rate = 0\r\n\
             log-format = 'json'\r\n[label]\r\nrack = {number}\r\n",
            cluster.addresses
        );
        let bytes = match number {
            0 => text.into_bytes(),
            1 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        };
        let file = cluster.folder().join("own.toml");
        std::fs::write(&file, bytes).unwrap();
        let command = [FARO, "server", "--config", file.to_str().unwrap()].map(String::from);
        let log = format!("own-{number}.log");
        let mut server = Process::spawn(command.into(), cluster.folder().join(&log)).await;
        wait_until("the server is listed with its settings", async || {
            cluster.status().await.servers.into_iter().any(|server| {
                server.info.unwrap().labels["rack"] == number.to_string()
                    && server
                        .usage
                        .is_some_and(|usage| usage.memory_budget_bytes == 64 << 20)
            })
        })
        .await;
        server.stop().await;
        assert!(
            cluster
                .folder()
                .join(format!("data-{number}/faro.id"))
                .exists()
        );
        assert_eq!(records(&cluster, &log)[0]["level"], "INFO");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_file_gets_one_line_that_names_the_key() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("faro.toml");
    let args = ["completions", "bash", "--config", file.to_str().unwrap()];
    for (text, complaint) in [
        (
            "memroy = '4g'",
            ": unknown setting memroy: did you mean memory?",
        ),
        (
            "[tenant.a]",
            ": unknown setting tenant: did you mean tenants?",
        ),
        (
            "tenants.a.app-qouta = 1",
            "tenants.a.app-qouta: did you mean app-quota?",
        ),
        (
            "tenants.a.quota = 'lots'",
            ": tenants.a.quota: expected a size",
        ),
        (
            "memory = 'lots'",
            ": memory: cannot use \"lots\": expected a size",
        ),
        ("memory = ['1g', '2g']", ": memory: expected one value"),
        (
            "idle-timeout = 90",
            ": idle-timeout: cannot use \"90\": expected a time with its unit",
        ),
        ("disk_limit = 1\ndisk-limit = 2", "is set twice"),
        ("\nmemory = 4g", ", line 2: "),
        ("a secret that was named by mistake", ", line 1: "),
    ] {
        std::fs::write(&file, text).unwrap();
        let (succeeded, said) = faro(&args, &[]).await;
        assert!(
            !succeeded && said.lines().count() == 1 && said.contains(complaint),
            "{said}"
        );
        assert!(
            said.contains("faro.toml") && !said.contains("mistake"),
            "{said}"
        );
    }
    for (key, variables) in [
        ("", &[("FARO_IGNORE_UNKNOWN_SETTINGS", "1")][..]),
        ("ignore-unknown-settings = true", &[]),
        ("ignore-unknown-settings = 'true'", &[]),
    ] {
        std::fs::write(&file, format!("from-the-future = 1\n{key}")).unwrap();
        let (succeeded, said) = faro(&args, variables).await;
        assert!(
            succeeded && said.contains("complete -F _faro") && said.contains("warning: "),
            "{key}: {said}"
        );
    }
}
