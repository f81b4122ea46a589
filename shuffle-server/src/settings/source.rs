//! Which flags are settings, and the flags that say where their file is.

use std::collections::BTreeMap;
use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Arg, Args, Command};

#[derive(Args, Clone)]
pub struct Source {
    /// A TOML file of settings, with the flags' names as keys
    #[arg(long, env = "FARO_CONFIG", value_name = "FILE", global = true)]
    pub(super) config: Option<PathBuf>,
    /// Only warn of keys in that file that this version does not know, as after a rollback
    #[arg(long, env = "FARO_IGNORE_UNKNOWN_SETTINGS", global = true, value_parser = BoolishValueParser::new())]
    pub(super) ignore_unknown_settings: bool,
}

/// Each setting by its name, with the commands that take it.
pub fn all(command: &Command) -> BTreeMap<&str, Vec<(&str, &Arg)>> {
    let mut settings = BTreeMap::<_, Vec<_>>::new();
    for owner in command.get_subcommands().chain([command]) {
        for arg in owner.get_arguments().filter(|arg| arg.get_env().is_some()) {
            let name = arg.get_long().unwrap_or_default();
            settings
                .entry(name)
                .or_default()
                .push((owner.get_name(), arg));
        }
    }
    settings
}
