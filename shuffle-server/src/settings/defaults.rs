//! Makes the values of the settings file the defaults of the flags.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, anyhow};
use clap::{Arg, ArgAction, Command, FromArgMatches};
use toml::Value;

use super::file::{self, File, Unknown};
use super::source::{Source, all};
use super::tenants;

/// Gives `command` the file's values as its defaults. Also returns warnings, for once there is a log.
pub fn apply_file(command: Command) -> Result<(Command, Vec<String>)> {
    let early = command.clone().ignore_errors(true).get_matches();
    let early = early.subcommand().map_or(&early, |(_, matches)| matches);
    let Ok(Source {
        config: Some(path),
        ignore_unknown_settings,
    }) = Source::from_arg_matches(early)
    else {
        return Ok((command, Vec::new()));
    };
    let file = File::read(&path).map_err(|cause| anyhow!(cause))?;
    let mut unknown = file.unknown_keys(ignore_unknown_settings);
    let values = defaults(&file, &command, &mut unknown)
        .map_err(|cause| anyhow!("{}: {cause}", path.display()))?;
    let set = |arg: Arg| {
        let name = arg.get_env().and(arg.get_long());
        match name.and_then(|name| values.get(name)) {
            Some(values) if !values.is_empty() => arg.required(false).default_values(values),
            _ => arg,
        }
    };
    let command = command
        .mut_args(set)
        .mut_subcommands(|owner| owner.mut_args(set));
    let located = |warning| format!("{}: {warning}", path.display());
    Ok((command, unknown.warnings.into_iter().map(located).collect()))
}

fn defaults(
    file: &File,
    command: &Command,
    unknown: &mut Unknown,
) -> Result<BTreeMap<String, Vec<String>>, String> {
    let mut settings = all(command);
    settings.remove("config");
    let mut defaults = BTreeMap::new();
    for (key, value) in file::entries(&file.table)? {
        if key == tenants::KEY {
            tenants::describe(value, &file.folder, unknown)?;
        } else if let Some(args) = settings.get(key.as_str()) {
            let texts = texts_for(args[0].1, value, &file.folder);
            let texts = texts.map_err(|cause| format!("{key}: {cause}"))?;
            defaults.insert(key, texts);
        } else {
            unknown.note("", &key, settings.keys().copied().chain([tenants::KEY]))?;
        }
    }
    Ok(defaults)
}

/// The value as it would be typed after the flag, checked by the flag's own parser.
fn texts_for(arg: &Arg, value: &Value, folder: &Path) -> Result<Vec<String>, String> {
    let mut texts = file::texts(value)?;
    if texts.len() != 1 && !matches!(arg.get_action(), ArgAction::Append) {
        return Err("expected one value".to_owned());
    }
    if let Some(delimiter) = arg.get_value_delimiter() {
        let pieces = texts.iter().flat_map(|text| text.split(delimiter));
        texts = pieces.map(|piece| piece.trim().to_owned()).collect();
    }
    let kind = arg.get_value_names().and_then(<[_]>::first);
    for text in &mut texts {
        let checker = Arg::new("value").value_parser(arg.get_value_parser().clone());
        let checker = Command::new("").arg(checker);
        if let Err(error) = checker.try_get_matches_from(["", "--", text]) {
            let cause = std::error::Error::source(&error);
            let cause = cause.map_or("see `faro settings`".into(), ToString::to_string);
            return Err(format!("cannot use {text:?}: {cause}"));
        }
        if kind.is_some_and(|kind| kind == "FILE" || kind == "DIR") {
            *text = folder.join(&text).to_string_lossy().into_owned();
        }
    }
    Ok(texts)
}
