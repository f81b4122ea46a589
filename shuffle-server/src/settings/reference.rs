//! `docs/settings.md`, made from the flags themselves.

use clap::{Arg, ArgAction, Command};

use super::source::all;
use super::tenants;

const INTRODUCTION: &str = r#"# Settings

`faro settings` prints this page from the code. [Spark's settings](spark.md#settings) and [Flink's](flink.md#settings) are separate.

Each setting is a flag (`--disk-limit 2t`), a variable (`FARO_DISK_LIMIT=2t`) and a key of one TOML
file (`--config faro.toml`), in that order of precedence. One file can serve every command: each
takes the keys that apply to it. An unknown key is an error that names the nearest known one.

```toml
masters = ["faro-1:7450", "faro-2:7450"]
dir = ["/mnt/a/faro", "/mnt/b/faro"]
memory = "16g"
label = { zone = "a" }

[tenants.analytics]
secret-file = "analytics.secret"
quota = "20 TiB"
```

A `SIZE` is `4g` or `4 GiB` (both binary), `4GB` (decimal), or a number of bytes. A `TIME` is `90s`,
`5m` or `1h 30m`. Relative paths in the file start from its folder. Secrets, certificates and the
tenants' tables are read again within a second of a change; other settings take a restart.
"#;

pub fn reference(command: &Command) -> String {
    let mut page =
        format!("{INTRODUCTION}\n| Setting | Value | For | Meaning |\n|---|---|---|---|\n");
    for (name, args) in all(command) {
        let mut meanings: Vec<(String, Vec<&str>)> = Vec::new();
        for &(owner, arg) in &args {
            let meaning = meaning(arg);
            match meanings.iter_mut().find(|(other, _)| *other == meaning) {
                Some((_, owners)) => owners.push(owner),
                None => meanings.push((meaning, vec![owner])),
            }
        }
        for (meaning, owners) in meanings {
            let (value, owners) = (value(args[0].1), audience(&owners));
            page += &format!("| `{name}` | {value} | {owners} | {meaning} |\n");
        }
    }
    page += "\n## Tenants\n\nMasters read these from the file's `[tenants.NAME]` tables. ";
    page += "See [Tenants](operations.md#tenants).\n\n| Key | Value | Meaning |\n|---|---|---|\n";
    for (key, value, meaning) in tenants::KEYS {
        page += &format!("| `{key}` | `{value}` | {meaning} |\n");
    }
    page
}

fn value(arg: &Arg) -> String {
    let name = arg.get_value_names().and_then(<[_]>::first);
    match (arg.get_action(), name) {
        (ArgAction::SetTrue, _) | (_, None) => "`true` or `false`".to_owned(),
        (ArgAction::Append, Some(name)) => format!("`{name}`, several"),
        (_, Some(name)) => format!("`{name}`"),
    }
}

fn meaning(arg: &Arg) -> String {
    let help = arg.get_help().map(ToString::to_string).unwrap_or_default();
    match arg.get_default_values() {
        [default] => format!("{help} [default: {}]", default.to_string_lossy()),
        _ => help,
    }
}

fn audience(owners: &[&str]) -> String {
    let mut names = Vec::from_iter(owners.iter().map(|&owner| match owner {
        "faro" => "all",
        "master" | "server" | "standalone" => owner,
        _ => "commands",
    }));
    names.dedup();
    names.join(", ")
}
