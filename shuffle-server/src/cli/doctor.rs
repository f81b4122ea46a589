//! `faro doctor`: checks a cluster as a client on this host meets it, and says what to do.

use std::collections::{BTreeMap, BTreeSet};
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
use crate::common::disks;
use crate::common::states::state_name;
use Verdict::{Problem, Warning};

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

/// A warning and a problem carry the advice on what to do.
#[derive(Clone, Copy)]
enum Verdict<'a> {
    Ok,
    Warning(&'a str),
    Problem(&'a str),
}

/// A subject, and the rows about it: each has a verdict, the subject, what was found and what to do.
struct Findings(String, Vec<[String; 4]>);

impl Findings {
    fn about(subject: impl ToString) -> Self {
        Self(subject.to_string(), Vec::new())
    }

    fn add(&mut self, verdict: Verdict, found: impl ToString) {
        let (word, advice) = match verdict {
            Verdict::Ok => ("ok", ""),
            Warning(advice) => ("warning", advice),
            Problem(advice) => ("problem", advice),
        };
        self.1
            .push([word, &self.0, &found.to_string(), advice].map(String::from));
    }

    fn check(&mut self, holds: bool, otherwise: Verdict, found: impl ToString) {
        self.add(if holds { Verdict::Ok } else { otherwise }, found);
    }

    fn version(&mut self, version: &str) {
        let advice = Warning("Finish the upgrade, so that all run this command's version.");
        let is_same = version == env!("CARGO_PKG_VERSION");
        self.check(is_same, advice, format!("version {version}"));
    }

    async fn certificate(&mut self, cluster: &Cluster, address: &str) {
        if let Ok(Some(expiry)) = cluster.dialer.certificate_expiry(address).await {
            let expiry = SystemTime::UNIX_EPOCH + expiry;
            let date = humantime::format_rfc3339(expiry);
            let found = format!("certificate valid until {date}");
            let advice = Warning("Replace tls-cert and tls-key; no restart is needed.");
            self.check(expiry > SystemTime::now() + RENEW_WITHIN, advice, found);
        }
    }

    fn io(&mut self, path: &str, engine: &str) {
        let advice = "Allow io_uring in the seccomp profile and kernel.io_uring_disabled.";
        let advice = match (engine.contains("io_uring"), engine.contains("direct")) {
            (true, true) => Verdict::Ok,
            (false, _) => Warning(advice),
            (_, false) => Warning("Use a file system with direct I/O, such as ext4 or XFS."),
        };
        self.add(advice, format!("{path}: I/O is {engine}"));
    }

    fn open_files(&mut self, limit: u64) {
        let advice = Warning("Raise the hard limit to 65536 or more (LimitNOFILE, ulimit -Hn).");
        let found = format!("may open {limit} files");
        self.check(limit >= WANTED_OPEN_FILES, advice, found);
    }
}

pub async fn run(args: DoctorArgs) -> Result<()> {
    let cluster = args.masters.connect()?;
    let links = cluster.masters.links().await;
    let mut all = Vec::new();
    for (number, name) in args.masters.masters.iter().enumerate() {
        if links.iter().all(|link| link.name != number) {
            let mut findings = Findings::about(format!("master {name}"));
            let advice = Problem("Check masters, and DNS.");
            findings.add(advice, "its name does not resolve");
            all.push(findings);
        }
    }
    let masters = links
        .iter()
        .map(|link| master(&cluster, link, &args.masters.masters[link.name]));
    let (masters, statuses): (Vec<_>, Vec<_>) = join_all(masters).await.into_iter().unzip();
    let is_local = links.iter().all(|link| link.address.ip().is_loopback());
    let views = links.iter().zip(&statuses);
    let views =
        Vec::from_iter(views.filter_map(|(link, status)| Some((link.address, status.as_ref()?))));
    all.extend(masters);
    all.push(agreement(&views));
    let fullest = statuses
        .into_iter()
        .flatten()
        .max_by_key(|status| status.servers.len());
    let servers = fullest.unwrap_or_default().servers;
    all.push(object_stores(&servers));
    let is_gone = |it: &&pb::Description| it.info.as_ref().is_some_and(|info| info.gone);
    let checks = servers
        .iter()
        .filter(|it| !is_gone(it))
        .map(|it| server(&cluster, it, is_local));
    all.extend(join_all(checks).await);
    all.extend(join_all(args.dirs.iter().map(|dir| this_host(dir))).await);
    report(all, args.json)
}

/// Prints the findings, and fails if any is a problem.
fn report(all: Vec<Findings>, wants_json: bool) -> Result<()> {
    let rows: Vec<_> = all.into_iter().flat_map(|findings| findings.1).collect();
    let problems = rows.iter().filter(|row| row[0] == "problem").count();
    let record = |[verdict, subject, found, advice]: &[String; 4]| json!({"verdict": verdict, "subject": subject, "found": found, "advice": advice});
    let json = json!({"findings": Vec::from_iter(rows.iter().map(record))});
    let mut lines = Vec::new();
    for [verdict, subject, found, advice] in rows {
        lines.push([verdict, subject, found]);
        if !advice.is_empty() {
            lines.push([String::new(), String::new(), format!("-> {advice}")]);
        }
    }
    let text = table(["", "SUBJECT", "FINDING"], lines.into_iter());
    show(wants_json, json, text)?;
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
            findings.add(Problem(advice_on(&cause)), cause);
            return (findings, None);
        }
    };
    let infos = status.servers.iter().flat_map(|server| &server.info);
    let up = infos.filter(|info| info.state() == ServerState::Up).count();
    let advice = Problem("Start or uncordon a server, with this master among its masters.");
    let found = format!("{up} of {} servers take writes", status.servers.len());
    findings.check(up > 0, advice, found);
    findings.version(&status.version);
    findings.certificate(cluster, name).await;
    (findings, Some(status))
}

/// Each master works alone, so one that differs from the rest gives other plans and limits.
fn agreement(views: &[(SocketAddr, &pb::ClusterStatus)]) -> Findings {
    let mut findings = Findings::about("all masters");
    let live = |status: &pb::ClusterStatus| {
        let infos = status.servers.iter().flat_map(|server| &server.info);
        let live =
            infos.filter(|it| !matches!(it.state(), ServerState::Down | ServerState::Restarting));
        BTreeMap::from_iter(live.map(|info| (info.id(), info.reference())))
    };
    let all = BTreeMap::from_iter(views.iter().flat_map(|(_, status)| live(status)));
    for (master, status) in views {
        let own = live(status);
        for server in all.values().filter(|server| !own.contains_key(&server.id)) {
            let advice = Problem(
                "Give every server all masters in its masters setting, and check the firewall.",
            );
            findings.add(
                advice,
                format!("master {master} does not hear from {server}, but another does"),
            );
        }
    }
    let tenants = views.iter().flat_map(|(_, status)| &status.tenants);
    for name in BTreeSet::from_iter(tenants.map(|tenant| &tenant.name)) {
        let quotas = |status: &pb::ClusterStatus| {
            let tenant = status.tenants.iter().find(|tenant| tenant.name == *name);
            tenant.map(|tenant| [tenant.quota_bytes, tenant.app_quota_bytes])
        };
        if views.iter().any(|(_, it)| quotas(it) != quotas(views[0].1)) {
            let size =
                |bytes: Option<u64>| bytes.map_or("none".to_owned(), |it| ByteSize(it).to_string());
            let each =
                views.iter().map(
                    |(master, status)| match quotas(status).map(|it| it.map(size)) {
                        Some([quota, app]) => {
                            format!("quota {quota} and app-quota {app} at {master}")
                        }
                        None => format!("no such tenant at {master}"),
                    },
                );
            let found = format!(
                "differ on tenant {name:?}: {}",
                Vec::from_iter(each).join("; ")
            );
            findings.add(
                Problem("Give every master the same tenants in its settings file."),
                found,
            );
        }
    }
    findings
}

fn object_stores(servers: &[pb::Description]) -> Findings {
    let usages = servers.iter().flat_map(|server| &server.usage);
    let stores = usages.map(|usage| usage.object_store.as_ref());
    let urls = stores.map(|store| store.map_or("none", |store| &store.url));
    let (urls, mut findings) = (BTreeSet::from_iter(urls), Findings::about("all servers"));
    if urls.len() > 1 {
        let advice = Problem("Give every server the same object-store.");
        findings.add(advice, format!("have different object stores: {urls:?}"));
    }
    findings
}

fn advice_on(cause: &str) -> &'static str {
    let mentions = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    if mentions(&["TLS", "ertificate"]) {
        "Check tls-ca, tls-cert and tls-key, and that certificates name the address and are in date."
    } else if mentions(&["credential", "token", "secret"]) {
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
        let advice = "Start it again. If it is gone for good, masters forget it in an hour.";
        let found = format!("{} is {}", server.address, state_name(state));
        findings.add(Warning(advice), found);
        return findings;
    }
    match state {
        ServerState::Drained => {
            let advice =
                Problem("Stop it if it is to go, and otherwise run `faro uncordon` for it.");
            findings.add(advice, "is drained and still runs, so it takes no writes");
        }
        ServerState::Up => {}
        _ => findings.add(
            Warning("If that is not meant, run `faro uncordon` for it."),
            format!("is {}, so it takes no writes", state_name(state)),
        ),
    }
    match cluster.servers.greet(&server).await {
        Ok(()) => {
            let address = server.address.parse::<SocketAddr>();
            let is_loopback = address.is_ok_and(|address| address.ip().is_loopback());
            let advice = Problem("Set listen or advertise to an address that other hosts reach.");
            let found = format!("answers at {}", server.address);
            findings.check(masters_are_local || !is_loopback, advice, found);
        }
        Err(cause) => {
            let found = format!("cannot be reached at {}: {cause}", server.address);
            findings.add(Problem(advice_on(&cause)), found);
        }
    }
    findings.version(&info.version);
    findings.certificate(cluster, &server.address).await;
    let Some(usage) = &known.usage else {
        let advice = "Masters must reach the address that it advertises, with the same secret.";
        findings.add(Problem(advice), "does not answer its master");
        return findings;
    };
    findings.open_files(usage.max_open_files);
    if let Some(store) = &usage.object_store {
        let advice = Problem("Check the object store's endpoint and credentials.");
        let found = store.error.as_ref().unwrap_or(&store.url);
        findings.check(store.error.is_none(), advice, found);
    }
    for disk in &usage.disks {
        let (found, advice) = disks::condition(disk);
        findings.check(disk.state == "ok", Problem(advice), found);
        findings.io(&disk.path, &disk.io);
    }
    findings
}

/// Tries the disk in a scratch folder, since a running server has the lock on `dir` itself.
async fn this_host(dir: &Path) -> Findings {
    let mut findings = Findings::about("this host");
    let engine = async {
        let folder = tempfile::TempDir::with_prefix_in("faro-doctor-", dir)?;
        anyhow::Ok(DirVolume::open(folder.path(), IoMode::Auto).await?.engine())
    };
    match engine.await {
        Ok(engine) => findings.io(&dir.display().to_string(), &engine),
        Err(error) => findings.add(Problem("Create it, and let this user write to it."), error),
    }
    findings.open_files(getrlimit(Resource::Nofile).maximum.unwrap_or(u64::MAX));
    findings
}
