//! Faro's client, as the Spark plugin calls it. `Native.java` declares the exports.
//!
//! Every export runs inside [`guard::guard`], and reaches Rust values through [`object`].
//! `client` and `app` serve the driver; `writer` and `reader` move batches of bytes for tasks.

#![allow(
    unsafe_code,
    reason = "JNI passes addresses and exports unmangled names"
)]

mod app;
mod client;
mod convert;
mod guard;
mod log;
mod object;
mod reader;
mod threads;
mod writer;
