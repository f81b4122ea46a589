//! The `[tenants.NAME]` tables of the settings file, which masters read again as they change.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use faro_host::Host;
use faro_net::{Secrets, Watched};
use toml::Value;

use super::file::{self, File, Unknown};
use super::source::Source;
use super::values;
use crate::security::{Tenant, Tenants};

pub const KEY: &str = "tenants";

/// Each with the kind of its value, and its meaning.
pub const KEYS: [(&str, &str, &str); 4] = [
    (
        "secret-file",
        "FILE",
        "The tenant's secrets, one on each line",
    ),
    (
        "quota",
        "SIZE",
        "The most that all of its apps store together, replicas included",
    ),
    ("app-quota", "SIZE", "The most that one of its apps stores"),
    (
        "deny",
        "PATTERN",
        "Ids of apps that may not start; `*` stands for any text, `?` for a letter",
    ),
];

type Described = BTreeMap<String, (Tenant, Option<PathBuf>)>;

pub fn watch_tenants(source: &Source, host: &Host) -> Result<Watched<Tenants>> {
    let Some(path) = source.config.clone() else {
        return Ok(Watched::fixed(Tenants::new(BTreeMap::new())));
    };
    let tolerant = source.ignore_unknown_settings;
    let read = move || read(&path, tolerant);
    Watched::start("the tenants", host, read, |tenants| Ok(tenants.clone()))
        .map_err(|cause| anyhow!(cause))
}

fn read(path: &Path, tolerant: bool) -> Result<Tenants, String> {
    let file = File::read(path)?;
    let Some(all) = file.table.get(KEY) else {
        return Ok(Tenants::new(BTreeMap::new()));
    };
    let described = describe(all, &file.folder, &mut file.unknown_keys(tolerant));
    let described = described.map_err(|cause| format!("{}: {cause}", path.display()))?;
    let mut tenants = BTreeMap::new();
    for (name, (tenant, secret_file)) in described {
        let secrets = secret_file.as_deref().map(Secrets::read).transpose()?;
        tenants.insert(name, Tenant { secrets, ..tenant });
    }
    Ok(Tenants::new(tenants))
}

/// Checks the tables without opening the secrets, which only masters have.
pub fn describe(all: &Value, folder: &Path, unknown: &mut Unknown) -> Result<Described, String> {
    let not_tables = || format!("{KEY}: expected a [{KEY}.NAME] table for each tenant");
    let mut described = BTreeMap::new();
    for (name, table) in all.as_table().ok_or_else(not_tables)? {
        if name.is_empty() || name.contains('/') {
            return Err(format!(
                "{name:?} cannot name a tenant: it is empty, or has a /"
            ));
        }
        let (mut tenant, mut secret_file) = (Tenant::default(), None);
        let place = format!("{KEY}.{name}.");
        for (key, value) in file::entries(table.as_table().ok_or_else(not_tables)?)? {
            let size = || values::size(&file::text(value)?).map(Some);
            let parsed = match key.as_str() {
                "secret-file" => {
                    file::text(value).map(|path| secret_file = Some(folder.join(path)))
                }
                "quota" => size().map(|bytes| tenant.quota_bytes = bytes),
                "app-quota" => size().map(|bytes| tenant.app_quota_bytes = bytes),
                "deny" => file::texts(value).map(|patterns| tenant.deny = patterns),
                _ => Ok(unknown.note(&place, &key, KEYS.iter().map(|(key, ..)| *key))?),
            };
            parsed.map_err(|cause| format!("{place}{key}: {cause}"))?;
        }
        described.insert(name.clone(), (tenant, secret_file));
    }
    Ok(described)
}
