//! From arguments to what the formats are told.

use std::path::{Path, PathBuf};

use super::args::{Opening, shown};
use super::secrets::UserSecrets;
use crate::archive::{Error, Escaped, Result};
use crate::formats::qdos::{Database, Qdos};
use crate::formats::table::{Field, Status, TableForm, TableOptions};
use crate::formats::{self, Format, Options, Purpose, Secrets};
use crate::input::{Input, Local};

pub fn resolve(args: &Opening, purpose: Purpose) -> Result<Options> {
    Ok(Options {
        threads: args.common.threads(),
        storage: args.storage.as_deref().map(|folder| Local::node(folder, args.reading.way_to(folder))),
        secrets: secrets(args),
        ignore_history: args.no_history,
        purpose,
        table: table(args, purpose)?,
    })
}

/// The format that `--format` names.
pub fn forced_format<'a>(args: &Opening, formats: &[&'a dyn Format]) -> Result<Option<&'a dyn Format>> {
    let Some(name) = &args.format else { return Ok(None) };
    if let Some(&format) = formats.iter().find(|format| format.name() == name) {
        return Ok(Some(format));
    }
    let names: Vec<_> = formats.iter().map(|format| format.name()).collect();
    Err(Error::usage(format!("there is no format '{}'", Escaped(name.as_bytes())))
        .hint(format!("--format takes {}", names.join(", "))))
}

fn secrets(args: &Opening) -> Option<Box<dyn Secrets>> {
    let mut key_files = args.key_file.clone();
    if key_files.is_empty() {
        key_files.push(PathBuf::from(std::env::var_os("FMTX_KEY_FILE").filter(|path| !path.is_empty())?));
    }
    Some(Box::new(UserSecrets::new(key_files, args.password_file.clone())))
}

fn table(args: &Opening, purpose: Purpose) -> Result<TableOptions> {
    let table = &args.table;
    Ok(TableOptions {
        form: table.form.unwrap_or(TableForm::Csv),
        statuses: match table.status.as_slice() {
            [] if table.all_records => Status::ALL.into(),
            [] => TableOptions::default().statuses,
            chosen => chosen.into(),
        },
        provenance: table.all_records,
        raw_text: table.raw_text || purpose == Purpose::Verifying,
        bom: table.bom,
        fields: match &table.fields_from {
            Some(other) => {
                Some(fields_of(other, args).map_err(|error| error.about(format!("--fields-from {}", shown(other))))?)
            }
            None => table.fields.clone(),
        },
    })
}

fn fields_of(path: &Path, args: &Opening) -> Result<Vec<Field>> {
    let other = Input::open(path, args.reading.way_to(path))?;
    formats::detect(&[&Qdos], &other)?;
    Ok(Database::read(&other, &TableOptions::default())?.fields)
}
