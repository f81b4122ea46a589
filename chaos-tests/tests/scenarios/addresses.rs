//! Addresses as users write them.

use crate::by_hand::*;
use crate::fixture::*;

const IMPOSSIBLE: [(&str, &str); 11] = [
    ("localhost", "is not HOST:PORT"),
    ("[::1]", "is not HOST:PORT"),
    ("::1", "in brackets"),
    (":7451", "no host"),
    ("localhost:", "1 to 65535"),
    ("localhost:0", "1 to 65535"),
    ("localhost:65536", "1 to 65535"),
    ("localhost:7451/", "URL"),
    ("http://localhost:7451", "URL"),
    ("local host:7451", "no name or IP address"),
    ("me@localhost:7451", "no name or IP address"),
];

#[tokio::test(flavor = "multi_thread")]
async fn an_address_that_no_client_could_reach_is_not_advertised() {
    let dir = tempfile::tempdir().unwrap();
    let advertising = |address| {
        let mut command = command(&["standalone", "--memory", "32m", "--advertise", address]);
        command.arg("--dir").arg(dir.path());
        command
    };
    let only_here = [
        ("0.0.0.0:7451", "no single host"),
        ("[::]:7451", "no single host"),
        ("0:7451", "no name or IP address"),
        ("127.0.0.256:7451", "no name or IP address"),
        ("::1:7451", "in brackets"),
    ];
    for (address, words) in IMPOSSIBLE.into_iter().chain(only_here) {
        let said = refusal(advertising(address).args(["--listen", "127.0.0.1:0"])).await;
        assert!(said.contains("advertise") && said.contains(words), "{said}");
    }
    for address in ["[::1]:9", " localhost:9 "] {
        let (server, master) = serve(&mut advertising(address)).await;
        wait_until("the server is listed", async || {
            let (_, status) = http_get(&master, "/api/v1/status", "").await;
            status.contains(&format!("{:?}", address.trim()))
        })
        .await;
        terminate(server).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_master_starts_on_a_file_whose_advertise_no_server_could_use() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("faro.toml");
    std::fs::write(&file, "advertise = '0.0.0.0:7451'").unwrap();
    let (master, _) = serve(command(&["master", "--config"]).arg(file)).await;
    terminate(master).await;
}

#[tokio::test]
async fn a_master_that_no_client_could_reach_is_refused_at_once() {
    let client = |master: &str| Client::new(ClientConfig::new(vec![master.into()]));
    for (address, words) in IMPOSSIBLE {
        let error = client(address).expect_err(address);
        assert!(error.to_string().contains(words), "{error}");
        assert_eq!(error.kind(), ErrorKind::Invalid);
    }
    // The system's resolver takes all of these.
    for address in ["0.0.0.0:1", "::1:1", "[::1]:1", "127.1:1", "a_b.example.:1"] {
        client(address).unwrap();
    }
}
