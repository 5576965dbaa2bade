//! The findings as a table, CSV or JSON.

use crate::cli::Format;

const COLUMNS: [&str; 4] = ["source", "check", "status", "detail"];
const LINE_WIDTH: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Yes,
    Partly,
    No,
}

/// One row of the report.
pub struct Finding {
    /// A source's name, or `all`.
    pub source: &'static str,
    pub check: String,
    pub status: Status,
    pub detail: String,
}

pub fn render(format: Format, conclusion: &str, findings: &[Finding]) -> String {
    let rows: Vec<_> = [COLUMNS]
        .into_iter()
        .chain(findings.iter().map(cells))
        .collect();
    match format {
        Format::Table => format!("{conclusion}\n\n{}", table(&rows)),
        Format::Csv => rows
            .iter()
            .map(|row| row.map(csv_field).join(",") + "\n")
            .collect(),
        Format::Json => {
            let object =
                |row: &[&str; 4]| serde_json::Value::from_iter(COLUMNS.into_iter().zip(*row));
            format!(
                "{:#}\n",
                serde_json::Value::from_iter(rows[1..].iter().map(object))
            )
        }
    }
}

fn cells(finding: &Finding) -> [&str; 4] {
    let status = match finding.status {
        Status::Yes => "yes",
        Status::Partly => "partly",
        Status::No => "no",
    };
    [finding.source, &finding.check, status, &finding.detail]
}

fn csv_field(text: &str) -> String {
    match text.contains([',', '"', '\n']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text.into(),
    }
}

/// The last column is wrapped.
fn table(rows: &[[&str; 4]]) -> String {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].len() + 2)
            .max()
            .unwrap_or(0)
    };
    let [a, b, c] = [0, 1, 2].map(width);
    let mut text = String::new();
    for [source, check, status, detail] in rows {
        let mut line = format!("{source:a$}{check:b$}{status:c$}");
        for word in detail.split_whitespace() {
            if line.len() > a + b + c && line.len() + word.len() > LINE_WIDTH {
                text += &format!("{}\n", line.trim_end());
                line = " ".repeat(a + b + c);
            }
            line += &format!("{word} ");
        }
        text += &format!("{}\n", line.trim_end());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_format_keeps_awkward_text_in_its_cell() {
        let detail = format!("a, \"b\" {}", "word ".repeat(30));
        let findings = [Finding {
            source: "pte",
            check: "x".into(),
            status: Status::No,
            detail: detail.clone(),
        }];
        let csv = render(Format::Csv, "", &findings);
        assert!(csv.starts_with("source,check,status,detail\npte,x,no,\"a, \"\"b\"\" word"));
        let json: serde_json::Value =
            serde_json::from_str(&render(Format::Json, "", &findings)).unwrap();
        assert_eq!(json[0]["detail"], detail);
        let table = render(Format::Table, "", &findings);
        assert!(table.lines().all(|line| line.len() <= LINE_WIDTH));
        assert_eq!(table.matches("word").count(), 30);
    }
}
