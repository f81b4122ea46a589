//! Output for people.

use std::io::Write;

use anyhow::Result;
use faro_proto::wire::pb;
use serde_json::Value;

use crate::diagnosis::severity_name;

/// Prints `json` if it is wanted, and otherwise `text`.
pub fn show(wants_json: bool, json: Value, text: String) -> Result<()> {
    let text = match wants_json {
        true => format!("{json:#}\n"),
        false => text,
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

/// Spells control characters out, so that no user's text can steer a terminal.
pub fn escape(text: &str) -> String {
    let letters = text.chars().map(|letter| match letter.is_control() {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    });
    letters.collect()
}

pub fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows = [header.map(String::from)].into_iter().chain(rows);
    columns(rows.map(Vec::from), "")
}

/// Lines up the cells of `rows`, each of which starts with `indent`.
pub fn columns(rows: impl Iterator<Item = Vec<String>>, indent: &str) -> String {
    let rows: Vec<Vec<_>> = rows
        .map(|row| row.iter().map(|it| escape(it)).collect())
        .collect();
    let width = |column| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells
            .map(|cell: &String| cell.chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths = Vec::from_iter((0..rows.first().map_or(0, Vec::len)).map(width));
    // `format!` panics at a width above 65,535, and a cell may quote another program's error.
    let pad = |(cell, width): (&String, &usize)| {
        format!("{cell}{}", " ".repeat(width - cell.chars().count()))
    };
    let line = |row: &Vec<String>| {
        let cells = Vec::from_iter(row.iter().zip(&widths).map(pad));
        format!("{indent}{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// Each on a line, with its advice on the next.
pub fn findings(findings: &[pb::Finding]) -> String {
    let lines = findings.iter().map(|finding| {
        let (severity, text) = (severity_name(finding.severity()), escape(&finding.text));
        match finding.advice.as_str() {
            "" => format!("  {severity:7}  {text}\n"),
            advice => format!("  {severity:7}  {text}\n{:11}-> {}\n", "", escape(advice)),
        }
    });
    lines.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cell_may_be_of_any_length() {
        let long = "x".repeat(70_000);
        let text = table(["A", "B"], [[long.clone(), "y".to_owned()]].into_iter());
        assert!(text == format!("A{}B\n{long}  y\n", " ".repeat(70_001)));
    }
}
