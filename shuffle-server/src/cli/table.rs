//! Output for people.

use std::io::Write;

use anyhow::Result;
use serde_json::Value;

/// Prints `json` if it is wanted, and otherwise `text`.
pub fn show(wants_json: bool, json: Value, text: String) -> Result<()> {
    let text = match wants_json {
        true => format!("{json:#}\n"),
        false => text,
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

/// Control characters are escaped, so that no user's text can steer a terminal.
pub fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let escape = |letter: char| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    let rows = rows.map(|row| row.map(|cell| cell.chars().map(escape).collect()));
    let rows: Vec<[String; N]> = [header.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        let lengths = rows.iter().map(|row| row[column].chars().count());
        lengths.max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths);
        let cells = Vec::from_iter(cells.map(|(cell, width)| format!("{cell:width$}")));
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
