//! What the user may ask of a database.

#[derive(Clone, Debug)]
pub struct TableOptions {
    pub form: TableForm,
    /// The records to output.
    pub statuses: Vec<Status>,
    /// Adds the columns `_status` and `_offset`.
    pub provenance: bool,
    /// Leaves text that a spreadsheet would run as it is.
    pub raw_text: bool,
    /// Starts CSV and TSV with a byte-order mark.
    pub bom: bool,
    /// The fields to use in place of the file's own.
    pub fields: Option<Vec<Field>>,
    /// How many cells a search for records may score.
    pub search_effort: u64,
}

impl Default for TableOptions {
    fn default() -> Self {
        let statuses = vec![Status::Live, Status::Salvaged];
        Self {
            form: TableForm::Csv,
            statuses,
            provenance: false,
            raw_text: false,
            bom: false,
            fields: None,
            search_effort: 200_000_000,
        }
    }
}

/// A column of a database.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    /// The name in the QL's character set.
    pub name: Vec<u8>,
    pub is_text: bool,
    /// 1 to 4 for a sort key, else 0.
    pub sort_rank: u8,
    pub descending: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableForm {
    Csv,
    Tsv,
    Jsonl,
    Sqlite,
    Exp,
    /// Aligned columns, for a terminal.
    Aligned,
}

impl TableForm {
    /// The forms that a user can name.
    pub const NAMED: [Self; 5] = [Self::Csv, Self::Tsv, Self::Jsonl, Self::Sqlite, Self::Exp];

    pub fn extension(self) -> &'static str {
        match self {
            // The aligned table is how a terminal shows the entry that `list` calls NAME.csv.
            Self::Csv | Self::Aligned => "csv",
            Self::Tsv => "tsv",
            Self::Jsonl => "jsonl",
            Self::Sqlite => "sqlite",
            Self::Exp => "exp",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The index lists the record.
    Live,
    /// The search found the record.
    Salvaged,
    /// The search found the record in free space.
    Deleted,
    /// A record is known to have been there, but no longer parses.
    Partial,
}

impl Status {
    pub const ALL: [Self; 4] = [Self::Live, Self::Salvaged, Self::Deleted, Self::Partial];

    pub fn name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Salvaged => "salvaged",
            Self::Deleted => "deleted",
            Self::Partial => "partial",
        }
    }
}
