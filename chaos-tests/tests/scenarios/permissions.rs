//! Every call and route, tried with every kind of credential.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use faro_chaos::raw::Raw;
use faro_net::{Bearer, Dialer, Environment, Secrets};
use faro_proto::wire::frame::Frame;
use faro_proto::wire::pb::{self, claims::Role, failure, reply, request};
use tonic::Code;
use tonic::service::interceptor::InterceptedService;

use crate::fixture::*;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Who {
    Nobody,
    Garbage,
    ExpiredApp,
    ExpiredOperator,
    /// Signed with a tenant's secret, and claims to be the cluster.
    Impostor,
    OtherApp,
    /// Signs for this app with another tenant's secret.
    OtherTenant,
    Tenant,
    App,
    /// Claims to be a tenant's viewer, with a secret that is no tenant's.
    Stranger,
    TenantViewer,
    Viewer,
    Operator,
}
use Who::*;

const EVERYBODY: &[Who] = &[
    Nobody,
    Garbage,
    ExpiredApp,
    ExpiredOperator,
    Impostor,
    OtherApp,
    OtherTenant,
    Tenant,
    App,
    Stranger,
    TenantViewer,
    Viewer,
    Operator,
];
const APP: &[Who] = &[App, Operator];
const VIEWER: &[Who] = &[Viewer, Operator];
const ANY_VIEWER: &[Who] = &[TenantViewer, Viewer, Operator];
const OPERATOR: &[Who] = &[Operator];

const TABLE: &[(&str, &[Who])] = &[
    ("Master/Heartbeat", OPERATOR),
    ("Master/RenewApp", APP),
    ("Master/RemoveApp", APP),
    ("Master/RemoveShuffle", APP),
    ("Master/PlanShuffle", APP),
    ("Master/Locate", APP),
    ("Master/Status", ANY_VIEWER),
    ("Master/ReportExperience", APP),
    (
        "Master/DescribeApps",
        &[App, TenantViewer, Viewer, Operator],
    ),
    ("Master/IssueToken", &[Tenant, App, Operator]),
    ("Master/CutOffApp", OPERATOR),
    ("Server/RenewApp", APP),
    ("Server/RemoveApp", OPERATOR),
    ("Server/RemoveShuffle", OPERATOR),
    ("Server/ListTiles", OPERATOR),
    ("Server/Describe", VIEWER),
    ("Server/DescribeBriefly", VIEWER),
    ("Server/SetState", OPERATOR),
    ("Server/CutOffApp", OPERATOR),
    ("Server/MeasurePartitions", OPERATOR),
    ("Server/Attach", OPERATOR),
    ("Server/Purge", OPERATOR),
    ("Server/CheckPurged", OPERATOR),
    ("Server/ReportNow", OPERATOR),
    ("offer", APP),
    ("copy", OPERATOR),
    ("fetch", APP),
    ("list", APP),
    ("remove_attempt", APP),
    ("damage", APP),
    ("/", ANY_VIEWER),
    ("/page/{file}", ANY_VIEWER),
    ("/page.css", ANY_VIEWER),
    ("/page.js", ANY_VIEWER),
    ("/api/v1/status", ANY_VIEWER),
    ("/api/v1/apps", ANY_VIEWER),
    ("/api/v1/app", ANY_VIEWER),
    ("/api/v1/throughput", VIEWER),
    ("/api/v1/partitions", ANY_VIEWER),
    ("/metrics", VIEWER),
    ("/healthz", EVERYBODY),
    ("/readyz", EVERYBODY),
];

#[test]
fn the_table_has_every_call_and_route() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let read = |path: &Path| std::fs::read_to_string(root.join(path)).unwrap();
    let (mut found, mut service) = (BTreeSet::from(["copy".to_owned()]), "");
    let control = read("proto/proto/control.proto".as_ref());
    for line in control.lines() {
        match line.trim().split([' ', '(']).collect::<Vec<_>>()[..] {
            ["service", name, ..] => service = name,
            ["rpc", name, ..] => drop(found.insert(format!("{service}/{name}"))),
            _ => {}
        }
    }
    let data = read("proto/proto/data.proto".as_ref());
    let kinds = data
        .split_once("oneof kind {")
        .unwrap()
        .1
        .split_once('}')
        .unwrap()
        .0;
    let fields = kinds
        .lines()
        .filter(|line| line.ends_with(';') && !line.contains("//"));
    // These two only continue a request of the same connection.
    let kinds = fields.filter_map(|line| line.split_whitespace().nth(1));
    found.extend(
        kinds
            .filter(|kind| !["data", "cancel"].contains(kind))
            .map(String::from),
    );
    for file in std::fs::read_dir(root.join("shuffle-server/src/http")).unwrap() {
        let source = std::fs::read_to_string(file.unwrap().path()).unwrap_or_default();
        let paths = source
            .split("\"/")
            .skip(1)
            .filter_map(|rest| rest.split_once('"'));
        found.extend(paths.map(|(path, _)| format!("/{path}")));
    }
    assert_eq!(
        found,
        TABLE.iter().map(|(call, _)| call.to_string()).collect()
    );
}

fn token(cluster: &Cluster, who: Who, app: &str) -> String {
    let sign = |file: &str, role, app, life| {
        let secrets = Secrets::read(&cluster.folder().join(file)).unwrap();
        secrets
            .sign(&Environment::real().host, role, app, life)
            .expose()
            .to_owned()
    };
    match who {
        Nobody => String::new(),
        Garbage => "not.a-token".to_owned(),
        ExpiredApp => sign("cluster.secret", Role::App, app, Duration::ZERO),
        ExpiredOperator => sign("cluster.secret", Role::Cluster, "", Duration::ZERO),
        Impostor => sign("a.secret", Role::Cluster, app, HOUR),
        OtherApp => sign("cluster.secret", Role::App, "a/other", HOUR),
        OtherTenant => sign("b.secret", Role::Tenant, app, HOUR),
        Tenant => sign("a.secret", Role::Tenant, app, HOUR),
        App => sign("cluster.secret", Role::App, app, HOUR),
        Stranger => sign("cluster.secret", Role::TenantViewer, "", HOUR),
        TenantViewer => sign("a.secret", Role::TenantViewer, "", HOUR),
        Viewer => sign("cluster.secret", Role::Viewer, "", HOUR),
        Operator => sign("cluster.secret", Role::Cluster, "", HOUR),
    }
}

/// Every request that is about an app has it as its first field.
async fn grpc_lets_in(address: &str, call: &str, app: &str, token: &str) -> bool {
    let channel = Dialer::new(None, &Environment::real())
        .unwrap()
        .channel(address)
        .unwrap();
    let bearer = Bearer(token.parse().ok());
    let mut client = tonic::client::Grpc::new(InterceptedService::new(channel, bearer));
    client.ready().await.unwrap();
    let has_app = !call.ends_with("Heartbeat") && !call.ends_with("SetState");
    let request = tonic::Request::new(pb::AppRef {
        app: app.repeat(has_app.into()),
    });
    let path = format!("/faro.v1.{call}").parse().unwrap();
    let codec = tonic_prost::ProstCodec::<pb::AppRef, pb::Empty>::default();
    match client
        .unary(request, path, codec)
        .await
        .map_err(|status| status.code())
    {
        Err(Code::Unauthenticated | Code::PermissionDenied) => false,
        Err(code @ (Code::Unimplemented | Code::Internal)) => panic!("{call}: {code}"),
        _ => true,
    }
}

async fn data_plane_lets_in(address: &str, call: &str, app: &str, token: String) -> bool {
    let tile = Some(pb::Tile {
        app: app.into(),
        ..Default::default()
    });
    let kind = match call {
        "offer" | "copy" => request::Kind::Offer(pb::Offer {
            tile,
            copy: call == "copy",
            ..Default::default()
        }),
        "fetch" => request::Kind::Fetch(pb::Fetch {
            tile,
            ..Default::default()
        }),
        "list" => request::Kind::List(pb::List {
            tile,
            ..Default::default()
        }),
        "remove_attempt" => request::Kind::RemoveAttempt(pb::RemoveAttempt {
            tile,
            ..Default::default()
        }),
        "damage" => request::Kind::Damage(pb::Damage {
            tile,
            ..Default::default()
        }),
        other => panic!("the test cannot make a request of kind {other}"),
    };
    let mut raw = Raw::connect(address).await;
    let request = pb::Request {
        id: 1,
        kind: Some(kind),
        token,
    };
    Frame::new(&request, Vec::new())
        .write(&mut raw.0, DEADLINE)
        .await
        .unwrap();
    !matches!(raw.reply().await, reply::Kind::Failure(why) if why.code() == failure::Code::Refused)
}

#[tokio::test(flavor = "multi_thread")]
async fn each_call_lets_in_only_those_that_the_table_names() {
    let shape = Shape {
        authenticated: true,
        settings: "audit-log = 'audit.log'\ntenants.a.secret-file = 'a.secret'\ntenants.b.secret-file = 'b.secret'".into(),
        ..Shape::servers(1)
    };
    let cluster = Cluster::start(FARO, shape).await;
    let (master, server) = (&cluster.addresses[0], &cluster.servers[0].address);
    let (mut refusals, mut tokens) = (0, Vec::new());
    for (number, &(call, allowed)) in TABLE.iter().enumerate() {
        let app = &format!("a/{number}");
        for &who in EVERYBODY {
            let token = token(&cluster, who, app);
            let mut verdicts = Vec::new();
            if call.starts_with('/') {
                // Servers have no tenant's secret, and no page for one.
                let is_masters = who == TenantViewer && allowed == ANY_VIEWER;
                for address in [master, server]
                    .into_iter()
                    .take(2 - usize::from(is_masters))
                {
                    let path = call.replace("{file}", "main.js");
                    let (status, _) = http_get(address, &path, &format!("Bearer {token}")).await;
                    assert!(status != 404 || address == server, "{call}");
                    verdicts.push(![401, 403].contains(&status));
                }
            } else if let Some((service, _)) = call.split_once('/') {
                let address = if service == "Master" { master } else { server };
                verdicts.push(grpc_lets_in(address, call, app, &token).await);
            } else {
                verdicts.push(data_plane_lets_in(server, call, app, token.clone()).await);
            }
            for let_in in verdicts {
                assert_eq!(let_in, allowed.contains(&who), "{who:?} at {call}");
                refusals += u64::from(!let_in);
            }
            tokens.extend((token.len() > 20).then_some(token));
        }
    }

    // Refusals beyond the log's rate are counted in the next record of each process.
    wait_until("the audit log accounts for every refusal", async || {
        for address in [master, server] {
            assert_eq!(http_get(address, "/metrics", "").await.0, 401);
            refusals += 1;
        }
        outlast(Duration::from_millis(100)).await;
        let counts = records(&cluster, "audit.log").into_iter();
        counts
            .filter_map(|record| Some(record["left_out"].as_u64()? + 1))
            .sum::<u64>()
            == refusals
    })
    .await;
    let audit = std::fs::read_to_string(cluster.folder().join("audit.log")).unwrap();
    let logs = [
        audit,
        cluster.masters[0].log(),
        cluster.servers[0].process.log(),
    ]
    .concat();
    assert!(!logs.contains("first secret") && tokens.iter().all(|token| !logs.contains(token)));
}
