//! A line of `diff` or `compare`.

use serde::Serialize;

use super::json;
use super::stdout::Stdout;
use crate::diagnostics::{Escaped, Result};
use crate::output::Change;

#[derive(Serialize)]
struct Line<'a> {
    change: &'static str,
    #[serde(flatten)]
    path: json::Path<'a>,
}

pub fn print_change(change: Change, path: &[u8], as_json: bool, out: &mut Stdout) -> Result<()> {
    let (letter, change) = match change {
        Change::Added => ('A', "added"),
        Change::Deleted => ('D', "deleted"),
        Change::Modified => ('M', "modified"),
    };
    if as_json {
        return out.json(&Line { change, path: json::Path::new(path) });
    }
    out.line(format_args!("{letter}\t{}", Escaped(path)))
}
