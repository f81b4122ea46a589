//! Parses the arguments, and calls the subcommand.

use std::io::Write;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use super::{
    allocator, app, apps, bench, doctor, fetch, inspect, kubernetes, logging, panics, push, remove,
    serve, state, status, token,
};
use crate::{logs, settings};

/// Faro, a remote shuffle service.
#[derive(Parser)]
#[command(name = "faro", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten, next_help_heading = "Settings and logs")]
    source: settings::Source,
    #[command(flatten)]
    log: logging::LogArgs,
}

#[derive(Subcommand)]
enum Command {
    /// Run a master and a server in one process
    Standalone(serve::StandaloneArgs),
    /// Run a master
    Master(serve::MasterArgs),
    /// Run a server
    Server(serve::ServerArgs),
    /// Show the servers and tenants
    Status(status::StatusArgs),
    /// Show the apps, and what each stores, writes and reads
    Apps(apps::AppsArgs),
    /// Show one app, live or ended: what it did, what hurt it, and what to do
    App(app::AppArgs),
    /// Store Spark's shuffle files as one shuffle
    Push(push::PushArgs),
    /// Write one partition of a pushed shuffle to standard output
    Fetch(fetch::FetchArgs),
    /// Remove an app, or one of its shuffles
    Remove(remove::RemoveArgs),
    /// Stop new writes to servers; reads go on
    Cordon(state::CordonArgs),
    /// Resume writes to cordoned or drained servers
    Uncordon(state::ServersArgs),
    /// Copy a server's data to the object store or to other servers, so that it can be taken away
    Drain(state::DrainArgs),
    /// Measure how fast a cluster, or a disk, takes and serves a shuffle
    Bench(bench::BenchArgs),
    /// Remove a live app's data, and refuse its reads, writes and renewals for a day
    CutOff(apps::CutOffArgs),
    /// Check a cluster from this host, and say what to do about what is wrong
    Doctor(doctor::DoctorArgs),
    /// Check a server's data folder, without changing it
    Inspect(inspect::InspectArgs),
    /// Print a token that may view status and metrics, for a browser or Prometheus
    Token(token::TokenArgs),
    /// Run one of the Helm chart's hooks
    #[command(subcommand, hide = true)]
    Kubernetes(kubernetes::Hook),
    /// Print the reference of all settings
    Settings,
    /// Print a script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `faro` command with this process's arguments.
pub fn main() -> ExitCode {
    start().unwrap_or_else(|error| {
        eprintln!("faro: {error:#}");
        ExitCode::FAILURE
    })
}

/// Fails only before there is a log. Later errors go through that.
fn start() -> Result<ExitCode> {
    let (command, warnings) = settings::apply_file(Cli::command())?;
    let cli = Cli::from_arg_matches(&command.get_matches())?;
    let serves = matches!(
        cli.command,
        Command::Standalone(_) | Command::Master(_) | Command::Server(_)
    );
    if let Command::Standalone(serve::StandaloneArgs { options, .. })
    | Command::Server(serve::ServerArgs { options, .. }) = &cli.command
    {
        allocator::limit_arenas(options.memory);
    }
    // A thread for blocking calls ends once it has been idle for this long, and each disk's regular
    // checks wake the idle ones in turn. With the default of ten seconds, those checks alone would
    // keep thirty threads alive for each disk after a burst of work.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_keep_alive(Duration::from_secs(2))
        .enable_all()
        .build()?;
    let stderr = cli.log.start(serves)?;
    let say = |words: String| stderr.send(format!("faro: {words}\n").as_bytes(), true);
    for warning in warnings {
        match serves {
            true => tracing::warn!("{warning}"),
            false => say(format!("warning: {warning}")),
        }
    }
    if serves {
        panics::end_the_process();
    }
    let result = runtime.block_on(run(cli.command, &cli.source));
    // A thread that waits on a hung disk or a name server must not keep the process alive.
    runtime.shutdown_background();
    if let Err(error) = &result {
        say(format!("{error:#}"));
    }
    let status = u8::from(result.is_err());
    Ok(ExitCode::from(match serves {
        true => logs::close(status, logs::PATIENCE),
        // A short command waits for its reader, as any other in a pipeline does.
        false => {
            stderr.close(Duration::MAX);
            status
        }
    }))
}

async fn run(command: Command, source: &settings::Source) -> Result<()> {
    match command {
        Command::Standalone(args) => serve::standalone(args, source).await,
        Command::Master(args) => serve::master(args, source).await,
        Command::Server(args) => serve::server(args).await,
        Command::Status(args) => status::run(args).await,
        Command::Apps(args) => apps::list(args).await,
        Command::App(args) => app::run(args).await,
        Command::Push(args) => push::run(args).await,
        Command::Fetch(args) => fetch::run(args).await,
        Command::Remove(args) => remove::run(args).await,
        Command::Cordon(args) => state::cordon(args).await,
        Command::Uncordon(args) => state::uncordon(args).await,
        Command::Drain(args) => state::drain(args).await,
        Command::Bench(args) => bench::run(args).await,
        Command::CutOff(args) => apps::cut_off(args).await,
        Command::Doctor(args) => doctor::run(args).await,
        Command::Inspect(args) => inspect::run(&args),
        Command::Token(args) => token::run(args),
        Command::Kubernetes(hook) => kubernetes::run(hook).await,
        Command::Settings => {
            let page = settings::reference(&Cli::command());
            Ok(std::io::stdout().write_all(page.as_bytes())?)
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "faro", &mut script);
            Ok(std::io::stdout().write_all(&script)?)
        }
    }
}
