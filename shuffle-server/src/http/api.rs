//! A master's JSON API, and the status page that shows it.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use faro_proto::ShuffleId;
use serde::Deserialize;
use serde_json::Value;

use super::failure::failure;
use super::{app_view, view};
use crate::master::Overview;
use crate::security::{Caller, Need};

/// Even if some user's text were taken for markup, it could run nothing and reach nobody.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    img-src data:; frame-ancestors 'none'";

macro_rules! page_files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("page/", $name)))),*]
    };
}

/// The name and the text of each file that the page loads.
const PAGE_FILES: &[(&str, &str)] = page_files![
    "api.js",
    "app.js",
    "apps.js",
    "chart.js",
    "dom.js",
    "feed.js",
    "findings.js",
    "format.js",
    "frame.js",
    "main.js",
    "measurement.js",
    "overview.js",
    "page.css",
    "route.js",
    "server.js",
    "servers.js",
    "setup.js",
    "shuffle.js",
    "table.js",
    "widgets.js",
];

#[derive(Deserialize)]
struct Shuffle {
    app: String,
    shuffle: u32,
}

#[derive(Deserialize)]
struct App {
    app: String,
}

/// Tenants may call these too, so each shows only what its caller may see.
pub fn routes(overview: Arc<Overview>) -> Router {
    let index = async || document("text/html", include_str!("page/index.html"));
    // The target is relative, since a proxy may put a prefix before every path.
    let moved_to = |file| get(async move || Redirect::temporary(file));
    Router::new()
        .route("/", get(index))
        .route("/page/{file}", get(page_file))
        // The names that release 0.1.0 has for the page's files.
        .route("/page.css", moved_to("page/page.css"))
        .route("/page.js", moved_to("page/main.js"))
        .route("/api/v1/status", get(status))
        .route("/api/v1/apps", get(apps))
        .route("/api/v1/app", get(app))
        .route("/api/v1/throughput", get(throughput))
        .route("/api/v1/partitions", get(partitions))
        .with_state(overview)
}

fn document(kind: &str, body: impl IntoResponse) -> Response {
    let kind = format!("{kind}; charset=utf-8");
    let headers = [
        (CONTENT_TYPE, kind.as_str()),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ];
    (headers, body).into_response()
}

async fn page_file(Path(name): Path<String>) -> Response {
    match PAGE_FILES.iter().find(|(known, _)| *known == name) {
        Some((_, text)) if name.ends_with(".css") => document("text/css", *text),
        Some((_, text)) => document("text/javascript", *text),
        None => failure(&tonic::Status::not_found("the page has no such file")),
    }
}

fn json(value: &Value) -> Response {
    document("application/json", format!("{value}\n"))
}

async fn status(
    State(overview): State<Arc<Overview>>,
    Extension(caller): Extension<Caller>,
) -> Response {
    json(&view::status(&overview.describe(&caller).await))
}

async fn apps(
    State(overview): State<Arc<Overview>>,
    Extension(caller): Extension<Caller>,
) -> Response {
    json(&app_view::list(&overview.records.list(&caller)))
}

async fn app(
    State(overview): State<Arc<Overview>>,
    Extension(caller): Extension<Caller>,
    Query(asked): Query<App>,
) -> Response {
    match &overview.records.find(&caller, &asked.app)[..] {
        [] => failure(&tonic::Status::not_found(format!(
            "app {:?} is unknown to this master",
            asked.app
        ))),
        records => json(&app_view::first(records)),
    }
}

async fn throughput(
    State(overview): State<Arc<Overview>>,
    Extension(caller): Extension<Caller>,
) -> Response {
    match caller.require(Need::Viewer) {
        Ok(()) => json(&overview.throughput()),
        Err(status) => failure(&status),
    }
}

async fn partitions(
    State(overview): State<Arc<Overview>>,
    Extension(caller): Extension<Caller>,
    Query(asked): Query<Shuffle>,
) -> Response {
    let shuffle = ShuffleId(asked.shuffle);
    match asked.app.parse() {
        Ok(_) if !caller.may_see(&asked.app) => {
            failure(&caller.refuse("that app is another tenant's"))
        }
        Ok(app) => json(&overview.partition_sizes(&app, shuffle).await),
        Err(error) => failure(&tonic::Status::from(error)),
    }
}
