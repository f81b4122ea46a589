//! `/metrics`. Labels take their values from the settings or from short fixed lists, never from an
//! app, so the number of series is bounded.

use std::sync::Arc;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use faro_host::Host;
use faro_proto::wire::pb::{self, ServerState};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use crate::common::disks;
use crate::common::states::{GONE, shown_state, state_name};
use crate::logs;
use crate::master::Master;
use crate::security::Gate;
use crate::server::Server;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const STATES: [ServerState; 6] = [
    ServerState::Up,
    ServerState::Cordoned,
    ServerState::Draining,
    ServerState::Drained,
    ServerState::Restarting,
    ServerState::Down,
];

/// Built afresh for each scrape, from the figures that `faro status` shows too.
struct Scrape(Registry);

pub fn scrape(
    host: &Host,
    gate: &Gate,
    master: &Option<Arc<Master>>,
    server: &Option<Arc<Server>>,
) -> Response {
    let mut scrape = Scrape(Registry::with_prefix("faro"));
    let version = [(env!("CARGO_PKG_VERSION"), 1)];
    scrape.gauges("build_info", "The running version", "version", version);
    let seconds = ConstCounter::new(host.processor_time().as_secs_f64());
    scrape.0.register("cpu_seconds", "Processor time", seconds);
    let help = "Calls and connections refused for a credential, quota, deny list or limit";
    scrape
        .0
        .register("refusals", help, gate.audit.refusals.clone());
    scrape.add_logs();
    master.iter().for_each(|master| scrape.add_master(master));
    server.iter().for_each(|server| scrape.add_server(server));
    let mut text = String::new();
    encode(&mut text, &scrape.0).expect("a String takes anything");
    ([(CONTENT_TYPE, OPEN_METRICS)], text).into_response()
}

impl Scrape {
    fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstGauge::new(value as i64));
    }

    fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstCounter::new(value));
    }

    fn gauges<'a>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'a str, u64)>,
    ) {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        for (key, value) in values {
            family
                .get_or_create(&[(label, key.to_owned())])
                .set(value as i64);
        }
        self.0.register(name, help, family);
    }

    fn add_logs(&mut self) {
        let dropped = Family::<[(&str, &str); 1], Counter>::default();
        for (log, lines) in logs::dropped_lines() {
            dropped.get_or_create(&[("log", log)]).inc_by(lines);
        }
        let help = "Lines that a log did not take";
        self.0.register("log_dropped_lines", help, dropped);
        let help = "Actions and chargeback records that are in no log";
        self.counter("log_lost_records", help, logs::lost_records());
    }

    fn add_master(&mut self, master: &Master) {
        let (servers, apps, tenants) = master.overview.census();
        let count = |name| servers.iter().filter(|it| shown_state(it) == name).count() as u64;
        let names = STATES.map(state_name).into_iter().chain([GONE]);
        let states = names.map(|name| (name, count(name)));
        self.gauges("servers", "Servers that this master knows", "state", states);
        self.gauge("apps", "Apps with a live lease", apps as u64);
        let figure = |pick: fn(&pb::TenantStatus) -> Option<u64>| {
            let tenants = tenants.iter();
            tenants.filter_map(move |tenant| Some((tenant.name.as_str(), pick(tenant)?)))
        };
        let stored = figure(|tenant| Some(tenant.stored_bytes));
        let help = "Stored on all servers";
        self.gauges("tenant_stored_bytes", help, "tenant", stored);
        let quotas = figure(|tenant| tenant.quota_bytes);
        let help = "The most that may be stored";
        self.gauges("tenant_quota_bytes", help, "tenant", quotas);
    }

    fn add_server(&mut self, server: &Server) {
        let usage = server.monitor.usage(&server.store.stats());
        let ready = server.monitor.unreadiness().is_none();
        let help = "Whether this server has found a master, and is not stopping";
        self.gauge("ready", help, ready.into());
        let help = "How full the disks are, or how much writers wait for memory if that is more";
        let load = ConstGauge::new(server.monitor.load());
        self.0.register("load_ratio", help, load);
        self.add_usage(&usage);
        self.add_disks(&usage.disks);
        if let Some(store) = &usage.object_store {
            self.add_object_store(store);
        }
        let data = &server.data;
        let (space, fetch) = (data.space_waits.clone(), data.fetch_waits.clone());
        let help = "From a writer's offer to its answer";
        self.0.register("space_wait_seconds", help, space);
        let help = "From a reader's request to its page";
        self.0.register("fetch_seconds", help, fetch);
    }

    fn add_usage(&mut self, usage: &pb::Usage) {
        self.gauge("tiles", "Tiles held", usage.tiles);
        self.gauge("segments", "Segments held", usage.segments);
        let help = "Open data connections";
        self.gauge("data_connections", help, usage.connections);
        let help = "The memory budget";
        self.gauge("memory_budget_bytes", help, usage.memory_budget_bytes);
        let help = "Data in memory";
        self.gauge("memory_stored_bytes", help, usage.memory_stored_bytes);
        let help = "Buffers of work under way";
        self.gauge("memory_work_bytes", help, usage.memory_work_bytes);

        self.counter("put_bytes", "Data accepted", usage.put_bytes);
        let help = "Data moved from memory to disk";
        self.counter("evicted_bytes", help, usage.evicted_bytes);
        let help = "Data served from memory";
        self.counter("memory_read_bytes", help, usage.memory_read_bytes);
        let help = "Data served from segments";
        self.counter("disk_read_bytes", help, usage.disk_read_bytes);
        let help = "Data found damaged, or dropped from memory";
        self.counter("lost_bytes", help, usage.lost_bytes);
        let help = "Data sent by repairs and drains";
        self.counter("copied_bytes", help, usage.copied_bytes);
        let help = "Stored blocks that failed their checksums";
        self.counter("damaged_blocks", help, usage.damaged_blocks);
        let help = "Damaged blocks replaced from another server";
        self.counter("healed_blocks", help, usage.healed_blocks);
    }

    fn add_disks(&mut self, disks: &[pb::Disk]) {
        let mut add = |name, help, pick: fn(&pb::Disk) -> u64| {
            let values = disks.iter().map(|disk| (disk.path.as_str(), pick(disk)));
            self.gauges(name, help, "disk", values);
        };
        let help = "Whether a disk takes new segments";
        add("disk_ok", help, |disk| (disk.state == "ok").into());
        add("disk_free_bytes", "Free space", |disk| disk.free_bytes);
        add("disk_used_bytes", "Segments' files", |disk| disk.used_bytes);
        let help = "Free space less the reserve, within the limit";
        add("disk_usable_bytes", help, disks::usable_bytes);
    }

    fn add_object_store(&mut self, store: &pb::ObjectStore) {
        let help = "Whether the last requests to the object store succeeded";
        self.gauge("object_store_ok", help, store.error.is_none().into());
        let help = "Served from there";
        self.gauge("object_store_attached_bytes", help, store.attached_bytes);
        let help = "Moved there";
        self.counter("object_store_uploaded_bytes", help, store.uploaded_bytes);
        let help = "Requests that write or delete";
        self.counter("object_store_writes", help, store.writes);
        let help = "Requests that read or list";
        self.counter("object_store_reads", help, store.reads);
    }
}
