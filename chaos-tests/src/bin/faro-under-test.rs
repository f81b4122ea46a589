//! The `faro` command, built here because Cargo gives tests only their own package's binaries.
//!
//! With `PANIC_ON_INPUT` set, it also has a detached task that panics when standard input ends.

use std::io::Read;

fn main() -> std::process::ExitCode {
    if std::env::var_os("PANIC_ON_INPUT").is_some() {
        std::thread::spawn(panic_on_input);
    }
    faro_server::main()
}

fn panic_on_input() {
    let mut message = String::new();
    std::io::stdin().read_to_string(&mut message).unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    runtime.spawn(async move { panic!("{message}") });
    runtime.block_on(std::future::pending::<()>());
}
