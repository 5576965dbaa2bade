//! `policies`

use super::Status;
use super::table::{Cell, Column, Format, FormatArgs, Table};
use super::terminal::{WIDEST, bold, print_wrapped, screen_width};
use pagetrail::policy::{ALL, Kind, PolicySpec};
use std::io::{self, Write};

const INDENT: usize = 16;
const NARROWEST: usize = 50;

/// List the replacement policies and their parameters
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pagetrail policies spt,arc")]
pub struct Args {
    /// Policies to list, separated by commas
    #[arg(default_value = "all")]
    policies: String,
    #[command(flatten)]
    format: FormatArgs,
}

pub fn run(args: Args) -> anyhow::Result<Status> {
    let specs = PolicySpec::parse_list(&args.policies)?;
    let is_wanted = |kind: &&Kind| specs.iter().any(|spec| spec.name() == Some(kind.name));
    let kinds = ALL.iter().copied().filter(is_wanted);
    match args.format.format {
        Format::Table => print_list(kinds)?,
        format => print_rows(kinds, format)?,
    }
    Ok(Status::Done)
}

/// Sentences would not fit the cells of a table, so people get a list.
fn print_list(kinds: impl Iterator<Item = &'static Kind>) -> io::Result<()> {
    let width = screen_width().unwrap_or(WIDEST).clamp(NARROWEST, WIDEST);
    for kind in kinds {
        let summary = match kind.aliases {
            [] => kind.summary.to_owned(),
            aliases => format!("{} (also {})", kind.summary, aliases.join(", ")),
        };
        let name = bold(&format!("{:INDENT$}", kind.name));
        print_wrapped(&name, &summary, width)?;
        for parameter in kind.parameters {
            let setting = format!("  {}={}", parameter.name, parameter.default);
            let help = format!("{} [{}]", parameter.help, parameter.values);
            print_wrapped(&format!("{setting:INDENT$}  "), &help, width)?;
        }
    }
    writeln!(
        io::stdout(),
        "\nSet parameters after a colon: pagetrail replay TRACE --policy lru,clock:load=clear:bits=2"
    )
}

/// A row for each parameter, and one for each policy that has none.
fn print_rows(kinds: impl Iterator<Item = &'static Kind>, format: Format) -> io::Result<()> {
    let columns = [
        "policy",
        "aliases",
        "summary",
        "parameter",
        "default",
        "values",
        "help",
    ];
    let mut table = Table::new(format, &columns.map(Column::for_programs))?;
    for kind in kinds {
        let policy: [Cell; 3] = [
            kind.name.into(),
            kind.aliases.join(" ").into(),
            kind.summary.into(),
        ];
        if kind.parameters.is_empty() {
            table.row(&[&policy[..], &[const { Cell::Empty }; 4]].concat())?;
        }
        for parameter in kind.parameters {
            let cells = [
                parameter.name.into(),
                parameter.default.into(),
                parameter.values.to_string().into(),
                parameter.help.into(),
            ];
            table.row(&[&policy[..], &cells].concat())?;
        }
    }
    table.finish()
}
