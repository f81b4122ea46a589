//! The settings file's syntax, and its unknown keys.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use faro_net::read_text;
use toml::{Table, Value};

pub struct File {
    pub table: Table,
    /// What relative paths start from.
    pub folder: PathBuf,
}

impl File {
    /// No error quotes a line: a file of secrets may have been named by mistake.
    pub fn read(path: &Path) -> Result<Self, String> {
        let text = read_text(path)?;
        let table = text.parse().map_err(|error: toml::de::Error| {
            let before = error.span().and_then(|span| text.get(..span.start));
            let line = before.unwrap_or_default().split('\n').count();
            let cause = error.message().trim_end().replace('\n', "; ");
            format!("{}, line {line}: {cause}", path.display())
        })?;
        let folder = path.parent().unwrap_or(path).to_owned();
        Ok(Self { table, folder })
    }

    /// Unknown keys are tolerated if `by_flag`, or if the file itself says so.
    pub fn unknown_keys(&self, by_flag: bool) -> Unknown {
        let entries = entries(&self.table).unwrap_or_default();
        let value = entries.get("ignore-unknown-settings");
        Unknown {
            tolerated: by_flag || value.is_some_and(|it| text(it).as_deref() == Ok("true")),
            warnings: Vec::new(),
        }
    }
}

/// A table's keys as the flags spell them: `disk_limit` is `disk-limit`.
pub fn entries(table: &Table) -> Result<BTreeMap<String, &Value>, String> {
    let mut entries = BTreeMap::new();
    for (key, value) in table {
        if entries.insert(key.replace('_', "-"), value).is_some() {
            return Err(format!("{key} is set twice"));
        }
    }
    Ok(entries)
}

/// One value, the items of a list, or the `KEY=VALUE` pairs of a table.
pub fn texts(value: &Value) -> Result<Vec<String>, String> {
    match value {
        Value::Array(items) => items.iter().map(text).collect(),
        Value::Table(pairs) => {
            let pair = |(key, value)| Ok(format!("{key}={}", text(value)?));
            pairs.iter().map(pair).collect()
        }
        value => Ok(vec![text(value)?]),
    }
}

pub fn text(value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.trim().to_owned()),
        Value::Integer(number) => Ok(number.to_string()),
        Value::Boolean(flag) => Ok(flag.to_string()),
        other => Err(format!(
            "expected text in quotes, not a {}",
            other.type_str()
        )),
    }
}

/// What becomes of keys that this version does not know.
pub struct Unknown {
    tolerated: bool,
    pub warnings: Vec<String>,
}

impl Unknown {
    pub fn note<'a>(
        &mut self,
        place: &str,
        key: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Result<(), String> {
        let lower = key.to_lowercase();
        let likeness = |known: &&str| (strsim::jaro_winkler(&lower, known) * 1e6) as u32;
        let nearest = known.max_by_key(likeness).unwrap_or_default();
        let message = format!("unknown setting {place}{key}: did you mean {nearest}?");
        if !self.tolerated {
            return Err(message);
        }
        self.warnings.push(message);
        Ok(())
    }
}
