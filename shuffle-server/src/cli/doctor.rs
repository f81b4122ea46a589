//! `faro doctor`: checks a cluster as a client on this host meets it, and says what to do.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use faro_blockstore::{DirVolume, IoMode, Volume};
use faro_net::{Cluster, MasterLink};
use faro_proto::ServerId;
use faro_proto::wire::pb::{self, ServerState};
use futures::future::join_all;
use rustix::process::{Resource, getrlimit};
use serde_json::json;
use tokio::time::timeout;

use super::access::MastersArg;
use super::table::{show, table};
use crate::common::states::state_name;

const ANSWER_WITHIN: Duration = Duration::from_secs(5);
const RENEW_WITHIN: Duration = Duration::from_secs(30 * 24 * 3600);

/// The default limit on connections, and as many again for the store, which may take half.
const WANTED_OPEN_FILES: u64 = 65_536;

#[derive(Args)]
pub struct DoctorArgs {
    #[command(flatten)]
    masters: MastersArg,
    /// Also check this host as a server's, with this folder for data
    #[arg(long = "dir", value_name = "DIR")]
    dirs: Vec<PathBuf>,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict<'a> {
    Ok,
    Warning(&'a str),
    Problem(&'a str),
}

/// About one subject. Each is a verdict, the subject, what was found, and what to do.
struct Findings(String, Vec<[String; 4]>);

impl Findings {
    fn about(subject: impl ToString) -> Self {
        Self(subject.to_string(), Vec::new())
    }

    fn add(&mut self, verdict: Verdict, found: impl ToString) {
        let (word, advice) = match verdict {
            Verdict::Ok => ("ok", ""),
            Verdict::Warning(advice) => ("warning", advice),
            Verdict::Problem(advice) => ("problem", advice),
        };
        self.1
            .push([word, &self.0, &found.to_string(), advice].map(String::from));
    }

    fn check(&mut self, holds: bool, otherwise: Verdict, found: impl ToString) {
        self.add(if holds { Verdict::Ok } else { otherwise }, found);
    }

    fn version(&mut self, version: &str) {
        let advice =
            Verdict::Warning("Finish the upgrade, so that all run this command's version.");
        self.check(
            version == env!("CARGO_PKG_VERSION"),
            advice,
            format!("version {version}"),
        );
    }

    async fn certificate(&mut self, cluster: &Cluster, address: &str) {
        if let Ok(Some(expiry)) = cluster.dialer.certificate_expiry(address).await {
            let expiry = SystemTime::UNIX_EPOCH + expiry;
            let found = format!(
                "certificate valid until {}",
                humantime::format_rfc3339(expiry)
            );
            let advice = Verdict::Warning("Replace tls-cert and tls-key; no restart is needed.");
            self.check(expiry > SystemTime::now() + RENEW_WITHIN, advice, found);
        }
    }

    fn io(&mut self, path: &str, engine: &str) {
        let advice = "Allow io_uring in the seccomp profile and kernel.io_uring_disabled.";
        let advice = match (engine.contains("io_uring"), engine.contains("direct")) {
            (true, true) => Verdict::Ok,
            (false, _) => Verdict::Warning(advice),
            (_, false) => {
                Verdict::Warning("Use a file system with direct I/O, such as ext4 or XFS.")
            }
        };
        self.add(advice, format!("{path}: I/O is {engine}"));
    }

    fn open_files(&mut self, limit: u64) {
        let advice =
            Verdict::Warning("Raise the hard limit to 65536 or more (LimitNOFILE, ulimit -Hn).");
        self.check(
            limit >= WANTED_OPEN_FILES,
            advice,
            format!("may open {limit} files"),
        );
    }
}

pub async fn run(args: DoctorArgs) -> Result<()> {
    let cluster = args.masters.connect()?;
    let links = cluster.masters.links().await;
    let mut all = Vec::new();
    for (number, name) in args.masters.masters.iter().enumerate() {
        if links.iter().all(|link| link.name != number) {
            let mut findings = Findings::about(format!("master {name}"));
            findings.add(
                Verdict::Problem("Check masters, and DNS."),
                "its name does not resolve",
            );
            all.push(findings);
        }
    }
    let masters = links
        .iter()
        .map(|link| master(&cluster, link, &args.masters.masters[link.name]));
    let (masters, statuses): (Vec<_>, Vec<_>) = join_all(masters).await.into_iter().unzip();
    let is_local = links.iter().all(|link| link.address.ip().is_loopback());
    let fullest = statuses
        .into_iter()
        .flatten()
        .max_by_key(|status| status.servers.len());
    let servers = fullest.unwrap_or_default().servers;
    all.extend(masters);
    all.push(object_stores(&servers));
    all.extend(
        join_all(
            servers
                .iter()
                .map(|known| server(&cluster, known, is_local)),
        )
        .await,
    );
    all.extend(join_all(args.dirs.iter().map(|dir| this_host(dir))).await);

    let rows: Vec<_> = all.into_iter().flat_map(|findings| findings.1).collect();
    let problems = rows
        .iter()
        .filter(|[verdict, ..]| verdict == "problem")
        .count();
    let record = |[verdict, subject, found, advice]: &[String; 4]| json!({"verdict": verdict, "subject": subject, "found": found, "advice": advice});
    let json = json!({"findings": Vec::from_iter(rows.iter().map(record))});
    let lines = rows
        .into_iter()
        .flat_map(|[verdict, subject, found, advice]| {
            let advice = (!advice.is_empty())
                .then(|| [String::new(), String::new(), format!("-> {advice}")]);
            [[verdict, subject, found]].into_iter().chain(advice)
        });
    show(args.json, json, table(["", "SUBJECT", "FINDING"], lines))?;
    ensure!(problems == 0, "{problems} of the checks failed");
    Ok(())
}

async fn master(
    cluster: &Cluster,
    link: &MasterLink,
    name: &str,
) -> (Findings, Option<pb::ClusterStatus>) {
    let mut findings = Findings::about(format!("master {}", link.address));
    let mut client = link.client(&cluster.credentials.of_cluster());
    let answer = timeout(ANSWER_WITHIN, client.status(pb::Empty {})).await;
    let status = match answer.unwrap_or_else(|_| Err(tonic::Status::unavailable("no answer"))) {
        Ok(status) => status.into_inner(),
        Err(status) => {
            let cause = faro_net::root_cause(&status);
            findings.add(Verdict::Problem(advice_on(&cause)), cause);
            return (findings, None);
        }
    };
    let infos = status.servers.iter().flat_map(|server| &server.info);
    let up = infos.filter(|info| info.state() == ServerState::Up).count();
    let advice =
        Verdict::Problem("Start or uncordon a server, with this master among its masters.");
    findings.check(
        up > 0,
        advice,
        format!("{up} of {} servers take writes", status.servers.len()),
    );
    findings.version(&status.version);
    findings.certificate(cluster, name).await;
    (findings, Some(status))
}

fn object_stores(servers: &[pb::Description]) -> Findings {
    let usages = servers.iter().flat_map(|server| &server.usage);
    let urls = usages.map(|usage| {
        usage
            .object_store
            .as_ref()
            .map_or("none", |store| &store.url)
    });
    let (urls, mut findings) = (BTreeSet::from_iter(urls), Findings::about("all servers"));
    if urls.len() > 1 {
        let advice = Verdict::Problem("Give every server the same object-store.");
        findings.add(advice, format!("have different object stores: {urls:?}"));
    }
    findings
}

fn advice_on(cause: &str) -> &'static str {
    if cause.contains("TLS") || cause.contains("ertificate") {
        "Check tls-ca, tls-cert and tls-key, and that certificates name the address and are in date."
    } else if ["credential", "token", "secret"]
        .iter()
        .any(|word| cause.contains(word))
    {
        "Give the cluster's own cluster-secret-file, and check the clocks."
    } else {
        "Check that it runs, that it listens at or advertises this address, and the firewall."
    }
}

async fn server(cluster: &Cluster, known: &pb::Description, masters_are_local: bool) -> Findings {
    let info = known.info.clone().unwrap_or_default();
    let (server, state) = (info.reference(), info.state());
    let mut findings = Findings::about(format!("server {}", ServerId(server.id)));
    if matches!(state, ServerState::Down | ServerState::Restarting) {
        let advice = Verdict::Warning(
            "Start it again. If it is gone for good, masters forget it in an hour.",
        );
        findings.add(
            advice,
            format!("{} is {}", server.address, state_name(state)),
        );
        return findings;
    }
    match cluster.servers.greet(&server).await {
        Ok(()) => {
            let is_loopback = server
                .address
                .parse::<SocketAddr>()
                .is_ok_and(|at| at.ip().is_loopback());
            let advice =
                Verdict::Problem("Set listen or advertise to an address that other hosts reach.");
            findings.check(
                masters_are_local || !is_loopback,
                advice,
                format!("answers at {}", server.address),
            );
        }
        Err(cause) => {
            let found = format!("cannot be reached at {}: {cause}", server.address);
            findings.add(Verdict::Problem(advice_on(&cause)), found);
        }
    }
    findings.version(&info.version);
    findings.certificate(cluster, &server.address).await;
    let Some(usage) = &known.usage else {
        let advice = "Masters must reach the address that it advertises, with the same secret.";
        findings.add(Verdict::Problem(advice), "does not answer its master");
        return findings;
    };
    findings.open_files(usage.max_open_files);
    if let Some(store) = &usage.object_store {
        let advice = Verdict::Problem("Check the object store's endpoint and credentials.");
        findings.check(
            store.error.is_none(),
            advice,
            store.error.as_ref().unwrap_or(&store.url),
        );
    }
    for disk in &usage.disks {
        let found = format!(
            "{}: {}, {} free",
            disk.path,
            disk.state,
            ByteSize(disk.free_bytes)
        );
        let advice =
            Verdict::Problem("Free some space, or look in the kernel's log for disk errors.");
        findings.check(disk.state == "ok", advice, found);
        findings.io(&disk.path, &disk.io);
    }
    findings
}

/// In a folder of its own, since a running server has the lock on `dir`.
async fn this_host(dir: &Path) -> Findings {
    let mut findings = Findings::about("this host");
    let engine = async {
        let folder = tempfile::TempDir::with_prefix_in("faro-doctor-", dir)?;
        anyhow::Ok(DirVolume::open(folder.path(), IoMode::Auto).await?.engine())
    };
    match engine.await {
        Ok(engine) => findings.io(&dir.display().to_string(), &engine),
        Err(error) => findings.add(
            Verdict::Problem("Create it, and let this user write to it."),
            error,
        ),
    }
    findings.open_files(getrlimit(Resource::Nofile).maximum.unwrap_or(u64::MAX));
    findings
}
